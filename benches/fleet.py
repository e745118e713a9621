#!/usr/bin/env python3
"""What the fleet's view costs in CPU and traffic, with up to 50 replicas on a private API server. It needs root."""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path

import backends
import proxies
import rig
import sites
from proxies import Object, manifest
from scale import ApiServer, Visitor

SITES, FAILING_SITES, PORT, FIRST_PEER_PORT = 50, 5, 8000, 10300
# What the dashboard's Live and Overview pages ask for.
QUERIES, ROUNDS = ("/top", "/analytics/timeseries"), 20
# The leader's cost for each peer may be this much higher in the largest fleet than in the smallest, because of noise.
TOLERANCE = 2


@dataclass(frozen=True)
class Replica:
    program: rig.Program
    running: rig.Running
    admin: int

    def ask(self, path: str) -> dict[str, dict[str, int]]:
        connection = HTTPConnection("127.0.0.1", self.admin)
        connection.request("GET", f"/api/v1{path}", headers=ApiServer().headers)
        answer: dict[str, dict[str, int]] = json.load(connection.getresponse())
        connection.close()
        return answer


def start(binary: Path, number: int, stack: ExitStack) -> Replica:
    """Each replica has its own EndpointSlice, because all share one address and so need different ports."""
    name, port, admin = f"replica-{number:02}", FIRST_PEER_PORT + number, rig.free_port()
    flags = [f"--replica-name={name}", f"--fleet-listen=:{port}", f"--admin=127.0.0.1:{admin}", "--analytics=sqlite"]
    program = proxies.serving(binary, "", [*flags, "--fleet-service=default/brolly", "--fleet-secret=fleet"])
    running = stack.enter_context(program.running(None))
    endpoint_slice: Object = {
        "apiVersion": "discovery.k8s.io/v1",
        "kind": "EndpointSlice",
        "metadata": {"name": name, "labels": {"kubernetes.io/service-name": "brolly"}},
        "addressType": "IPv4",
        "ports": [{"name": "peers", "port": port}],
        "endpoints": [{"addresses": [os.environ["BROLLY_E2E_ADDRESS"]], "targetRef": {"name": name}}],
    }
    ApiServer().apply(endpoint_slice)
    return Replica(program, running, admin)


def objects() -> Iterator[Object]:
    """One endpoint of some sites refuses connections, so that every replica has findings to report."""
    yield {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "fleet"}}
    yield manifest("Service", "brolly", {"clusterIP": "None"}, "v1")
    for number in range(SITES):
        first, *others = sites.addresses("10", number)
        yield from sites.site(number, [refusing(number) if number < FAILING_SITES else first, *others], PORT)


def refusing(number: int) -> str:
    return f"10.203.0.{number + 1}"


def peer_bytes(replica: Replica) -> dict[str, int]:
    """What each of the replica's connections with a peer has carried in both directions, with TLS and HTTP."""
    ports = (f"( {end} >= :{FIRST_PEER_PORT} and {end} < :{FIRST_PEER_PORT + 1000} )" for end in ("sport", "dport"))
    sockets = subprocess.run(["ss", "-HOtinp", " or ".join(ports)], check=True, capture_output=True, text=True).stdout
    own = (line for line in sockets.splitlines() if f"pid={replica.running.process.pid}," in line)
    return {str(line.split()[3:5]): sum(map(int, re.findall(r"bytes_(?:sent|received):(\d+)", line))) for line in own}


def bytes_since(replica: Replica, before: dict[str, int]) -> int:
    return sum(count - before.get(connection, 0) for connection, count in peer_bytes(replica).items())


def settled(fleet: Sequence[Replica], seconds: int) -> tuple[float, float, float]:
    """The leader's and the median follower's CPU in ms per second, and the leader's bytes per second."""
    bytes_before, before = peer_bytes(fleet[0]), [replica.running.cpu_seconds() for replica in fleet]
    time.sleep(seconds)
    leader, *followers = (
        (it.running.cpu_seconds() - old) / seconds * 1000 for it, old in zip(fleet, before, strict=True)
    )
    return leader, statistics.median(followers or [0]), bytes_since(fleet[0], bytes_before) / seconds


def query(fleet: Sequence[Replica], path: str) -> str:
    """The CPU and the peer traffic of the replica that is asked, for one request."""
    asked = fleet[-1]
    if (coverage := asked.ask(path).get("replicas", {"answered": 1}))["answered"] != len(fleet):
        sys.exit(f"{path} does not include all {len(fleet)} replicas: {coverage}")
    bytes_before, before = peer_bytes(asked), asked.running.cpu_seconds()
    for _ in range(ROUNDS):
        asked.ask(path)
    cpu, traffic = asked.running.cpu_seconds() - before, bytes_since(asked, bytes_before)
    return f"{cpu / ROUNDS * 1000:.1f} ms, {traffic / ROUNDS / 1024:.0f} KiB"


