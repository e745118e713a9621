#!/usr/bin/env python3
"""The proxy's CPU time per request, and its tail latency, against nginx, HAProxy, Envoy and Traefik in the same run."""

import argparse
import os
import statistics
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from gzip import decompress
from http.client import HTTPConnection
from pathlib import Path

import backends
import ingress
import load
import proxies
import rig
from proxies import Setup

STRATEGIES = ["RoundRobin", "Weighted", "LeastConn", "IpHash", "Random"]
PAGE_BYTES = 64 << 10
BROWSER = {
    "user-agent": "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0 Safari/537.36",
    "accept": "text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8",
    "accept-encoding": "gzip, deflate, br, zstd",
    "accept-language": "en-GB,en;q=0.9",
    "referer": "https://shop.example.com/",
    "sec-ch-ua": '"Chromium";v="140", "Not=A?Brand";v="24"',
    "sec-ch-ua-mobile": "?0",
    "sec-ch-ua-platform": '"Linux"',
    "sec-fetch-dest": "document",
    "sec-fetch-mode": "navigate",
    "sec-fetch-site": "same-origin",
    "cookie": ("session=" + "Zm9yIHRoZSBiZW5jaG1hcms" * 20)[:400],
}
HTTP3_REQUESTS_PER_SECOND = 10_000
Drive = Callable[[int, int], load.Load]


@dataclass(frozen=True)
class Workload:
    title: str
    programs: Mapping[str, rig.Program]
    # Takes a port and the seconds to run for.
    drive: Drive
    # Each program is compared with the best of these, unless `bases` names another.
    peers: Sequence[str] = ("nginx", "HAProxy")
    bases: Mapping[str, str] | None = None
    is_latency: bool = False
    # Otherwise the programs get their load one after the other.
    takes_turns: bool = True


def wrk(scheme: str = "http", path: str = "/", connections: int = 64, script: str = "") -> Drive:
    return lambda port, seconds: load.wrk(f"{scheme}://127.0.0.1:{port}{path}", seconds, connections, script)


def h2load(scheme: str, *options: str) -> Drive:
    return lambda port, seconds: load.h2load(f"{scheme}://127.0.0.1:{port}/", seconds, options)


def compressed_size(program: rig.Program) -> int:
    with program.running(rig.PROXY_CORE), closing(HTTPConnection("127.0.0.1", program.port, timeout=60)) as connection:
        connection.request("GET", "/page", headers={"Accept-Encoding": "gzip"})
        body = connection.getresponse().read()
    if len(decompress(body)) != PAGE_BYTES:
        sys.exit(f"{program.command[0]} sent a damaged page")
    return len(body)


