# The objects of the training run. proxy.rs fills in the ports, and repeats the part after the last comment.
---
{apiVersion: v1, kind: ConfigMap, metadata: {name: nginx}, data: {ssl-redirect: "false", use-gzip: "true"}}
---
{apiVersion: v1, kind: ConfigMap, metadata: {name: tcp}, data: {"$TCP_PORT": "default/web:80"}}
---
apiVersion: brolly.dev/v1alpha1
kind: Listener
metadata: {name: https}
spec:
  tls:
    defaultSecret: {namespace: default, name: tls}
---
apiVersion: v1
kind: Service
metadata: {name: web}
spec:
  ports: [{name: http, port: 80}]
---
apiVersion: discovery.k8s.io/v1
kind: EndpointSlice
metadata:
  name: web
  labels: {kubernetes.io/service-name: web}
addressType: IPv4
ports: [{name: http, port: $HTTP1_PORT}]
endpoints:
  - {addresses: [127.0.0.1], targetRef: {kind: Pod, name: web-0}}
  - {addresses: [127.0.0.2], targetRef: {kind: Pod, name: web-1}}
---
apiVersion: brolly.dev/v1alpha1
kind: Pool
metadata: {name: web}
spec:
  service: {name: web, port: http}
---
apiVersion: brolly.dev/v1alpha1
kind: Route
metadata: {name: web}
spec:
  pool: web
  match: {hosts: [www.shop.test]}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: blog}
spec:
  ingressClassName: brolly
  rules:
    - host: blog.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
          - {path: /v2/image, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: shared}
spec:
  gatewayClassName: brolly
  listeners:
    - {name: http, protocol: HTTP, port: 80}
    - {name: https, protocol: HTTPS, port: 443}
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: docs}
spec:
  parentRefs: [{name: shared}]
  hostnames: [docs.test]
  rules:
    - backendRefs: [{name: web, port: 80}]
      filters:
        - {type: RequestHeaderModifier, requestHeaderModifier: {set: [{name: X-Site, value: docs}]}}
---
apiVersion: brolly.dev/v1alpha1
kind: Pool
metadata: {name: api}
spec:
  service: {name: web, port: http}
  strategy: IpHash
  retry: {}
---
apiVersion: brolly.dev/v1alpha1
kind: Route
metadata: {name: api}
spec:
  pool: api
  match:
    hosts: [api.shop.test]
    path: {regex: "^/v[0-9]+/.*"}
  filters:
    - ipFilter: {deny: [192.0.2.0/24]}
    - rateLimit: {requests: 1000000, period: 1s}
    - responseHeaders: {set: {X-Frame-Options: DENY}}
---
apiVersion: brolly.dev/v1alpha1
kind: Pool
metadata: {name: rpc}
spec: {protocol: HTTP2, strategy: LeastConn}
---
apiVersion: brolly.dev/v1alpha1
kind: Backend
metadata: {name: rpc}
spec: {pool: rpc, url: "http://127.0.0.1:$HTTP2_PORT"}
---
apiVersion: brolly.dev/v1alpha1
kind: Route
metadata: {name: rpc}
spec:
  pool: rpc
  match: {hosts: ["*.shop.test"]}
# IDLE
---
apiVersion: v1
kind: Service
metadata: {name: app-$NUMBER}
spec:
  ports: [{name: http, port: 8080}]
---
apiVersion: discovery.k8s.io/v1
kind: EndpointSlice
metadata:
  name: app-$NUMBER
  labels: {kubernetes.io/service-name: app-$NUMBER}
addressType: IPv4
ports: [{name: http, port: $HTTP1_PORT}]
endpoints:
  - {addresses: [127.0.1.$NUMBER], conditions: {ready: true}}
---
apiVersion: brolly.dev/v1alpha1
kind: Pool
metadata: {name: app-$NUMBER}
spec:
  service: {name: app-$NUMBER, port: http}
---
apiVersion: brolly.dev/v1alpha1
kind: Route
metadata: {name: app-$NUMBER}
spec:
  pool: app-$NUMBER
  match: {hosts: [app-$NUMBER.test]}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: app-$NUMBER}
spec:
  ingressClassName: brolly
  rules:
    - host: old-$NUMBER.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: app-$NUMBER, port: {name: http}}}}