def visit_all(fleet: Sequence[Replica]) -> None:
    for replica in fleet:
        visitor = Visitor(replica.program.port)
        for number in [*range(SITES), *range(FAILING_SITES), *range(FAILING_SITES)]:
            visitor.visit(f"site-{number}")


def seconds_until_status(fleet: Sequence[Replica], site: int) -> float:
    """From a failure that only the last replica sees, until the Pool's status shows it."""
    api, visitor = ApiServer(), Visitor(fleet[-1].program.port)
    api.apply(sites.endpoint_slice(site, [refusing(site)], PORT))
    rig.eventually("a request fails", lambda: visitor.visit(f"site-{site}") == "502")
    began = time.monotonic()

    def is_shown() -> bool:
        api.connection.request(
            "GET", f"/apis/brolly.dev/v1alpha1/namespaces/default/pools/site-{site}", None, api.headers
        )
        wanted = f"on 1 of {len(fleet)} replicas" if len(fleet) > 1 else "refused"
        return wanted in api.connection.getresponse().read().decode()

    rig.eventually("status shows the failure", is_shown, pause=0.05)
    return time.monotonic() - began


def measure(binary: Path, sizes: Sequence[int], seconds: int) -> None:
    columns = [
        "Leader CPU",
        "For each peer",
        "Follower CPU",
        "Leader traffic",
        "Time to status",
        *map("`{}`".format, QUERIES),
    ]
    print(f"{rig.machine()}\n\n| Replicas | {' | '.join(columns)} |\n|---{'|---' * len(columns)}|")
    fleet: list[Replica] = []
    alone, per_peer = 0.0, []
    with ExitStack() as stack:
        for size in [1, *sizes]:
            fleet.extend([start(binary, number, stack) for number in range(len(fleet), size)])
            rig.eventually("the first replica leads", lambda: "brolly_leader 1" in scrape(fleet[0]))
            visit_all(fleet)
            queries = [query(fleet, path) for path in QUERIES]
            delay = seconds_until_status(fleet, SITES - 1 - [1, *sizes].index(size))
            # The statuses and the samples of the requests above are written meanwhile.
            time.sleep(3)
            leader, follower, traffic = settled(fleet, seconds)
            if size == 1:
                alone = leader
            else:
                per_peer.append(((leader - alone) / (size - 1), traffic / (size - 1)))
            each, others = (f"{per_peer[-1][0]:.2f} ms/s", f"{follower:.1f} ms/s") if size > 1 else ("", "")
            cells = [f"{leader:.1f} ms/s", each, others, f"{traffic / 1024:.1f} KiB/s", f"{delay:.1f} s", *queries]
            print(f"| {size} | {' | '.join(cells)} |", flush=True)
    for what, first, last in zip(("CPU", "traffic"), per_peer[0], per_peer[-1], strict=True):
        if last > first * TOLERANCE > 0:
            sys.exit(f"the leader's {what} grows faster than linearly: {first:.2f} for each peer, then {last:.2f}")


def scrape(replica: Replica) -> str:
    return rig.get(replica.program.metrics or 0, "/metrics") or ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[10, 25, 50], help="the numbers of replicas, from 2")
    # Replicas also exchange ticket keys and audit entries, every 5 seconds.
    parser.add_argument("--seconds", type=int, default=10, help="how long to measure; a multiple of 5")
    arguments = parser.parse_args()
    if not 2 <= min(arguments.sizes) <= max(arguments.sizes) <= 1000:
        parser.error("a size must be from 2 to 1000")
    binary = rig.prepare()
    if "BROLLY_E2E_STATE" not in os.environ:
        os.environ["BROLLY_BINARY"] = str(binary)
        os.environ.setdefault("BROLLY_E2E_CACHE", str(Path.home() / ".cache/brolly-e2e"))
        subprocess.run([rig.ROOT / "e2e/cluster/build-tools"], check=True)
        inside = [sys.executable, __file__, *sys.argv[1:]]
        sys.exit(subprocess.run([rig.ROOT / "e2e/cluster/up", "--no-node", *inside]).returncode)

    # From here on this is in the cluster's own network, where one server can stand for every endpoint.
    subprocess.run(["ip", "route", "add", "local", "10.200.0.0/14", "dev", "lo"], check=True)
    for command in ("apply --server-side", "wait --for=condition=Established"):
        subprocess.run(["kubectl", *command.split(), "-f", rig.ROOT / "crds"], check=True, stdout=subprocess.DEVNULL)
    ApiServer().apply(*objects())
    listen = " ".join(f"listen {ip}:{PORT};" for site in range(SITES) for ip in sites.addresses("10", site))
    with backends.nginx(f"server {{ listen 127.0.0.1:{PORT}; {listen} return 200; }}", PORT).running(None):
        measure(binary, sorted(set(arguments.sizes)), arguments.seconds)


if __name__ == "__main__":
    main()
