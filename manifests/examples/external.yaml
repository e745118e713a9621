# /legacy/orders becomes /v1/orders on servers outside the cluster, and each client stays with one of them.
apiVersion: brolly.dev/v1alpha1
kind: Pool
metadata: {name: legacy}
spec:
  strategy: LeastConn
  stickyCookie: {maxAge: 1h}
  healthCheck: {path: /status, expectedStatus: "200,204"}
---
apiVersion: brolly.dev/v1alpha1
kind: Backend
metadata: {name: legacy}
spec:
  pool: legacy
  url: http://legacy.example.com:8080/v1 # each address of the name is an endpoint
---
apiVersion: brolly.dev/v1alpha1
kind: Route
metadata: {name: legacy}
spec:
  match:
    hosts: [shop.example.com, "*-staging.example.com"]
    path: {prefix: /legacy}
    methods: [GET, POST]
  stripPrefix: true
  timeout: 30s
  pool: legacy
