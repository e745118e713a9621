"""How soon each proxy, with its default settings, stops sending requests to one bad pod."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass

import backends
import proxies
import rig

HEALTHY = "echo_sleep 0.005; echo ok;"
FAILING = "return 500;"
SLOW = "echo_sleep 0.8; echo slow;"


@dataclass(frozen=True)
class Case:
    name: str
    endpoints: Sequence[str]
    requests: int
    # Requests per second, sent whether or not earlier ones have ended. Without it, `clients` send as fast as they can.
    rate: int | None = None
    clients: int = 32


CASES = [
    Case("1 of 2 answers 500; 1 client", [FAILING, HEALTHY], 500, clients=1),
    Case("1 of 3 answers 500; 1 client", [FAILING, HEALTHY, HEALTHY], 500, clients=1),
    Case("1 of 2 answers 500; 8 clients", [FAILING, HEALTHY], 500, clients=8),
    Case("1 of 3 answers 500; 8 clients", [FAILING, HEALTHY, HEALTHY], 500, clients=8),
    Case("1 of 2 takes 800 ms; 10 requests a second", [SLOW, HEALTHY], 70, rate=10),
    Case("1 of 3 takes 800 ms; 10 requests a second", [SLOW, HEALTHY, HEALTHY], 70, rate=10),
]


def run(case: Case, make_proxy: Callable[[proxies.Setup], rig.Program]) -> str:
    """How many requests failed or were slow, and the number of the last one."""
    servers = [backends.scripted(behaviour) for behaviour in case.endpoints]
    proxy = make_proxy(proxies.Setup([f"127.0.0.1:{server.port}" for server in servers]))
    with ExitStack() as stack:
        for server in servers:
            stack.enter_context(server.running(rig.LOAD_CORE))
        stack.enter_context(proxy.running(rig.PROXY_CORE))
        clients = stack.enter_context(ThreadPoolExecutor(case.clients))
        bodies, began = [], time.monotonic()
        for number in range(case.requests):
            if case.rate:
                time.sleep(max(0, began + number / case.rate - time.monotonic()))
            bodies.append(clients.submit(rig.get, proxy.port, "/"))
        bad = [number for number, body in enumerate(bodies, 1) if body.result() != "ok\n"]
    return f"{len(bad)} of {case.requests}; last: {max(bad, default=0)}"
