"""One Ingress with default settings: in Brolly's compatibility mode, and in nginx set up like ingress-nginx."""

import sys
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
MODULES = [Path("/usr/lib/nginx/modules", name) for name in ("ndk_http_module.so", "ngx_http_lua_module.so")]
# ingress-nginx runs Lua in these phases of each request, and to choose the endpoint. Each handler here does only the
# least that its phase needs, so the real controller takes more CPU.
HANDLERS = """
    rewrite_by_lua_block { ngx.ctx.pool = pools[ngx.var.pool] }
    header_filter_by_lua_block { if ngx.var.scheme == "https" then ngx.header["Strict-Transport-Security"] = "" end }
    log_by_lua_block { ngx.ctx.pool.status = ngx.var.upstream_status }"""
BALANCER = """
    server 127.0.0.1:1;
    balancer_by_lua_block {
        local pool = ngx.ctx.pool
        pool.turn = pool.turn % #pool + 1
        balancer.set_more_tries(1)
        balancer.set_current_peer(pool[pool.turn])
    }"""


def nginx(setup: Setup, has_lua: bool) -> Program:
    port, modules, start = free_port(), "", ""
    servers = " ".join(f"server {endpoint};" for endpoint in setup.endpoints)
    if has_lua:
        if not all(module.exists() for module in MODULES):
            sys.exit("install this first: apt-get install libnginx-mod-http-lua")
        modules, servers = " ".join(f"load_module {module};" for module in MODULES), BALANCER
        pool = ", ".join(f'"{endpoint}"' for endpoint in setup.endpoints)
        start = f"""init_by_lua_block {{
            balancer, pools = require("ngx.balancer"), {{ ["default-pool-80"] = {{ turn = 0, {pool} }} }}
        }}"""
    http = f"""
        {start}
        log_format usual '{LOG}';
        map $http_upgrade $connection_option {{ default upgrade; '' ''; }}
        map $http_x_request_id $id {{ default $http_x_request_id; '' $request_id; }}
        upstream pool {{
            {servers}
            keepalive 320; keepalive_requests 10000;
        }}
        server {{
            listen 127.0.0.1:{port};
            server_name {HOST};
            access_log $FOLDER/log usual;
            location / {{
                set $pool default-pool-80; set $other_pool '';
                {HANDLERS if has_lua else ""}
                {" ".join(f"proxy_set_header {name} {value};" for name, value in HEADERS.items())}
                proxy_buffering off; proxy_buffer_size 4k; proxy_buffers 4 4k;
                proxy_http_version 1.1;
                proxy_redirect off;
                proxy_pass http://pool;
            }}
        }}"""
    return backends.nginx(http, port, modules)


def brolly(binary: Path, setup: Setup) -> Program:
    """With the access log, analytics and memory limit that the chart sets."""
    path = {"path": "/", "pathType": "Prefix", "backend": {"service": {"name": "pool", "port": {"number": 80}}}}
    spec = {"ingressClassName": "brolly", "rules": [{"host": HOST, "http": {"paths": [path]}}]}
    objects = [proxies.manifest("Ingress", "shop", spec, "networking.k8s.io/v1"), proxies.config_map("nginx", {})]
    flags = ["--from={}", "--nginx-configmap=default/nginx", "--access-log=json", "--analytics=sqlite"]
    return proxies.serving(
        binary, proxies.documents([*objects, *proxies.service(setup)]), [*flags, "--memory-limit=512Mi"]
    )
