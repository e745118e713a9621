"""Starts and measures the processes of a benchmark: the proxy on one core, load and backend on another."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROXY_CORE, LOAD_CORE = 0, -1
PACKAGES = {"nginx": "nginx-light", "haproxy": "haproxy", "wrk": "wrk", "taskset": "util-linux"}

# wrk's own summary is rounded and meant for people.
REPORT = """
done = function(summary, latency)
  local e = summary.errors
  io.write(string.format('\\n{"requests": %d, "failed": %d, "p99_ms": %f}\\n', summary.requests,
    e.connect + e.read + e.write + e.status + e.timeout, latency:percentile(99) / 1000))
end
"""


@dataclass(frozen=True)
class Load:
    requests: int
    failed: int
    p99_ms: float


def prepare() -> Path:
    """Checks for the tools, and returns a release build of Brolly."""
    os.environ["PATH"] += ":/usr/sbin"
    os.environ["BROLLY_HTTPS"] = "off"
    missing = [package for tool, package in PACKAGES.items() if not shutil.which(tool)]
    if missing:
        sys.exit(f"install these first: apt-get install {' '.join(missing)}")
    if len(os.sched_getaffinity(0)) < 2:
        sys.exit("the benchmark needs two cores")
    build = ["cargo", "build", "--release", "--locked", "--message-format=json-render-diagnostics"]
    messages = subprocess.run(build, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    return Path(next(path for line in messages if (path := json.loads(line).get("executable"))))


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def pinned(core: int, command: Sequence[str]) -> list[str]:
    return ["taskset", "-c", str(sorted(os.sched_getaffinity(0))[core]), *command]


@dataclass(frozen=True)
class Program:
    """A server that takes one configuration file, whose path stands for {} in the command."""

    command: Sequence[str]
    config: str
    port: int

    @contextmanager
    def running(self, core: int) -> Iterator[subprocess.Popen[bytes]]:
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "config.yaml")
            file.write_text(self.config.replace("$FOLDER", folder))
            command = pinned(core, [part.replace("{}", str(file)) for part in self.command])
            with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
                try:
                    self._await_answer(process)
                    yield process
                finally:
                    process.kill()

    def _await_answer(self, process: subprocess.Popen[bytes]) -> None:
        for _ in range(1000):
            if process.poll() is not None:
                break
            try:
                with socket.create_connection(("127.0.0.1", self.port), timeout=30) as client:
                    client.sendall(b"GET /ready HTTP/1.0\r\n\r\n")
                    client.recv(1024)
                    return
            except OSError:
                time.sleep(0.01)
        sys.exit(f"{self.command[0]} did not start")


def cpu_seconds(pid: int) -> float:
    """User and kernel time of all threads."""
    return sum(int(task.read_text().split()[0]) for task in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def load(port: int, seconds: int, connections: int, path: str = "/", script: str = "") -> Load:
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as file:
        file.write(REPORT + script)
        file.flush()
        options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout=10s", "-s", file.name]
        command = pinned(LOAD_CORE, ["wrk", *options, f"http://127.0.0.1:{port}{path}"])
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    return Load(**json.loads(output.splitlines()[-1]))


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.split(": ")[1] for line in lines if line.startswith("model name")), os.uname().machine)
    nginx = subprocess.run(["nginx", "-v"], capture_output=True, text=True).stderr.split("/")[1].split()[0]
    haproxy = subprocess.run(["haproxy", "-v"], capture_output=True, text=True).stdout.split()[2].split("-")[0]
    return f"{model}, Linux {os.uname().release.split('-')[0]}, nginx {nginx}, HAProxy {haproxy}"
