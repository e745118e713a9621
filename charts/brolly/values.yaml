image:
  # No image is published yet. Build one, push it to a registry or load it into the nodes, and set its name here.
  repository: brolly
  # If empty, the chart's appVersion is used.
  tag: ""
  # An image digest, such as sha256:…. If set, the tag is ignored.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

nameOverride: ""
fullnameOverride: ""

# Deployment, or DaemonSet to run one pod on every node.
kind: Deployment
# Ignored if kind is DaemonSet or autoscaling is enabled.
replicaCount: 2

crds:
  # Install and upgrade the CRDs. `helm uninstall` does not delete them.
  # Set this to false for a second release in the same cluster.
  enabled: true

ingressClass:
  # This release serves the objects that have this ingressClassName. It ignores the objects of other classes.
  name: brolly
  # Create the IngressClass object. Brolly works without it, but it shows others which controller serves the class.
  create: true
  # Make this the default class, for Ingresses that have no ingressClassName. Requires `create: true`.
  default: false
  # Additional classes to serve, such as [nginx]. The chart does not create or change their IngressClass objects.
  extra: []
  # The class to assume for Ingresses that have none, like ingress-nginx's --watch-ingress-without-class.
  # It should be `name` or one of `extra`. If empty, those Ingresses belong to the default IngressClass.
  classless: ""
  # Classes from `extra` that belong to another controller, but whose Ingresses should get this release's address in
  # their status. Use this when you migrate from ingress-nginx. Requires publishService or publishAddress.
  takeOver: []

# Write the address of Brolly's Service into the status of each Ingress. external-dns and Argo CD read it from there.
publishService: true
# IP addresses or DNS names to write there instead of the Service's address, such as [edge.example.com].
publishAddress: []

# Gateway API. The chart does not install its CRDs. You can install them before or after Brolly.
gateway:
  # Serve Gateways and their routes. This lets Brolly create Services and EndpointSlices in the served namespaces.
  enabled: false
  # The name of the GatewayClass. If empty, ingressClass.name is used.
  className: ""
  # Create the GatewayClass object.
  createClass: true
  # This release serves the GatewayClasses that have this controllerName, so each release needs its own.
  # If empty, it is brolly.dev/gateway-controller for the class brolly, and brolly.dev/gateway-controller-CLASS otherwise.
  controllerName: ""
  # The Service that each Gateway gets. These fields mean the same as in `service`, and are not inherited from there.
  service:
    type: LoadBalancer
    # A Gateway's spec.infrastructure.annotations override these.
    annotations: {}
    externalTrafficPolicy: Local
    loadBalancerClass: ""
    loadBalancerSourceRanges: []
  # A Gateway in the release's namespace that has the same address and ports as your Ingresses.
  shared:
    enabled: false
    # If empty, the release's full name is used.
    name: ""
    annotations: {}
    # The namespaces whose routes and ListenerSets may attach, in the form of a listener's allowedRoutes.namespaces.
    namespaces:
      from: All
    # Listeners in addition to `http`. The protocol defaults to HTTPS, and the port to service.ports.https.
    # Example: [{name: shop, hostname: shop.example.com, tls: {certificateRefs: [{name: shop-tls}]}}]
    listeners: []

# Compatibility mode: Ingresses get ingress-nginx's defaults, and the settings from a ConfigMap in its format.
# Brolly applies changes to the ConfigMap without a restart.
ingressNginx:
  # Turn the mode on without any settings. Setting configMap or config also turns it on.
  enabled: false
  # An existing ConfigMap as NAMESPACE/NAME, such as ingress-nginx/ingress-nginx-controller.
  configMap: ""
  # The settings themselves, such as {proxy-body-size: 8m}. The chart puts them in a ConfigMap.
  # Set either configMap or config, not both.
  config: {}
  # Headers to add to every response, and to set on every request to a backend, such as {X-Frame-Options: DENY}.
  # The chart puts them in ConfigMaps, and sets the keys add-headers and proxy-set-headers.
  addHeaders: {}
  proxySetHeaders: {}

# Translate ingress-nginx's snippet annotations. If false, an Ingress that has a snippet returns 500.
allowSnippets: true
# A TLS Secret as NAMESPACE/NAME. Brolly serves this certificate for hosts that have no other certificate.
defaultCertificate: ""
# A Service as NAMESPACE/NAME. It receives the requests that match no Ingress and no Route.
defaultBackend: ""

# The namespaces to serve. If empty, Brolly serves all namespaces.
# If you list namespaces, Brolly gets a Role in each of them instead of cluster-wide access to namespaced objects.
namespaces: []

