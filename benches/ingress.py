"""One Ingress with default settings: in Brolly's compatibility mode, and in nginx set up like ingress-nginx."""

from pathlib import Path

import backends
import proxies
from proxies import Setup
from rig import Program, free_port

HOST = "shop.example.com"
# The fields of ingress-nginx's default access log, which it writes line by line.
LOG = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent" '
    "$request_length $request_time [$pool] [$other_pool] $upstream_addr $upstream_response_length "
    "$upstream_response_time $upstream_status $id"
)
HEADERS = {
    "Host": "$http_host",
    "Upgrade": "$http_upgrade",
    "Connection": "$connection_option",
    "X-Request-ID": "$id",
    "X-Real-IP": "$remote_addr",
    "X-Forwarded-For": "$remote_addr",
    "X-Forwarded-Host": "$http_host",
    "X-Forwarded-Port": "$server_port",
    "X-Forwarded-Proto": "$scheme",
    "X-Forwarded-Scheme": "$scheme",
    "X-Scheme": "$scheme",
    "X-Original-Forwarded-For": "$http_x_forwarded_for",
    "Proxy": '""',
}


def nginx(setup: Setup) -> Program:
    """ingress-nginx also runs Lua four times for each request. That is left out, so the real one takes more CPU."""
    port = free_port()
    http = f"""
        log_format usual '{LOG}';
        map $http_upgrade $connection_option {{ default upgrade; '' ''; }}
        map $http_x_request_id $id {{ default $http_x_request_id; '' $request_id; }}
        upstream pool {{
            {" ".join(f"server {endpoint};" for endpoint in setup.endpoints)}
            keepalive 320; keepalive_requests 10000;
        }}
        server {{
            listen 127.0.0.1:{port};
            server_name {HOST};
            access_log $FOLDER/log usual;
            location / {{
                set $pool default-pool-80; set $other_pool '';
                {" ".join(f"proxy_set_header {name} {value};" for name, value in HEADERS.items())}
                proxy_buffering off; proxy_buffer_size 4k; proxy_buffers 4 4k;
                proxy_http_version 1.1;
                proxy_redirect off;
                proxy_pass http://pool;
            }}
        }}"""
    return backends.nginx(http, port)


def brolly(binary: Path, setup: Setup) -> Program:
    """With the access log, analytics and memory limit that the chart sets."""
    path = {"path": "/", "pathType": "Prefix", "backend": {"service": {"name": "pool", "port": {"number": 80}}}}
    spec = {"ingressClassName": "brolly", "rules": [{"host": HOST, "http": {"paths": [path]}}]}
    objects = [proxies.manifest("Ingress", "shop", spec, "networking.k8s.io/v1"), proxies.config_map("nginx", {})]
    flags = ["--from={}", "--nginx-configmap=default/nginx", "--access-log=json", "--analytics=sqlite"]
    return proxies.serving(
        binary, proxies.documents([*objects, *proxies.service(setup)]), [*flags, "--memory-limit=512Mi"]
    )
