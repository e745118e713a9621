# The smallest useful configuration: requests for shop.example.com go to the pods of the Service "web".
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
