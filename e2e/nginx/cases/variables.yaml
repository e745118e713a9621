# The values of nginx's and ingress-nginx's variables.

- case: the request
  annotations:
    configuration-snippet: |
      add_header X-Url "$scheme [$https] $host $http_host $server_name $server_port";
      add_header X-Line "$request_method $server_protocol, $request";
      add_header X-Path "$request_uri $uri $document_uri [$is_args] [$args] [$query_string] [$arg_a] [$arg_missing]";
      add_header X-Client "$remote_addr $realip_remote_addr [$proxy_add_x_forwarded_for] [$full_x_forwarded_for]";
      add_header X-Headers "[$http_x_a] [$cookie_b] [$content_type] [$content_length] [$remote_user]";
      add_header X-Ids "$req_id $request_id";
      add_header X-Fixed "$literal_dollar $hostname [$connection_upgrade]";
  requests: |
    200 GET / => response x-url: http [] <host>
    200 POST https://<host>/a/./b%20c?A=1&a=%20&c | @body: text | Content-Type: text/plain | X-A: 1 | Cookie: a=1; b=2
      | X-Forwarded-For: 192.0.2.1 | Authorization: Basic YWxpY2U6c2VjcmV0 | X-Request-ID: mine | @from: 127.0.0.2
      => response x-client: 127.0.0.2 127.0.0.2 [192.0.2.1, 127.0.0.2]
    200 GET /?

- case: the Ingress
  paths: [/a app Prefix]
  annotations:
    configuration-snippet: |
      proxy_set_header X-Ingress "$namespace $ingress_name $service_name $service_port $location_path";
      proxy_set_header X-Upstream "$proxy_upstream_name [$proxy_alternative_upstream_name]";
      proxy_set_header X-Pass "$pass_access_scheme $pass_port $pass_server_port $best_http_host";
  requests: |
    200 GET /a/b => app x-upstream: default-app-80 []

- case: the destination of proxy_pass
  annotations:
    server-snippet: |
      location /p { proxy_set_header X-To "$proxy_host $proxy_port"; proxy_pass http://<other>; }
  differs: [forwarding-headers-everywhere]
  requests: |
    200 GET /p => other x-to: <other>

- case: the response
  annotations:
    configuration-snippet: |
      add_header X-Response "$status $upstream_status [$upstream_http_x_a] [$upstream_cookie_b] $sent_http_content_type" always;
      add_header X-Cache "[$upstream_cache_status]";
      add_header X-Endpoint $upstream_addr;
  requests: |
    201 GET / | App-Status: 201 | App-Header: X-A: 1 | App-Header: Set-Cookie: b=2; Path=/
      => response x-response: 201 201 [1] [2] text/html$

- case: TLS
  tls: true
  annotations:
    auth-tls-secret: default/ca
    auth-tls-verify-client: optional
    configuration-snippet: |
      proxy_set_header X-Tls "$ssl_protocol $ssl_server_name";
      proxy_set_header X-Client "$ssl_client_verify [$ssl_client_s_dn] [$ssl_client_i_dn]";
      proxy_set_header X-Serial "[$ssl_client_serial] [$ssl_client_fingerprint]";
      proxy_set_header X-Certificate $ssl_client_escaped_cert;
  requests: |
    200 GET https://<host>/ | @certificate: alice => app x-client: SUCCESS [CN=alice]
    200 GET https://<host>/ | @tls: 1.2 => app x-tls: TLSv1.2 <host>

- case: the formats of values that vary
  annotations:
    configuration-snippet: |
      set $all "$time_iso8601|$time_local|$date_gmt|$msec|$request_time|$request_length|$ssl_cipher";
      if ($all ~ "^[\d-]{10}T[\d:]{8}[+-]\d\d:\d\d\|\d\d/\w{3}/[\d:]{13} [+-]\d{4}\|\w+, \d\d-\w{3}-\d{4} [\d:]{8} GMT\|\d{10}\.\d{3}\|\d+\.\d{3}\|\d+\|TLS_\w+$") {
        return 204;
      }
      return 500 $all;
  requests: |
    204 GET https://<host>/
