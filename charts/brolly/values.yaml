image:
  # No image is published yet: build one, push or load it, and name it here.
  repository: brolly
  # Empty means the chart's appVersion.
  tag: ""
  # As in sha256:…. It overrides the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

nameOverride: ""
fullnameOverride: ""

# Deployment, or DaemonSet for one pod on every node.
kind: Deployment
# Not used by a DaemonSet, nor with autoscaling.
replicaCount: 2

crds:
  # Installs and upgrades the CRDs, which stay after `helm uninstall`. Turn it off for a second release.
  enabled: true

ingressClass:
  # This release serves the objects whose ingressClassName is this, and touches no others.
  name: brolly
  # Brolly needs only the name. The IngressClass object shows others who serves it.
  create: true
  # Makes it the class of Ingresses that name none. It needs `create`.
  default: false
  # More classes to serve, such as nginx. Their IngressClasses are left as they are.
  extra: []
  # Those of them whose Ingresses get this release's address although the class is another controller's.
  takeOver: []

# Writes the address of `service` into the status of Ingresses, where external-dns and Argo CD look for it.
publishService: true

# The namespaces to serve. With a list, Brolly gets a Role in each in place of a ClusterRole. Empty means all.
namespaces: []

# One of off, error, warn, info, debug and trace.
logLevel: info
# A JSON line on standard output for each request.
accessLog: true
# Threads that serve traffic. 0 means one for each CPU of resources.limits.cpu or, without that limit, of the node.
workers: 0
# The networks of proxies in front of Brolly, whose forwarding headers are believed.
trustedProxies: []
# Hosts that one namespace alone may serve, as in {"*.shop.example.com": shop}. Any namespace may serve the others.
hostOwners: {}
# Lets anyone who can write a Backend reach the pod's loopback and link-local addresses, cloud metadata included.
allowLocalUpstreams: false

# The dashboard and the JSON API. They listen on the pod's loopback: reach them with `kubectl port-forward`.
admin:
  enabled: true

analytics:
  # sqlite keeps each pod's own requests for as long as the pod lives; clickhouse keeps all pods'. Or "off".
  store: sqlite
  # The share of requests to keep, from 0 to 1, or adaptive.
  sampleRate: adaptive
  retention: 720h
  # Of the SQLite file.
  maxSize: 256Mi
  # The Secret, and its key, that holds a URL such as http://user:password@clickhouse:8123/brolly.
  clickhouse:
    secretName: ""
    secretKey: url

audit:
  # An admission policy that stamps each change with its user, so that the audit trail can name those of kubectl.
  # It needs Kubernetes 1.36.
  stampUser: false

# As in statsd.monitoring:8125, to send the metrics there too.
statsd: ""

# A pod's grace period is the sum of these two, and five seconds.
drain:
  # How long a pod keeps accepting once told to stop. Your load balancer must have noticed by then.
  delaySeconds: 5
  # How long requests and WebSockets then have to finish.
  timeoutSeconds: 30

# More flags of `brolly run`, such as --endpoint-metrics.
extraArgs: []
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

# The Service that takes the traffic.
service:
  type: LoadBalancer
  annotations: {}
  # Local keeps the client's address, where Cluster shows a node's. Not used with the type ClusterIP.
  externalTrafficPolicy: Local
  ports:
    http: 80
    https: 443
  # 0 lets Kubernetes pick.
  nodePorts:
    http: 0
    https: 0
  loadBalancerClass: ""
  loadBalancerSourceRanges: []
  # SingleStack, PreferDualStack or RequireDualStack. Empty means the cluster's default.
  ipFamilyPolicy: ""

# Ports on the node itself, mostly for a DaemonSet; 0 means none. They need the `privileged` Pod Security level.
hostPorts:
  http: 0
  https: 0

# The ports of Listener objects, as in {name: internal, port: 81, containerPort: 8081}. Each may add nodePort and hostPort.
extraPorts: []

# There is no CPU limit, because throttling a proxy adds to the latency of every request.
resources:
  requests:
    cpu: 100m
    memory: 128Mi
  limits:
    memory: 512Mi

autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 10
  # Of resources.requests.cpu, so raise that to what a busy pod should use.
  targetCPUUtilizationPercentage: 80

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

serviceAccount:
  create: true
  # Empty means the release's full name.
  name: ""
  annotations: {}

rbac:
  # The roles that Brolly itself needs.
  create: true
  # Without this, nothing that names a Secret works. Brolly fetches only those that are named.
  readSecrets: true
  # Lets the built-in view, edit and admin roles read and write Brolly's objects.
  aggregate: true

networkPolicy:
  # Admits anyone to the traffic ports, and only metricsFrom to the metrics port.
  enabled: false
  # NetworkPolicy peers. The default is every pod in the cluster.
  metricsFrom:
    - namespaceSelector: {}
  # NetworkPolicy egress rules. They must allow the API server, DNS and every backend. Empty allows everything.
  egress: []

# This and prometheusRule need the Prometheus Operator.
serviceMonitor:
  enabled: false
  # The labels by which your Prometheus selects, such as `release: kube-prometheus-stack`.
  labels: {}
  interval: 30s
  metricRelabelings: []

prometheusRule:
  enabled: false
  labels: {}

# A ConfigMap that Grafana's dashboard sidecar picks up.
grafanaDashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"
  annotations: {}

podAnnotations: {}
podLabels: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
# Empty spreads a Deployment's pods over zones and nodes, as far as there are any.
topologySpreadConstraints: []

# These two meet the `restricted` Pod Security level. The user is the image's own, 65532.
podSecurityContext:
  runAsNonRoot: true
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
