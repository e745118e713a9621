"""Starts and measures the processes of a benchmark: the proxy on one core, load and backends on another."""

import gzip
import json
import os
import resource
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

ROOT = Path(__file__).resolve().parent.parent
PROXY_CORE, LOAD_CORE = 0, -1
PACKAGES = {"nginx": "nginx-light", "haproxy": "haproxy", "wrk": "wrk", "h2load": "nghttp2-client"}
# Below the ports that Linux gives to clients, so that no connection takes one before its server has started.
_UNUSED_PORTS = iter(range(20_000, 30_000))


def prepare() -> Path:
    """Checks for the tools, and returns the binary that BROLLY_BINARY names, or else a release build."""
    os.environ["PATH"] += f":/usr/sbin:{Path(sys.executable).parent}"
    missing = [package for tool, package in PACKAGES.items() if not shutil.which(tool)]
    if missing:
        sys.exit(f"install these first: apt-get install {' '.join(missing)}")
    if len(os.sched_getaffinity(0)) < 2:
        sys.exit("the benchmarks need two cores")
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    if given := os.environ.get("BROLLY_BINARY"):
        return Path(given).resolve()
    return build_release(ROOT)


def require(tool: str, command: str) -> None:
    if not shutil.which(tool):
        sys.exit(f"install this first: {command}")


def build_release(package: Path) -> Path:
    build = ["cargo", "build", "--release", "--locked", "--message-format=json-render-diagnostics"]
    messages = subprocess.run(build, cwd=package, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    return Path(next(path for line in messages if (path := json.loads(line).get("executable"))))


def free_port() -> int:
    for port in _UNUSED_PORTS:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    sys.exit("no port is free")


def pinned(core: int | None, command: Sequence[str]) -> list[str]:
    return [*command] if core is None else ["taskset", "-c", str(sorted(os.sched_getaffinity(0))[core]), *command]


def eventually(what: str, look: Callable[[], T | None], seconds: float = 60, pause: float = 0.005) -> T:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if found := look():
                return found
        except OSError:
            pass
        time.sleep(pause)
    sys.exit(f"never happened: {what}")


def get(port: int, path: str) -> str | None:
    """The body of a 200. It accepts gzip, as Prometheus does."""
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("GET", path, headers={"Accept-Encoding": "gzip"})
        response = connection.getresponse()
        body = response.read()
        body = gzip.decompress(body) if response.getheader("Content-Encoding") == "gzip" else body
        return body.decode() if response.status == 200 else None


@dataclass(frozen=True)
class Running:
    process: subprocess.Popen[bytes]
    config: Path
    seconds_to_ready: float

    def cpu_seconds(self) -> float:
        """User and kernel time of all its threads, past and present, from the process's own CPU clock."""
        return time.clock_gettime(~self.process.pid << 3 | 2)

    def memory_mib(self, field: str = "VmRSS") -> float:
        lines = Path(f"/proc/{self.process.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024

    def stop(self) -> None:
        """Gently, so that a leader gives up its Lease."""
        self.process.terminate()
        self.process.wait()

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))


@dataclass(frozen=True)
class Program:
    """A server that takes one configuration file, whose path stands for {} in the command."""

    command: Sequence[str]
    config: str
    port: int
    # Where it has /readyz and /metrics, if it does.
    metrics: int | None = None

    @contextmanager
    def running(self, core: int | None) -> Iterator[Running]:
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
            file = Path(folder, "config.yaml")
            file.write_text(self.config.replace("$FOLDER", folder))
            command = pinned(core, [part.replace("{}", str(file)) for part in self.command])
            began = time.monotonic()
            with subprocess.Popen(command, stdout=output, env={**os.environ, "TMPDIR": folder}) as process:
                try:
                    eventually(f"{self.command[0]} starts", lambda: self._is_ready(process))
                    yield Running(process, file, time.monotonic() - began)
                finally:
                    process.kill()

    def _is_ready(self, process: subprocess.Popen[bytes]) -> bool:
        if process.poll() is not None:
            sys.exit(f"{self.command[0]} exited with {process.returncode}")
        socket.create_connection(("127.0.0.1", self.port)).close()
        return self.metrics is None or get(self.metrics, "/readyz") is not None


def spread(values: Sequence[float], digits: int) -> str:
    """The median, and the range of the middle half."""
    low, median, high = statistics.quantiles(values, method="inclusive")
    return f"{median:.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.split(": ")[1] for line in lines if line.startswith("model name")), os.uname().machine)
    nginx = subprocess.run(["nginx", "-v"], capture_output=True, text=True).stderr.split("/")[1].split()[0]
    haproxy = subprocess.run(["haproxy", "-v"], capture_output=True, text=True).stdout.split()[2].split("-")[0]
    return f"{model}, Linux {os.uname().release.split('-')[0]}, nginx {nginx}, HAProxy {haproxy}"
