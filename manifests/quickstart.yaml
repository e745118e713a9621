# A Route and a Pool that send requests for shop.example.com to three nginx pods. Each pod responds with its own name.
apiVersion: brolly.dev/v1alpha1
kind: Route
metadata: {name: web}
spec:
  match: {hosts: [shop.example.com]}
  pool: web
---
apiVersion: brolly.dev/v1alpha1
kind: Pool
metadata: {name: web}
spec:
  service: {name: web, port: http}
  healthCheck: {path: /healthz, interval: 2s}
---
apiVersion: v1
kind: Service
metadata: {name: web}
spec:
  selector: {app: web}
  ports: [{name: http, port: 80, targetPort: 8080}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: web}
spec:
  replicas: 3
  selector:
    matchLabels: {app: web}
  template:
    metadata:
      labels: {app: web}
    spec:
      containers:
        - name: web
          image: nginx:stable
          command: [nginx, -e, stderr, -c, /etc/web/nginx.conf]
          readinessProbe:
            httpGet: {path: /healthz, port: 8080}
            periodSeconds: 1
          # Kubernetes stops a pod and removes its endpoint at the same time.
          # This delay keeps the pod serving until Brolly has stopped sending requests to it.
          lifecycle:
            preStop:
              exec: {command: [sleep, "3"]}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/web}
            - {name: tmp, mountPath: /tmp}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: config, configMap: {name: web}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: web}
data:
  nginx.conf: |
    daemon off;
    pid /tmp/pid;
    events {}
    http {
      access_log off;
      client_body_temp_path /tmp; proxy_temp_path /tmp; fastcgi_temp_path /tmp; uwsgi_temp_path /tmp; scgi_temp_path /tmp;
      server {
        listen 8080;
        add_header X-Server $hostname;
        return 200 "hello from $hostname\n";
      }
    }
