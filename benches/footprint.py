#!/usr/bin/env python3
"""Brolly's memory when it runs from files: with idle clients, with many objects, and over a long churn."""

import argparse
import socket
import ssl
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import backends
import load
import proxies
import rig
import sites

IDLE = 10_000
# Longer than Brolly takes to give back what a burst has used.
SETTLE = 4
GET_HTTP1 = b"GET / HTTP/1.1\r\nhost: a\r\n\r\n"
# The preface, empty settings, and the same request with its three pseudo-headers from the static table.
GET_HTTP2 = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes.fromhex("000000040000000000 000006010500000001 828684010161")


def kib_per_idle_client(proxy: rig.Program, request: bytes, is_tls: bool) -> float:
    """Each has had one response."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_alpn_protocols(["h2" if request == GET_HTTP2 else "http/1.1"])
    with proxy.running(rig.PROXY_CORE) as running, ExitStack() as clients:
        before = running.memory_mib()
        for _ in range(IDLE):
            client = socket.create_connection(("127.0.0.1", proxy.port), timeout=10)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client = clients.enter_context(context.wrap_socket(client) if is_tls else client)
            client.sendall(request)
            while b"x" * 64 not in (data := client.recv(4096)):
                if not data:
                    sys.exit(f"{proxy.command[0]} closed a connection")
        time.sleep(SETTLE)
        if running.descriptors() < IDLE:
            sys.exit(f"{proxy.command[0]} did not keep its clients")
        return (running.memory_mib() - before) * 1024 / IDLE


def idle(binary: Path, port: int) -> None:
    print(f"\n| KiB for each of {IDLE:,} idle clients | Brolly | nginx |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        pem = proxies.certificate(Path(folder))
        for name, request, tls in [
            ("HTTP/1.1", GET_HTTP1, None),
            ("HTTP/1.1 over TLS", GET_HTTP1, pem),
            ("HTTP/2 over TLS", GET_HTTP2, pem),
        ]:
            setup = proxies.Setup(backends.addresses(port), tls)
            both = proxies.brolly(binary, setup), proxies.nginx(setup)
            print(f"| {name} |", *(f"{kib_per_idle_client(it, request, bool(tls)):.1f} |" for it in both), flush=True)


def objects(binary: Path, port: int) -> None:
    print("\n| sites | seconds to ready | resident MiB | at the peak |\n|---|---|---|---|")
    for number in (0, 5000, 50_000):
        proxy = proxies.serving(binary, proxies.documents(sites.many(number, "127", port)), ["--from={}"])
        with proxy.running(None) as running:
            time.sleep(SETTLE)
            memory = f"{running.memory_mib():.0f} | {running.memory_mib('VmHWM'):.0f}"
            print(f"| {number:,} | {running.seconds_to_ready:.2f} | {memory} |", flush=True)


def churn(binary: Path, port: int, minutes: int) -> None:
    """Five times a second, ten of 200 sites go and ten come under new names, and the busy one changes endpoints."""
    ips = [address.split(":")[0] for address in backends.addresses(port, 1000)]

    def manifests(turn: int) -> str:
        busy = sites.site(0, [ips[(turn + at) % 1000] for at in range(8)], port)
        others = (it for n in range(turn * 10 + 1, turn * 10 + 201) for it in sites.site(n, [ips[n % 1000]], port))
        return proxies.documents([*busy, *others])

    proxy = proxies.serving(binary, manifests(0), ["--from={}", "--analytics=sqlite"])
    url, script = f"http://127.0.0.1:{proxy.port}/", 'wrk.headers["Host"] = "site-0.example.com"'
    print("\n| minute | requests | failed | resident MiB | descriptors | series |\n|---|---|---|---|---|---|")
    with proxy.running(rig.PROXY_CORE) as running, ThreadPoolExecutor() as threads:
        turns, draft = count(1), running.config.with_name(".draft")
        for minute in range(1, minutes + 1):
            loading, descriptors = threads.submit(load.wrk, url, 60, 64, script), 0
            while not loading.done():
                draft.write_text(manifests(turn := next(turns)))
                draft.replace(running.config)
                # A site makes series only once it has had a request.
                with socket.create_connection(("127.0.0.1", proxy.port)) as client:
                    client.sendall(f"GET / HTTP/1.0\r\nhost: site-{turn * 10 + 100}.example.com\r\n\r\n".encode())
                    client.recv(4096)
                descriptors = max(descriptors, running.descriptors())
                time.sleep(0.2)
            scrape = rig.get(proxy.metrics or 0, "/metrics") or ""
            series, outcome = sum(not line.startswith("#") for line in scrape.splitlines()), loading.result()
            figures = f"{outcome.requests:,} | {outcome.failed} | {running.memory_mib():.0f} | {descriptors} | {series}"
            print(f"| {minute} | {figures} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["idle", "objects", "churn"], help="all by default")
    parser.add_argument("--minutes", type=int, default=10, help="of churn")
    options, binary, backend = parser.parse_args(), rig.prepare(), backends.fixed(1000)
    print(rig.machine())
    with backend.running(rig.LOAD_CORE):
        if options.part in (None, "idle"):
            idle(binary, backend.port)
        if options.part in (None, "objects"):
            objects(binary, backend.port)
        if options.part in (None, "churn"):
            churn(binary, backend.port, options.minutes)


if __name__ == "__main__":
    main()