def workloads(
    builds: Mapping[str, Path], backend: rig.Program, pem: Path, collector: int, has_all_peers: bool
) -> Mapping[str, Callable[[], Workload]]:
    binary, port = builds["Brolly"], backend.port
    plain = Setup(backends.addresses(port))
    secure, large = replace(plain, tls=pem), replace(plain, large=True)

    def field(setup: Setup) -> dict[str, rig.Program]:
        peers = {"nginx": proxies.nginx(setup), "HAProxy": proxies.haproxy(setup)}
        if has_all_peers:
            peers |= {"Envoy": proxies.envoy(setup), "Traefik": proxies.traefik(setup)}
        return peers | each_build(proxies.brolly, setup)

    def each_build(start: Callable[[Path, Setup], rig.Program], setup: Setup) -> dict[str, rig.Program]:
        return {name: start(build, setup) for name, build in builds.items()}

    def small() -> Workload:
        more = {"Brolly with analytics": proxies.brolly(binary, plain, analytics="sqlite")}
        programs = {"byte relay": proxies.relay(plain)} | field(plain) | more
        return Workload("HTTP/1.1, 1 KiB", programs, wrk(), bases=dict.fromkeys(more, "Brolly"))

    def mebibyte() -> Workload:
        splicing = {"HAProxy, splicing": proxies.haproxy(large, ["option splice-response"])}
        return Workload("1 MiB", {"byte relay": proxies.relay(large)} | splicing | field(large), wrk(path="/large"))

    def latency() -> Workload:
        nginx = proxies.nginx(plain)
        with nginx.running(rig.PROXY_CORE):
            rate = h2load("http", "--h1", "-c64")(nginx.port, 3).requests // 3 // 2
        programs = {name: program for name, program in field(plain).items() if name not in ("Envoy", "Traefik")}
        drive = h2load("http", "--h1", "-c64", f"--rps={rate / 64}")
        return Workload(
            f"{rate:,} requests a second, half of nginx's most", programs, drive, is_latency=True, takes_turns=False
        )

    def an_ingress() -> Workload:
        peers = {"nginx": ingress.nginx(plain, has_lua=True), "nginx without Lua": ingress.nginx(plain, has_lua=False)}
        programs = peers | each_build(ingress.brolly, plain)
        drive = wrk(script=f'wrk.headers["Host"] = "{ingress.HOST}"')
        return Workload("an Ingress with the chart's defaults", programs, drive, ["nginx"])

    def tcp(title: str, setup: Setup, path: str) -> Workload:
        peers = {"byte relay": proxies.relay(setup), "HAProxy": proxies.haproxy_for_tcp(setup)}
        if setup.large:
            peers["HAProxy, splicing"] = proxies.haproxy_for_tcp(setup, ["option splice-response"])
        return Workload(title, peers | each_build(proxies.brolly_for_tcp, setup), wrk(path=path), ["HAProxy"])

    def http3() -> Workload:
        rig.require("gtlsclient", "apt-get install ngtcp2-client")
        setup = replace(secure, http3=True)
        programs = {"Traefik": proxies.traefik(setup)} | each_build(proxies.brolly, setup)
        return Workload(
            "HTTP/3",
            programs,
            lambda port, seconds: load.http3(port, seconds * HTTP3_REQUESTS_PER_SECOND, backend),
            ["Traefik"],
            takes_turns=False,
        )

    def routes() -> Workload:
        programs = {f"{count:,}": proxies.brolly(binary, plain, routes=count) for count in (1, 5000)}
        return Workload("routes", programs, wrk(script=load.SCATTER), peers=["1"])

    def endpoints() -> Workload:
        def pool(name: str) -> Callable[[Setup], rig.Program]:
            hashing = {"hashOn": {"header": "X-Key"}} if name == "IpHash" else {}
            return partial(proxies.brolly, binary, pool={"strategy": name, **hashing})

        makers = {"nginx": proxies.nginx} | {name: pool(name) for name in STRATEGIES}
        sizes = {count: Setup(backends.addresses(port, count)) for count in (4, 1000)}
        programs = {f"{name}, {count:,}": make(sizes[count]) for name, make in makers.items() for count in sizes}
        bases = {name: name.replace("1,000", "4") for name in programs}
        return Workload("endpoints", programs, wrk(script=load.SCATTER), ["nginx, 4"], bases)

    def gzip(level: int) -> Workload:
        setup = replace(plain, gzip_level=level)
        programs = {"nginx": proxies.nginx(setup), "Brolly": proxies.brolly(binary, setup)}
        # A level means more or less effort in different libraries, so the sizes belong next to the times.
        sizes = ", ".join(f"{name} {compressed_size(program):,} bytes" for name, program in programs.items())
        drive = wrk(path="/page", script='wrk.headers["Accept-Encoding"] = "gzip"')
        return Workload(f"gzip level {level} of {PAGE_BYTES >> 10} KiB ({sizes})", programs, drive, ["nginx"])

    def tracing() -> Workload:
        programs = {"off": proxies.brolly(binary, plain)}
        for percent in (1, 100):
            program = proxies.brolly(binary, plain)
            flags = [f"--otlp-endpoint=http://127.0.0.1:{collector}", f"--otlp-sample-rate={percent / 100}"]
            programs[f"{percent} % sampled"] = replace(program, command=[*program.command, *flags])
        return Workload("tracing", programs, wrk(), ["off"])

    reconnecting = wrk("https", connections=16, script='wrk.headers["Connection"] = "close"')
    browsing = h2load("https", "-c8", "-m8", *(f"--header={name}: {value}" for name, value in BROWSER.items()))
    return {
        "small": small,
        "logs": lambda: Workload("HTTP/1.1, 1 KiB, access logs", field(replace(plain, log=True)), wrk()),
        "tls": lambda: Workload("HTTP/1.1 over TLS", field(secure), wrk("https")),
        "http2": lambda: Workload("HTTP/2 over TLS", field(secure), h2load("https", "-c8", "-m8")),
        "browser": lambda: Workload("HTTP/2 over TLS, with a browser's headers", field(secure), browsing),
        "http3": http3,
        "ingress": an_ingress,
        "large": mebibyte,
        "large-tls": lambda: Workload("1 MiB over TLS", field(replace(large, tls=pem)), wrk("https", "/large")),
        "tcp": partial(tcp, "TCP, 1 KiB", plain, "/"),
        "tcp-large": partial(tcp, "TCP, 1 MiB", large, "/large"),
        "handshakes": lambda: Workload("a TLS connection for each request", field(secure), reconnecting),
        "latency": latency,
        "routes": routes,
        "endpoints": endpoints,
        "gzip1": partial(gzip, 1),
        "gzip5": partial(gzip, 5),
        "tracing": tracing,
    }


