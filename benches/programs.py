"""The proxies, set up alike: one worker, upstream keep-alive, the same four forwarding headers, no access log."""

import json
import sys
from collections.abc import Mapping, Sequence
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

from rig import Program, free_port

BODY = "x" * 1024
ECHO_MODULE = Path("/usr/lib/nginx/modules/ngx_http_echo_module.so")


def _nginx(http: str, port: int, modules: str = "") -> Program:
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    config = f"""
        {modules}
        daemon off; master_process off; pid $FOLDER/pid; error_log /dev/null;
        events {{ worker_connections 4096; }}
        http {{
            {" ".join(f"{kind}_temp_path $FOLDER/{kind};" for kind in kinds)}
            access_log off;
            keepalive_requests 1000000000;
            {http}
        }}"""
    return Program(["nginx", "-e", "stderr", "-c", "{}"], config, port)


def backend() -> Program:
    port = free_port()
    return _nginx(f"server {{ listen 127.0.0.1:{port}; return 200 {BODY}; }}", port)


def scripted(behaviour: str) -> Program:
    """A backend that answers as these nginx directives say. $sometimes is 500 ms for 2 % of requests, else 5 ms."""
    if not ECHO_MODULE.exists():
        sys.exit("install this first: apt-get install libnginx-mod-http-echo")
    port = free_port()
    http = f"""
        split_clients $request_id $sometimes {{ 2% 0.5; * 0.005; }}
        server {{
            listen 127.0.0.1:{port};
            location /ready {{ stub_status; }}
            location / {{ {behaviour} }}
        }}"""
    return _nginx(http, port, f"load_module {ECHO_MODULE};")


def requests_received(port: int) -> int:
    """By a scripted backend."""
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", "/ready")
        return int(connection.getresponse().read().splitlines()[2].split()[2])


def nginx(backends: Sequence[int]) -> Program:
    port = free_port()
    http = f"""
        upstream pool {{
            {" ".join(f"server 127.0.0.1:{backend};" for backend in backends)}
            keepalive 128; keepalive_requests 1000000000;
        }}
        server {{
            listen 127.0.0.1:{port};
            location / {{
                proxy_pass http://pool;
                proxy_http_version 1.1;
                proxy_set_header Connection "";
                proxy_set_header Host $http_host;
                proxy_set_header X-Forwarded-For $remote_addr;
                proxy_set_header X-Real-IP $remote_addr;
                proxy_set_header X-Forwarded-Proto $scheme;
                proxy_set_header X-Forwarded-Host $http_host;
            }}
        }}"""
    return _nginx(http, port)


def haproxy(backends: Sequence[int], settings: Sequence[str] = ()) -> Program:
    port = free_port()
    servers = [f"server s{backend} 127.0.0.1:{backend}" for backend in backends]
    lines = "\n".join([*settings, *servers])
    config = f"""
        global
            nbthread 1
            maxconn 4096
        defaults
            mode http
            timeout connect 5s
            timeout client 60s
            timeout server 60s
        listen pool
            bind 127.0.0.1:{port}
            http-reuse always
            http-request set-header X-Forwarded-For %[src]
            http-request set-header X-Real-IP %[src]
            http-request set-header X-Forwarded-Proto http
            http-request set-header X-Forwarded-Host %[req.hdr(host)]
            {lines}\n"""
    return Program(["haproxy", "-q", "-db", "-f", "{}"], config, port)


def brolly(binary: Path, backends: Sequence[int], pool: Mapping[str, object] | None = None, routes: int = 1) -> Program:
    """Route n takes /n, and the first takes all the rest. Metrics are on."""
    port = free_port()
    objects: list[tuple[str, str, Mapping[str, object]]] = [("Pool", "pool", pool or {})]
    objects += [("Backend", f"b{at}", {"pool": "pool", "url": f"127.0.0.1:{at}"}) for at in backends]
    for n in range(routes):
        match = {"path": {"prefix": f"/{n or ''}"}}
        objects.append(("Route", f"r{n}", {"pool": "pool", "hostHeader": "Preserve", "match": match}))
    documents = [
        json.dumps({"apiVersion": "brolly.dev/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": spec})
        for kind, name, spec in objects
    ]
    flags = [f"--http=127.0.0.1:{port}", "--metrics=127.0.0.1:0", "--workers=1", "--access-log=off"]
    return Program([str(binary), "run", "--from={}", *flags], "\n---\n".join(documents), port)
