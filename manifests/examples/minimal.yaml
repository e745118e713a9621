# The smallest useful configuration: one host, served by the pods of one Service.
apiVersion: brolly.dev/v1alpha1
kind: Pool
metadata: {name: web}
spec:
  service: {name: web, port: 80}
---
apiVersion: brolly.dev/v1alpha1
kind: Route
metadata: {name: web}
spec:
  match: {hosts: [shop.example.com]}
  pool: web
