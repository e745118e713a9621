#!/usr/bin/env python3
"""CPU time per request of Brolly, nginx and HAProxy: HTTP/1.1, 1 KiB responses, 64 connections."""

import argparse
import statistics
import sys
from contextlib import ExitStack
from pathlib import Path

import programs
import rig

CONNECTIONS = 64
PATH = "/4999/item"


def microseconds_per_request(proxy: rig.Program, pid: int, seconds: int) -> float:
    before = rig.cpu_seconds(pid)
    load = rig.load(proxy.port, seconds, CONNECTIONS, PATH)
    if load.failed:
        sys.exit(f"{proxy.command[0]} failed {load.failed} of {load.requests} requests")
    return (rig.cpu_seconds(pid) - before) / load.requests * 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--seconds", type=int, default=3, help="of load on each proxy in each round")
    parser.add_argument("--against", type=Path, metavar="BINARY", help="another build of Brolly to measure too")
    options = parser.parse_args()
    binary, backend = rig.prepare(), programs.backend()
    proxies = {
        "nginx": programs.nginx([backend.port]),
        "HAProxy": programs.haproxy([backend.port]),
        "Brolly": programs.brolly(binary, [backend.port]),
        "Brolly, 5,000 routes": programs.brolly(binary, [backend.port], routes=5000),
    }
    if options.against:
        proxies[str(options.against)] = programs.brolly(options.against, [backend.port])
    costs: dict[str, list[float]] = {name: [] for name in proxies}
    with ExitStack() as stack:
        stack.enter_context(backend.running(rig.LOAD_CORE))
        pids = {name: stack.enter_context(proxy.running(rig.PROXY_CORE)).pid for name, proxy in proxies.items()}
        for proxy in proxies.values():
            rig.load(proxy.port, 1, CONNECTIONS, PATH)
        for turn in range(options.rounds):
            # Alternating the order keeps a drifting machine from favouring anyone.
            for name in list(proxies)[:: -1 if turn % 2 else 1]:
                costs[name].append(microseconds_per_request(proxies[name], pids[name], options.seconds))

    peer = min(costs["nginx"], costs["HAProxy"], key=statistics.median)
    print(f"{rig.machine()}; medians of {options.rounds} rounds of {options.seconds} s\n")
    print("| proxy | µs of CPU per request | range | ratio to the better peer |\n|---|---|---|---|")
    for name, own in costs.items():
        ratio = statistics.median(mine / theirs for mine, theirs in zip(own, peer, strict=True))
        print(f"| {name} | {statistics.median(own):.1f} | {min(own):.1f} to {max(own):.1f} | {ratio:.2f} |")


if __name__ == "__main__":
    main()
