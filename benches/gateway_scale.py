#!/usr/bin/env python3
"""Brolly on a private API server with 5,000 HTTPRoutes in 50 namespaces, all on one Gateway. It needs root."""

import argparse
import json
import os
import subprocess
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import proxies
import rig
import scale
import sites
from proxies import Object, manifest

VERSION = "gateway.networking.k8s.io/v1"
NAMESPACES, BURST = 50, 1000
CLASS = manifest("GatewayClass", "brolly", {"controllerName": "brolly.dev/gateway-controller"}, VERSION)
LISTENER = {"name": "http", "port": 80, "protocol": "HTTP", "allowedRoutes": {"namespaces": {"from": "All"}}}
GATEWAY = manifest("Gateway", "web", {"gatewayClassName": "brolly", "listeners": [LISTENER]}, VERSION)


def in_namespace(site: int, original: Object) -> Object:
    metadata = json.loads(json.dumps(original["metadata"]))
    return {**original, "metadata": {**metadata, "namespace": f"team-{site % NAMESPACES}"}}


def http_route(name: str, site: int) -> Object:
    spec = {
        "parentRefs": [{"namespace": "default", "name": "web"}],
        "hostnames": [f"{name}.example.com"],
        "rules": [{"backendRefs": [{"name": f"site-{site}", "port": 80}]}],
    }
    return in_namespace(site, manifest("HTTPRoute", name, spec, VERSION))


def services(count: int) -> Iterator[Object]:
    for site in range(count):
        service, endpoints, *_ = sites.site(site, sites.addresses("10", site), scale.PORT)
        yield from (in_namespace(site, service), in_namespace(site, endpoints))


def apply_quickly(objects: Sequence[Object]) -> None:
    with ThreadPoolExecutor() as threads:
        list(threads.map(lambda part: scale.ApiServer().apply(*objects[part::4]), range(4)))


def has_attached(api: scale.ApiServer, routes: int) -> bool:
    status = json.loads(api.call("GET", api.path(GATEWAY)))["status"]
    return [listener["attachedRoutes"] for listener in status.get("listeners", [])] == [routes]


def await_quiet(running: rig.Running) -> None:
    rig.eventually("every status is written", lambda: scale.percent_of_a_core(running, 3) < 1, 900)


def measure(service_count: int, binary: Path) -> Iterable[tuple[str, str]]:
    api = scale.ApiServer()
    api.apply(
        *({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": f"team-{n}"}} for n in range(NAMESPACES))
    )
    api.apply(CLASS, GATEWAY)
    routes = [http_route(f"site-{n}", n % service_count) for n in range(scale.SITES)]
    apply_quickly([*services(service_count), *routes[:-BURST]])

    flags = ["--analytics=sqlite", "--access-log=json", "--workers=2", "--drain-delay=0s"]
    proxy = proxies.serving(binary, "", [*flags, "--gateway-api=true", "--shared-gateway=default/web"])
    with proxy.running(None) as running:
        rig.eventually("the routes are attached", partial(has_attached, api, scale.SITES - BURST), 900, 0.5)
        await_quiet(running)
        apply_quickly(routes[-BURST:])
        began = time.perf_counter()
        rig.eventually("the new routes are attached", partial(has_attached, api, scale.SITES), 900, 0.02)
        yield f"from the last of {BURST:,} routes until attachedRoutes is right", f"{time.perf_counter() - began:.2f} s"
        await_quiet(running)
        yield "resident memory, after writing every status", f"{running.memory_mib():.0f} MiB"
        running.stop()
    with proxy.running(None) as running:
        yield "from start to ready", f"{running.seconds_to_ready:.1f} s"
        await_quiet(running)
        yield "resident memory, after a start", f"{running.memory_mib():.0f} MiB"
        api, visitor, times = scale.ApiServer(), scale.Visitor(proxy.port), []
        for n in range(scale.CHANGES):
            site = n % service_count
            api.apply(http_route(f"new-{n}", site))
            times.append(visitor.milliseconds_until(f"new-{n}", ["404"], sites.addresses("10", site)))
            time.sleep(scale.PAUSE)
        yield "from the reply to a write until a new HTTPRoute serves", scale.percentiles(times)
        yield "resident memory, after those changes", f"{running.memory_mib():.0f} MiB"
        yield "resident memory, at its peak", f"{running.memory_mib('VmHWM'):.0f} MiB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--services", type=int, default=scale.SITES, help="how many Services the routes share")
    arguments = parser.parse_args()
    environment = {**os.environ, "BROLLY_E2E_CACHE": str(scale.CACHE)}
    subprocess.run([rig.ROOT / "e2e/cluster/build-conformance"], check=True, env=environment)
    scale.report(partial(measure, arguments.services), scale.CACHE / "conformance/crds")


if __name__ == "__main__":
    main()
