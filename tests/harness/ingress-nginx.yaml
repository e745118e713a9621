# An installation of ingress-nginx with one application, as input for `brolly migrate`.
apiVersion: apps/v1
kind: Deployment
metadata: {name: controller, namespace: edge}
spec:
  replicas: 3
  selector: {matchLabels: {app: ingress-nginx}}
  template:
    metadata: {labels: {app: ingress-nginx}}
    spec:
      nodeSelector: {role: edge}
      containers:
        - name: controller
          image: registry.example.com/ingress-nginx/controller:v1.11.2
          args:
            - /nginx-ingress-controller
            - --configmap=$(POD_NAMESPACE)/controller
            - --tcp-services-configmap
            - $(POD_NAMESPACE)/tcp
            - --default-ssl-certificate=$(POD_NAMESPACE)/wildcard
            - --election-id=leader
            - --maxmind-license-key=not-for-the-report
            - --watch-ingress-without-class
          env: [{name: POD_NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}]
          ports:
            - {name: http, containerPort: 80}
            - {name: https, containerPort: 443}
            - {name: ssh, containerPort: 2222}
---
apiVersion: v1
kind: Service
metadata:
  name: controller
  namespace: edge
  annotations:
    meta.helm.sh/release-name: ingress-nginx
    external-dns.alpha.kubernetes.io/hostname: edge.example.com
    service.beta.kubernetes.io/aws-load-balancer-internal: "true"
spec:
  type: LoadBalancer
  selector: {app: ingress-nginx}
  loadBalancerSourceRanges: [192.0.2.0/24]
  ports:
    - {name: http, port: 80, targetPort: http}
    - {name: https, port: 443, targetPort: https}
    - {name: ssh, port: 22, targetPort: ssh}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: controller, namespace: edge}
data: {proxy-body-size: 8m, hsts-max-age: "31536000", proxy-buffering: "off", add-headers: edge/headers}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: headers, namespace: edge}
data: {X-Frame-Options: DENY}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: tcp, namespace: edge}
data: {"2222": "edge/web:80", "5432": "edge/web:80"}
---
apiVersion: v1
kind: Service
metadata: {name: web, namespace: edge}
spec:
  ports: [{name: http, port: 80}]
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: shop, namespace: edge}
spec:
  rules:
    - host: shop.example.com
      http: {paths: [{path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}]}
