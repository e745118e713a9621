#!/usr/bin/env python3
"""The latency and the CPU time that a global rate limit adds to a request, with Redis on the same machine."""

import os
import shutil
import signal
import statistics
import sys
from contextlib import ExitStack
from pathlib import Path

import backends
import load
import proxies
import rig

ROUNDS, SECONDS = 5, 1
# No request is refused, and the 5,000 clients of load.SCATTER each have a key in the store.
LIMIT = {"requests": 1000, "period": "1s", "burst": 1_000_000, "key": "request.header.X-Key"}
CASES = {
    "No limit": None,
    "Limit per replica": LIMIT,
    "Global limit in Redis": {**LIMIT, "global": True},
    "Global limit, Redis frozen": {**LIMIT, "global": True},
}


def redis() -> rig.Program:
    server = shutil.which("valkey-server") or shutil.which("redis-server")
    if not server:
        sys.exit("install this first: apt-get install redis-server")
    port = rig.free_port()
    return rig.Program([server, "{}"], f'bind 127.0.0.1\nport {port}\nsave ""\ndir $FOLDER\n', port)


def brolly(binary: Path, backend: int, store: int, limit: proxies.Object | None) -> rig.Program:
    objects = [
        proxies.manifest("Pool", "pool", {}),
        proxies.manifest("Backend", "one", {"pool": "pool", "url": f"http://127.0.0.1:{backend}"}),
        proxies.manifest("Route", "web", {"pool": "pool", "filters": [{"rateLimit": limit}] if limit else []}),
    ]
    flags = ["--from={}", "--analytics=off", f"--rate-limit-store=redis://127.0.0.1:{store}"]
    return proxies.serving(binary, proxies.documents(objects), flags)


def metric(proxy: rig.Program, series: str) -> float:
    lines = (rig.get(proxy.metrics or 0, "/metrics") or "").splitlines()
    return next(float(line.split()[-1]) for line in lines if line.startswith(series))


def measure(binary: Path, name: str) -> str:
    backend, store = backends.fixed(), redis()
    proxy, url = brolly(binary, backend.port, store.port, CASES[name]), "http://127.0.0.1:{}/"
    with ExitStack() as stack:
        stack.enter_context(backend.running(rig.LOAD_CORE))
        server = stack.enter_context(store.running(rig.LOAD_CORE))
        running = stack.enter_context(proxy.running(rig.PROXY_CORE))
        is_frozen = "frozen" in name
        if is_frozen:
            os.kill(server.process.pid, signal.SIGSTOP)
        rig.eventually("the store's state", lambda: metric(proxy, "brolly_rate_limit_store_up") != is_frozen)
        alone, cpu, busy = [], [], []
        for _ in range(ROUNDS):
            alone.append(load.wrk(url.format(proxy.port), SECONDS, 1, load.SCATTER))
            before = running.cpu_seconds()
            busy.append(load.wrk(url.format(proxy.port), SECONDS, 64, load.SCATTER))
            cpu.append((running.cpu_seconds() - before) * 1e6 / busy[-1].requests)
        if any(run.failed for run in alone + busy):
            sys.exit(f"{name}: requests failed")
        by_share, by_store = (
            metric(proxy, f'brolly_rate_limit_decisions_total{{by="{by}"}}') for by in ("share", "store")
        )
    cells = [
        f"{statistics.median(run.p50_ms * 1000 for run in alone):.0f}",
        f"{statistics.median(run.p99_ms * 1000 for run in alone):.0f}",
        f"{statistics.median(run.requests / run.seconds for run in busy):,.0f}",
        f"{statistics.median(cpu):.1f}",
        f"{by_share / (by_share + by_store):.0%}" if by_share + by_store else "",
    ]
    return f"| {name} | {' | '.join(cells)} |"


def main() -> None:
    binary = rig.prepare()
    print(rig.machine())
    print("| | p50 of 1 client, µs | p99, µs | Requests/s of 64 clients | CPU per request, µs | Decided by share |")
    print("|---|--:|--:|--:|--:|--:|")
    for name in CASES:
        print(measure(binary, name), flush=True)


if __name__ == "__main__":
    main()
