# Chart values that are off or empty by default, for the API server to judge what they render.
image: {tag: 20261221}
imagePullSecrets: [{name: registry}]
trustedProxies: [10.0.0.0/8, "::1"]
allowLocalUpstreams: true
tracing: {endpoint: "http://collector.monitoring:4318", sampleRate: 0}
zoneAwareRouting: true
compress: [zstd, gzip]
allowedUpstreams: [auth.example.com, "*.example.org", 192.0.2.0/24]
hostOwners: {"*.shop.example.com": shop}
extraPorts: [{name: internal, port: 81, containerPort: 8081, nodePort: 30070}]
extraArgs: [--endpoint-metrics]
extraEnv: [{name: BROLLY_IDLE_TIMEOUT, value: 75s}]
extraVolumes: [{name: extra, emptyDir: {}}]
extraVolumeMounts: [{name: extra, mountPath: /extra}]
service:
  annotations: {example.com/scheme: internal}
  nodePorts: {http: 30080}
  loadBalancerClass: example.com/balancer
  loadBalancerSourceRanges: [192.0.2.0/24]
  ipFamilyPolicy: PreferDualStack
autoscaling: {enabled: true}
podDisruptionBudget: {maxUnavailable: 25%}
serviceAccount: {name: edge, annotations: {example.com/role: edge}}
networkPolicy: {enabled: true}
grafanaDashboard: {enabled: true, annotations: {grafana_folder: Edge}}
podAnnotations: {example.com/note: "a: b"}
podLabels: {team: edge}
priorityClassName: edge
nodeSelector: {kubernetes.io/os: linux}
tolerations: [{operator: Exists}]
topologySpreadConstraints: [{maxSkew: 2, topologyKey: rack, whenUnsatisfiable: DoNotSchedule}]
admin: {enabled: false}
analytics: {store: clickhouse, sampleRate: 0.5, clickhouse: {secretName: analytics}}
rateLimitStore:
  url: rediss://brolly@valkey.cache:6379/1
  password: {secretName: valkey, secretKey: default}
  tls: {caSecretName: valkey-ca, clientSecretName: valkey-client}
audit: {stampUser: true}
statsd: "[::1]:8125"
publishAddress: [192.0.2.1, "2001:db8::1", edge.example.com]
ingressNginx: {config: {hsts-max-age: 31536000, use-gzip: true, add-headers: default/headers}}
allowSnippets: false
defaultCertificate: default/wildcard
defaultBackend: default/errors
