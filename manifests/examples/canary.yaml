# A tenth of the traffic goes to the canary, however many pods each Service has.
# If the canary fails its health check, the stable Service takes it all.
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
