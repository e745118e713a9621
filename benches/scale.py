#!/usr/bin/env python3
"""Brolly on a private API server with 5,000 each of Routes, Pools, Services and EndpointSlices. It needs root."""

import argparse
import json
import os
import ssl
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection, HTTPSConnection
from pathlib import Path
from typing import NamedTuple

import backends
import proxies
import rig
import sites
from proxies import Object

SITES, CHANGES, STARTS, PORT = 5000, 300, 7, 8000
# Seconds between two writes.
PAUSE = 0.04
CACHE = Path(os.environ.get("BROLLY_E2E_CACHE") or Path.home() / ".cache/brolly-e2e")


class Change(NamedTuple):
    """A write, and the answers that its site gives before and after it."""

    manifest: Object
    site: str
    old: Collection[str]
    new: Collection[str]


class ApiServer:
    def __init__(self) -> None:
        state = Path(os.environ["BROLLY_E2E_STATE"])
        context = ssl.create_default_context(cafile=state / "ca.pem")
        self.connection = HTTPSConnection(os.environ["BROLLY_E2E_ADDRESS"], 6443, context=context)
        token = (state / "tokens").read_text().split(",")[0]
        self.headers = {"authorization": f"Bearer {token}", "content-type": "application/apply-patch+yaml"}

    def apply(self, *manifests: Object) -> bytes:
        """Returns the last object, as it was stored."""
        reply = b""
        for manifest in manifests:
            reply = self.call("PATCH", f"{self.path(manifest)}?fieldManager=bench", json.dumps(manifest))
        return reply

    def call(self, method: str, path: str, body: str | None = None) -> bytes:
        self.connection.request(method, path, body, self.headers)
        response = self.connection.getresponse()
        if (answer := response.read()) and response.status >= 300:
            sys.exit(answer.decode())
        return answer

    @staticmethod
    def path(manifest: Object) -> str:
        version, kind = manifest["apiVersion"], str(manifest["kind"]).lower()
        metadata = json.loads(json.dumps(manifest["metadata"]))
        scope = "" if kind in ("namespace", "gatewayclass") else f"/namespaces/{metadata.get('namespace', 'default')}"
        plural = f"{kind}es" if kind.endswith("s") else f"{kind}s"
        return f"/{'api' if version == 'v1' else 'apis'}/{version}{scope}/{plural}/{metadata['name']}"


def milliseconds_until_watched(api: ApiServer, manifest: Object) -> float:
    """Writes the object, and times how long after the reply the API server tells a client that only watches it."""
    folder, name = api.path(manifest).rsplit("/", 1)
    watcher = ApiServer()
    with closing(watcher.connection) as connection:
        query = f"watch=true&resourceVersion=0&fieldSelector=metadata.name={name}"
        connection.request("GET", f"{folder}?{query}", headers=watcher.headers)
        events = connection.getresponse()
        time.sleep(PAUSE)
        reply = api.apply(manifest)
        began = time.perf_counter()
        version = json.loads(reply)["metadata"]["resourceVersion"]
        while json.loads(events.readline())["object"]["metadata"]["resourceVersion"] != version:
            pass
        return (time.perf_counter() - began) * 1000


def percentiles(milliseconds: list[float]) -> str:
    cuts = statistics.quantiles(milliseconds, n=100, method="inclusive")
    return f"p50 {cuts[49]:.1f} ms, p99 {cuts[98]:.1f} ms"


class Visitor:
    def __init__(self, port: int) -> None:
        self.connection = HTTPConnection("127.0.0.1", port)

    def visit(self, name: str) -> str:
        """The address of the endpoint that answered, or else the status."""
        self.connection.request("GET", "/", headers={"host": f"{name}.example.com"})
        response = self.connection.getresponse()
        body = response.read().decode()
        return body if response.status == 200 else str(response.status)

    def milliseconds_until(self, name: str, old: Collection[str], new: Collection[str]) -> float:
        began = time.perf_counter()
        while (answer := self.visit(name)) not in new:
            if answer not in old or time.perf_counter() - began > 10:
                sys.exit(f"{name} was answered by {answer}")
            # Asking without a pause would take a core from the API server or from Brolly.
            time.sleep(0.0002)
        return (time.perf_counter() - began) * 1000


