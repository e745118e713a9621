#!/usr/bin/env python3
"""The proxy's CPU time per request, and its tail latency, against nginx, HAProxy and Envoy in the same run."""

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
import load
import proxies
import rig
from proxies import Setup

STRATEGIES = ["RoundRobin", "Weighted", "LeastConn", "IpHash", "Random"]
PAGE_BYTES = 64 << 10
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
    binary: Path, other: Path | None, port: int, pem: Path, collector: int
) -> Mapping[str, Callable[[], Workload]]:
    plain = Setup(backends.addresses(port))
    secure, large = replace(plain, tls=pem), replace(plain, large=True)

    def field(setup: Setup) -> dict[str, rig.Program]:
        peers = {"nginx": proxies.nginx(setup), "HAProxy": proxies.haproxy(setup), "Envoy": proxies.envoy(setup)}
        builds = {"Brolly": binary} | ({str(other): other} if other else {})
        return peers | {name: proxies.brolly(build, setup) for name, build in builds.items()}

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
        programs = {name: program for name, program in field(plain).items() if name != "Envoy"}
        drive = h2load("http", "--h1", "-c64", f"--rps={rate / 64}")
        return Workload(f"{rate:,} requests a second, half of nginx's most", programs, drive, is_latency=True)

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
    return {
        "small": small,
        "logs": lambda: Workload("HTTP/1.1, 1 KiB, access logs", field(replace(plain, log=True)), wrk()),
        "tls": lambda: Workload("HTTP/1.1 over TLS", field(secure), wrk("https")),
        "http2": lambda: Workload("HTTP/2 over TLS", field(secure), h2load("https", "-c8", "-m8")),
        "large": mebibyte,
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
        for turn in range(rounds):
            # Alternating the order keeps a drifting machine from favouring anyone.
            for name in list(running)[:: -1 if turn % 2 else 1]:
                before = running[name].cpu_seconds()
                outcome = workload.drive(workload.programs[name].port, seconds)
                if outcome.failed:
                    sys.exit(f"{name} failed {outcome.failed} of {outcome.requests} requests")
                cost = (running[name].cpu_seconds() - before) / outcome.requests * 1e6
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
    parser.add_argument("--rounds", type=int, default=11)
    parser.add_argument("--seconds", type=int, default=1, help="of load on each proxy in each round")
    parser.add_argument("--against", type=Path, metavar="BINARY", help="another build of Brolly to measure too")
    options, binary = parser.parse_args(), rig.prepare()
    with tempfile.TemporaryDirectory() as folder:
        large = Path(folder, "large")
        large.write_bytes(os.urandom(1 << 20))
        page, manual = Path(folder, "page"), sorted((rig.ROOT / "docs").glob("*.md"))
        page.write_bytes(b"".join(file.read_bytes() for file in manual)[:PAGE_BYTES])
        backend, collector = backends.fixed(1000, large, page), backends.collector()
        known = workloads(binary, options.against, backend.port, proxies.certificate(Path(folder)), collector.port)
        if set(options.only) - set(known):
            parser.error(f"the workloads are {', '.join(known)}")
        print(f"{rig.machine()}; {options.rounds} rounds of {options.seconds} s: medians, and their middle half")
        with backend.running(rig.LOAD_CORE), collector.running(rig.LOAD_CORE):
            for name in options.only or known:
                workload = known[name]()
                report(workload, measure(workload, options.rounds, options.seconds))


if __name__ == "__main__":
    main()