# One of: off, error, warn, info, debug, trace.
logLevel: info
# Write one JSON line to standard output for each request.
accessLog: true
# The number of worker threads that serve traffic.
# 0 means one per CPU in resources.limits.cpu. If there is no CPU limit, 0 means one per CPU of the node.
workers: 0
# The networks of the proxies in front of Brolly, such as [10.0.0.0/8].
# Brolly trusts forwarding headers, such as X-Forwarded-For, only from these networks.
trustedProxies: []
# Reserve a host for one namespace, for example {"*.shop.example.com": shop}.
# Any namespace can serve a host that is not listed here.
hostOwners: {}
# Compress responses with these encodings, in order of preference, such as [zstd, br, gzip]. A Route or an Ingress can
# override this.
compress: []
# HTTP/3, on a UDP port of the Service and of each Gateway that has an HTTPS listener. The load balancer must support
# TCP and UDP in one Service.
http3:
  enabled: false
  # The Service's UDP port. 0 means the same number as service.ports.https.
  port: 0
  # 0 means the same as service.nodePorts.https.
  nodePort: 0
# Prefer the pods in Brolly's own zone, for Services that have trafficDistribution or topology hints. Brolly then needs
# permission to get Nodes, which the chart grants.
zoneAwareRouting: false
tracing:
  # The OTLP/HTTP URL of an OpenTelemetry collector, such as http://collector.monitoring:4318. Use extraEnv for the
  # standard OTEL_* variables.
  endpoint: ""
  # The share of new traces to sample, from 0 to 1. Defaults to OTEL_TRACES_SAMPLER, or else 1.
  sampleRate: null
# Eject a pod that fails or is slow while the other pods of its Service do well. A Pool or an Ingress can override this.
outlierDetection: true
# Allow upstreams on loopback and link-local addresses.
# Warning: anyone who can write a Backend can then reach Brolly's own pod and the cloud metadata service.
allowLocalUpstreams: false
# The only hosts that users may write in Backends, ExternalName Services, auth-url, mirror-target and other URLs.
# If empty, a URL can name any host, including a Service in another namespace.
# Example: [oauth2-proxy.auth.svc.cluster.local, "*.example.com", 192.0.2.0/24]
allowedUpstreams: []

# The dashboard and the JSON API. They listen on the pod's loopback address, so use `brolly dashboard` or
# `kubectl port-forward` to reach them.
admin:
  enabled: true
  # Create a read-only ServiceAccount. The brolly commands log in with it if a user's kubeconfig has no token, and if that
  # user may create tokens for it. It can read Brolly's objects and Ingresses in every served namespace.
  viewer: true

# The replicas ask each other for health and traffic, so that status, the dashboard and `brolly top` cover all of them.
fleet:
  # The port on which each pod answers the other pods, over mutual TLS. No Service exposes it.
  port: 10290
  # Your own Secret with the key that the replicas share: at least 32 random bytes, in the entry `key`.
  # If empty, the chart creates an empty Secret, and the first replica writes a random key to it.
  existingSecret: ""

analytics:
  # Where to store sampled requests and the audit trail:
  # - sqlite: each pod stores its own requests, which are lost with the pod unless persistence is enabled.
  #   Pods copy the audit trail from each other.
  # - clickhouse: all pods write to one ClickHouse database.
  # - "off": nothing is stored.
  store: sqlite
  # The fraction of requests to store, from 0 to 1.
  # `adaptive` stores about 100 successful and 400 failed requests per second in each pod.
  sampleRate: adaptive
  retention: 720h
  # The maximum size of the SQLite file.
  maxSize: 256Mi
  # Keep each pod's SQLite file on a persistent volume. The pods then belong to a StatefulSet instead of a Deployment.
  persistence:
    enabled: false
    # Larger than maxSize. Kubernetes does not let an upgrade change the size or the class.
    size: 1Gi
    # If empty, the cluster's default StorageClass is used.
    storageClassName: ""
  # The Secret and key that contain the ClickHouse URL, such as http://user:password@clickhouse:8123/brolly.
  clickhouse:
    secretName: ""
    secretKey: url

# An existing Valkey or Redis server, in which all pods count the requests for global rate limits.
# Without one, each ready pod allows an equal share of a global limit.
rateLimitStore:
  # Such as redis://valkey.cache:6379, or rediss://user@valkey.cache:6379/1 for TLS, a user and a database.
  url: ""
  # The Secret and key that contain the password.
  password:
    secretName: ""
    secretKey: password
  tls:
    # A Secret whose ca.crt has issued the server's certificate. If empty, the system's CAs are used.
    caSecretName: ""
    # A TLS Secret, if the server requires a client certificate.
    clientSecretName: ""
  # How long a request waits for the store, before the pod's share of the limit decides.
  timeout: 100ms
  # The start of every key. Give each cluster its own prefix, unless the clusters should count together.
  prefix: brolly

audit:
  # Install an admission policy that records in an annotation which user changed each object. The audit trail can then
  # show the user for changes made with kubectl. Requires Kubernetes 1.36 or later.
  stampUser: false

# Also send the metrics to this StatsD server, such as statsd.monitoring:8125.
statsd: ""

