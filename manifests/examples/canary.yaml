# A canary release: 10% of requests go to the canary Service, regardless of how many pods each Service has.
# If all canary pods fail their health checks, all requests go to the stable Service.
apiVersion: brolly.dev/v1alpha1
kind: Pool
metadata: {name: checkout}
spec:
  strategy: Weighted
  healthCheck: {path: /healthz, interval: 5s}
---
apiVersion: brolly.dev/v1alpha1
kind: Backend
metadata: {name: checkout-stable}
spec:
  pool: checkout
  service: {name: checkout, port: http}
  weight: 9
---
apiVersion: brolly.dev/v1alpha1
kind: Backend
metadata: {name: checkout-canary}
spec:
  pool: checkout
  service: {name: checkout-canary, port: http}
  weight: 1
---
apiVersion: brolly.dev/v1alpha1
kind: Route
metadata: {name: checkout}
spec:
  match:
    hosts: [shop.example.com]
    path: {prefix: /checkout}
  pool: checkout