def measure(workload: Workload, rounds: int, seconds: int) -> Mapping[str, Sequence[float]]:
    figures: dict[str, list[float]] = {name: [] for name in workload.programs}
    with ExitStack() as stack:
        running = {name: stack.enter_context(it.running(rig.PROXY_CORE)) for name, it in workload.programs.items()}
        for program in workload.programs.values():
            workload.drive(program.port, 1)
        duration = seconds * len(running) if workload.takes_turns else seconds
        for number in range(rounds):
            # Alternating the order keeps a drifting machine from favouring anyone.
            names = list(running)[:: -1 if number % 2 else 1]
            loads = [partial(workload.drive, workload.programs[name].port, duration) for name in names]
            before = {name: running[name].cpu_seconds() for name in names}
            outcomes = load.taking_turns(loads) if workload.takes_turns else [run() for run in loads]
            for name, outcome in zip(names, outcomes, strict=True):
                if outcome.failed:
                    sys.exit(f"{name} failed {outcome.failed} of {outcome.requests} requests")
                cost = (running[name].cpu_seconds() - before[name]) / outcome.requests * 1e6
                figures[name].append(outcome.p99_ms if workload.is_latency else cost)
    return figures


def report(workload: Workload, figures: Mapping[str, Sequence[float]]) -> None:
    unit, digits = ("p99 in ms", 2) if workload.is_latency else ("µs of CPU per request", 1)
    best = min(workload.peers, key=lambda name: statistics.median(figures[name]))
    print(f"\n| {workload.title} | {unit} | ratio | to |\n|---|---|---|---|")
    for name, own in figures.items():
        base = (workload.bases or {}).get(name, best)
        ratios = [mine / theirs for mine, theirs in zip(own, figures[base], strict=True)]
        comparison = "|" if name == base else f"{rig.spread(ratios, 2)} | {base}"
        print(f"| {name} | {rig.spread(own, digits)} | {comparison} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", metavar="WORKLOAD", help="all by default")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--seconds", type=int, default=1, help="of load on each proxy in each round")
    parser.add_argument(
        "--against", type=Path, metavar="BINARY", action="append", default=[], help="another build to measure too"
    )
    parser.add_argument(
        "--quick", action="store_true", help="leave out Envoy and Traefik where nginx or HAProxy is the peer"
    )
    options, binary = parser.parse_args(), rig.prepare()
    with tempfile.TemporaryDirectory() as folder:
        large = Path(folder, "large")
        large.write_bytes(os.urandom(1 << 20))
        page, manual = Path(folder, "page"), sorted((rig.ROOT / "docs").glob("*.md"))
        page.write_bytes(b"".join(file.read_bytes() for file in manual)[:PAGE_BYTES])
        backend, collector = backends.fixed(1000, large, page), backends.collector()
        builds = {"Brolly": binary} | {str(other): other.resolve() for other in options.against}
        known = workloads(builds, backend, proxies.certificate(Path(folder)), collector.port, not options.quick)
        if set(options.only) - set(known):
            parser.error(f"the workloads are {', '.join(known)}")
        print(f"{rig.machine()}; {options.rounds} rounds of {options.seconds} s: medians, and their middle half")
        with backend.running(rig.LOAD_CORE), collector.running(rig.LOAD_CORE):
            for name in options.only or known:
                workload = known[name]()
                report(workload, measure(workload, options.rounds, options.seconds))


if __name__ == "__main__":
    main()