# Graceful shutdown. The pod's terminationGracePeriodSeconds is delaySeconds + timeoutSeconds + 5.
drain:
  # How long a pod continues to accept connections after SIGTERM.
  # Your load balancer must stop sending traffic to the pod within this time.
  # `auto` is 30 if service.type is LoadBalancer or Gateways get LoadBalancer Services, and 5 otherwise.
  # 30 seconds outlast a cloud health check.
  delaySeconds: auto
  # How long open requests and WebSockets have to finish after that delay.
  timeoutSeconds: 30

# Additional flags for `brolly run`, such as [--endpoint-metrics].
extraArgs: []
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

# The Service that receives client traffic.
service:
  type: LoadBalancer
  annotations: {}
  # With Local, Brolly sees the client's IP address. With Cluster, Brolly sees the address of a node.
  # Ignored if the type is ClusterIP.
  externalTrafficPolicy: Local
  ports:
    http: 80
    https: 443
  # Set this to {https: http} if the load balancer terminates TLS and sends plain HTTP from its HTTPS port.
  targetPorts: {}
  # 0 lets Kubernetes choose the port.
  nodePorts:
    http: 0
    https: 0
    # For TCP and UDP services, by port, such as {5432: 30432}.
    tcp: {}
    udp: {}
  loadBalancerClass: ""
  loadBalancerSourceRanges: []
  # SingleStack, PreferDualStack or RequireDualStack. If empty, the cluster's default is used.
  ipFamilyPolicy: ""
  # Helm 3 can lose a port when one number starts or stops being used for both TCP and UDP, so the chart stops such an
  # upgrade. Set this to true for that upgrade, and run it with --force.
  skipPortCheck: false

# Ports to open on the node itself, usually for a DaemonSet. 0 means no host port.
# Host ports require the `privileged` Pod Security level.
hostPorts:
  http: 0
  https: 0
  # Open the ports of the TCP or UDP services on the node too, with the same numbers.
  tcp: false
  udp: false

# Additional ports to expose for Listener objects, such as [{name: internal, port: 81, containerPort: 8081}].
# Each entry can also have a nodePort and a hostPort.
extraPorts: []

# TCP and UDP ports to proxy to Services, as PORT: NAMESPACE/SERVICE:PORT, such as {5432: "db/postgres:5432"}.
# For TCP, add :PROXY to accept the PROXY protocol, ::PROXY to send it to the Service, or :PROXY:PROXY for both.
# The chart adds the ports to the Service, the pods and the NetworkPolicy.
tcp: {}
udp: {}
# Use an existing ConfigMap (NAMESPACE/NAME) instead of tcp or udp. List its ports too, such as [5432].
tcpServices:
  configMap: ""
  ports: []
udpServices:
  configMap: ""
  ports: []

# Brolly reads the memory limit, and closes idle and stalled connections to stay under it.
# There is no CPU limit by default, because CPU throttling adds latency to every request.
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
  # A percentage of resources.requests.cpu. Raise that request to the CPU that a busy pod should use.
  targetCPUUtilizationPercentage: 80

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

serviceAccount:
  create: true
  # If empty, the release's full name is used.
  name: ""
  annotations: {}

rbac:
  # Create the roles and role bindings that Brolly needs.
  create: true
  # Allow Brolly to read Secrets. Brolly fetches only the Secrets that an object refers to.
  # If false, every feature that needs a Secret stops working, including TLS certificates.
  readSecrets: true
  # Allow Brolly to read ConfigMaps. Brolly fetches only the ConfigMaps that a flag or an annotation refers to.
  # If false, gateway, ingressNginx, tcp, udp and the annotations custom-headers and auth-proxy-set-headers cannot be used.
  readConfigMaps: true
  # Let the built-in view role read Pools, Backends and Routes, and let the edit and admin roles also write them.
  aggregate: true
  # The groups that may read Brolly's IngressClass, such as [developers]. It lists the flags that affect routing, so that
  # `brolly explain` and `brolly status` know them for a user who cannot read Brolly's namespace.
  settingsReaders: []

networkPolicy:
  # Create a NetworkPolicy. It opens the traffic ports to everyone, the metrics port only to metricsFrom, and the peer
  # port only to Brolly's own pods.
  enabled: false
  # The NetworkPolicy peers that can reach the metrics port. The default is every pod in the cluster.
  metricsFrom:
    - namespaceSelector: {}
  # NetworkPolicy egress rules. They must allow the API server, DNS and every backend. If empty, all egress is allowed.
  egress: []

# serviceMonitor and prometheusRule require the Prometheus Operator.
serviceMonitor:
  enabled: false
  # The labels that your Prometheus uses to select ServiceMonitors, such as `release: kube-prometheus-stack`.
  labels: {}
  interval: 30s
  metricRelabelings: []

prometheusRule:
  enabled: false
  labels: {}

# Create a ConfigMap with the Grafana dashboard, for Grafana's dashboard sidecar to load.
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
# If empty, the pods of a Deployment are spread across zones and nodes where possible.
topologySpreadConstraints: []

# podSecurityContext and securityContext meet the `restricted` Pod Security level. The image runs as user 65532.
podSecurityContext:
  runAsNonRoot: true
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