def propagation(visitor: Visitor) -> Iterable[tuple[str, str]]:
    api = ApiServer()

    def ips(site: int) -> list[str]:
        return [*sites.addresses("10", site)]

    changes: dict[str, Callable[[int], Change]] = {
        "a new Route": lambda n: Change(sites.route(n, n, f"new-{n}"), f"new-{n}", ["404"], ips(n)),
        "a changed Route": lambda n: Change(sites.route(n, n + 1), f"site-{n}", ips(n), ips(n + 1)),
        "changed endpoints": lambda n: Change(
            sites.endpoint_slice(n + 1000, ips(n + SITES), PORT), f"site-{n + 1000}", ips(n + 1000), ips(n + SITES)
        ),
    }
    for name, nth_change in changes.items():
        served, watched = [], []
        for n in range(CHANGES):
            change = nth_change(n)
            api.apply(change.manifest)
            served.append(visitor.milliseconds_until(change.site, change.old, change.new))
            time.sleep(PAUSE)
            watched.append(milliseconds_until_watched(api, nth_change(n + CHANGES).manifest))
            time.sleep(PAUSE)
        yield f"{name}: from the reply to the write until traffic follows", percentiles(served)
        yield f"{name}: until a client that only watches is told", percentiles(watched)


def percent_of_a_core(running: rig.Running, seconds: int) -> float:
    before = running.cpu_seconds()
    time.sleep(seconds)
    return (running.cpu_seconds() - before) / seconds * 100


def measure(binary: Path) -> Iterable[tuple[str, str]]:
    proxy = proxies.serving(binary, "", ["--analytics=sqlite", "--access-log=json", "--workers=2", "--drain-delay=0s"])
    with proxy.running(None) as running:
        time.sleep(3)
        yield "resident memory, empty", f"{running.memory_mib():.0f} MiB"
        running.stop()
    with ThreadPoolExecutor() as threads:
        everything = [*sites.many(SITES, "10", PORT)]
        list(threads.map(lambda part: ApiServer().apply(*everything[part::4]), range(4)))
    with proxy.running(None) as running:
        rig.eventually("every status is written", lambda: percent_of_a_core(running, 3) < 1, 900)
        yield "resident memory, after writing every status", f"{running.memory_mib():.0f} MiB"
        running.stop()
    seconds, mebibytes = [], []
    for _ in range(STARTS):
        with proxy.running(None) as running:
            time.sleep(5)
            seconds.append(running.seconds_to_ready)
            mebibytes.append(running.memory_mib())
            running.stop()
    yield "from start to ready", f"{rig.spread(seconds, 1)} s"
    yield "resident memory, after a start", f"{rig.spread(mebibytes, 0)} MiB"
    with proxy.running(None) as running:
        time.sleep(5)
        yield "CPU over 50 s in which nothing changes", f"{percent_of_a_core(running, 50):.2f} % of a core"
        visitor = Visitor(proxy.port)
        yield from propagation(visitor)
        for site in range(SITES):
            visitor.visit(f"site-{site}")
        began, scrape = time.perf_counter(), rig.get(proxy.metrics or 0, "/metrics") or ""
        yield "a scrape, once every Route has had a request", f"{time.perf_counter() - began:.2f} s"
        yield "series in it", f"{sum(not line.startswith('#') for line in scrape.splitlines()):,}"
        time.sleep(12)
        yield "resident memory, after all that", f"{running.memory_mib():.0f} MiB"
        yield "resident memory, at its peak", f"{running.memory_mib('VmHWM'):.0f} MiB"


def report(measure: Callable[[Path], Iterable[tuple[str, str]]], *crds: Path) -> None:
    """Runs this program again inside a private cluster, and there prints what `measure` finds as a table."""
    binary = rig.prepare()
    if "BROLLY_E2E_STATE" not in os.environ:
        os.environ["BROLLY_BINARY"] = str(binary)
        os.environ["BROLLY_E2E_CACHE"] = str(CACHE)
        subprocess.run([rig.ROOT / "e2e/cluster/build-tools"], check=True)
        sys.exit(subprocess.run([rig.ROOT / "e2e/cluster/up", "--no-node", sys.executable, *sys.argv]).returncode)

    # From here on this is in the cluster's own network, where one server can stand for every endpoint.
    subprocess.run(["ip", "route", "add", "local", "10.200.0.0/14", "dev", "lo"], check=True)
    folders = [f"--filename={folder}" for folder in (rig.ROOT / "crds", *crds)]
    for command in ("apply --server-side", "wait --for=condition=Established"):
        subprocess.run(["kubectl", *command.split(), *folders], check=True, stdout=subprocess.DEVNULL)
    print(f"{rig.machine()}\n\n| measure | result |\n|---|---|")
    with backends.nginx(f"server {{ listen {PORT}; return 200 $server_addr; }}", PORT).running(None):
        for name, result in measure(binary):
            print(f"| {name} | {result} |", flush=True)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    report(measure)
