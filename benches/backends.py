"""The servers behind the proxies, all of them nginx."""

import sys
from collections.abc import Sequence
from pathlib import Path

from rig import Program, free_port, get

ECHO_MODULE = Path("/usr/lib/nginx/modules/ngx_http_echo_module.so")


def nginx(http: str, port: int, modules: str = "") -> Program:
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    config = f"""
        {modules}
        daemon off; master_process off; pid $FOLDER/pid; error_log /dev/null;
        events {{ worker_connections 16384; }}
        http {{
            {" ".join(f"{kind}_temp_path $FOLDER/{kind};" for kind in kinds)}
            access_log off;
            keepalive_requests 1000000000; keepalive_timeout 620s;
            {http}
        }}"""
    return Program(["nginx", "-e", "stderr", "-c", "{}"], config, port)


def addresses(port: int, count: int = 1) -> Sequence[str]:
    return [f"127.0.{n // 250}.{n % 250 + 1}:{port}" for n in range(count)]


def fixed(endpoints: int = 1, large: Path | None = None, page: Path | None = None) -> Program:
    """Answers with 1 KiB at so many loopback addresses, and /large and /page with those files."""
    port = free_port()
    listen = " ".join(f"listen {address};" for address in addresses(port, endpoints))
    file = f"location = /large {{ sendfile on; open_file_cache max=1; alias {large}; }}" if large else ""
    file += f"location = /page {{ default_type text/html; open_file_cache max=1; alias {page}; }}" if page else ""
    return nginx(
        f"server {{ {listen} {file} location = /status {{ stub_status; }} location / {{ return 200 {'x' * 1024}; }} }}",
        port,
    )


def collector() -> Program:
    """Accepts OTLP requests over HTTP, and discards them."""
    port = free_port()
    return nginx(f"server {{ listen 127.0.0.1:{port}; client_max_body_size 0; location / {{ return 200; }} }}", port)


def scripted(behaviour: str) -> Program:
    """Answers as these directives say. $sometimes is 500 ms for 2 % of requests, and 5 ms for the rest."""
    if not ECHO_MODULE.exists():
        sys.exit("install this first: apt-get install libnginx-mod-http-echo")
    port = free_port()
    http = f"""
        split_clients $request_id $sometimes {{ 2% 0.5; * 0.005; }}
        server {{
            listen 127.0.0.1:{port};
            location /status {{ stub_status; }}
            location / {{ {behaviour} }}
        }}"""
    return nginx(http, port, f"load_module {ECHO_MODULE};")


def requests_received(backend: Program) -> int:
    """By a fixed or a scripted one."""
    return int((get(backend.port, "/status") or "").splitlines()[2].split()[2])
