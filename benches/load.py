"""Load from wrk, h2load and ngtcp2's client."""

import json
import os
import re
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import backends
import rig

TURN_SECONDS = 0.05
# The load generators that have been started and have not ended.
_running: list[subprocess.Popen[str]] = []

# wrk's own summary is rounded and meant for people.
REPORT = """
done = function(summary, latency)
  local e = summary.errors
  io.write(string.format('\\n{"requests": %d, "failed": %d, "p99_ms": %f, "p50_ms": %f, "seconds": %f}\\n',
    summary.requests, e.connect + e.read + e.write + e.status + e.timeout,
    latency:percentile(99) / 1000, latency:percentile(50) / 1000, summary.duration / 1e6))
end
"""

# Each request goes to another of 5,000 paths, with another key to hash.
SCATTER = """
local all, at = {}, 0
init = function() for n = 1, 5000 do all[n] = wrk.format(nil, "/" .. n * 37 % 5000 .. "/item", {["X-Key"] = n}) end end
request = function() at = at % 5000 + 1; return all[at] end
"""

# The client offers one version, one cipher and one curve, so every proxy does the same work.
OPENSSL = """
openssl_conf = init
[init]
ssl_conf = ssl
[ssl]
system_default = offer
[offer]
MinProtocol = TLSv1.3
Ciphersuites = TLS_AES_128_GCM_SHA256
Groups = X25519
"""


@dataclass(frozen=True)
class Load:
    requests: int
    failed: int
    p99_ms: float
    p50_ms: float
    seconds: float


def _run(command: Sequence[str], folder: str) -> str:
    settings = Path(folder, "openssl.cnf")
    settings.write_text(OPENSSL)
    environment = {**os.environ, "OPENSSL_CONF": str(settings)}
    pinned = rig.pinned(rig.LOAD_CORE, command)
    with subprocess.Popen(pinned, stdout=subprocess.PIPE, text=True, env=environment) as process:
        _running.append(process)
        output = process.communicate()[0]
        _running.remove(process)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return output


def taking_turns(loads: Sequence[Callable[[], Load]]) -> Sequence[Load]:
    """Starts all loads at once, but lets one run at a time. A change in the machine's speed then affects all alike."""
    with ThreadPoolExecutor(len(loads)) as threads:
        results, turn = [threads.submit(load) for load in loads], 0
        try:
            while not all(result.done() for result in results):
                turn, processes = turn + 1, [*_running]
                for at, process in enumerate(processes):
                    process.send_signal(signal.SIGCONT if at == turn % len(processes) else signal.SIGSTOP)
                time.sleep(TURN_SECONDS)
        finally:
            for process in [*_running]:
                process.send_signal(signal.SIGCONT)
        return [result.result() for result in results]


def wrk(url: str, seconds: int, connections: int = 64, script: str = "") -> Load:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "script.lua")
        file.write_text(REPORT + script)
        output = _run(["wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout=10s", f"-s{file}", url], folder)
    return Load(**json.loads(output.splitlines()[-1]))


def h2load(url: str, seconds: int, options: Sequence[str]) -> Load:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        tls = ["--tls13-ciphers=TLS_AES_128_GCM_SHA256", "--groups=X25519"]
        output = _run(["h2load", f"--duration={seconds}", f"--log-file={log}", *tls, *options, url], folder)
        micros = sorted(int(line.split()[2]) for line in log.read_text().splitlines())
    succeeded, failed = (int(re.findall(rf"(\d+) {word}", output)[0]) for word in ("succeeded", "failed"))
    p99, p50 = (micros[len(micros) * percent // 100] / 1000 for percent in (99, 50))
    return Load(succeeded + failed, failed, p99, p50, seconds)


def http3(port: int, requests: int, backend: rig.Program) -> Load:
    """On one connection. The client reports nothing, so a request has failed if it has not reached the backend."""
    with tempfile.TemporaryDirectory() as folder:
        before, began = backends.requests_received(backend), time.monotonic()
        options = ["--quiet", "--exit-on-all-streams-close", f"--nstreams={requests}"]
        _run(["gtlsclient", *options, "127.0.0.1", str(port), f"https://localhost:{port}/"], folder)
    seconds, received = time.monotonic() - began, backends.requests_received(backend) - before - 1
    return Load(requests, abs(requests - received), 0, 0, seconds)
