# Sends requests to servers outside the cluster, and rewrites the path: /legacy/orders becomes /v1/orders.
# A cookie keeps each client on the same server (session affinity).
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
  url: http://legacy.example.com:8080/v1 # each IP address of this host name becomes an endpoint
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
