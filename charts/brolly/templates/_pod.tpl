{{/* Every port that takes traffic, as a YAML map whose `ports` is a list. */}}
{{- define "brolly.traffic" -}}
ports:
  {{- range $name, $containerPort := dict "http" 8080 "https" 8443 }}
  - name: {{ $name }}
    containerPort: {{ $containerPort }}
    port: {{ get $.Values.service.ports $name }}
    nodePort: {{ get $.Values.service.nodePorts $name }}
    hostPort: {{ get $.Values.hostPorts $name }}
  {{- end }}
  {{- with .Values.http3 }}
  {{- if .enabled }}
  - name: http3
    protocol: UDP
    containerPort: 8443
    {{- /* An upgrade with Helm 3 leaves this port out of the container, so the Service cannot rely on its name. */}}
    targetPort: 8443
    port: {{ .port | default $.Values.service.ports.https }}
    nodePort: {{ .nodePort | default $.Values.service.nodePorts.https }}
    hostPort: {{ if $.Values.hostPorts.https }}{{ .port | default $.Values.hostPorts.https }}{{ else }}0{{ end }}
  {{- end }}
  {{- end }}
  {{- range .Values.extraPorts }}
  - {{ toJson . }}
  {{- end }}
  {{- range (include "brolly.streams" . | fromYaml).protocols }}
  {{- range .ports }}
  - {{ toJson . }}
  {{- end }}
  {{- end }}
{{- end }}

{{- define "brolly.image" -}}
{{- with .Values.image }}
{{- $tag := kindIs "float64" .tag | ternary (int64 .tag) .tag | default $.Chart.AppVersion }}
{{- .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ $tag }}{{ end }}
{{- end }}
{{- end }}

{{/* A cloud load balancer's health check takes about 25 seconds to notice that a node has no pod left. */}}
{{- define "brolly.drainDelay" -}}
{{- $types := list .Values.service.type ((include "brolly.gateway" . | fromYaml).service).type }}
{{- $auto := has "LoadBalancer" $types | ternary 30 5 }}
{{- eq (toString .Values.drain.delaySeconds) "auto" | ternary $auto .Values.drain.delaySeconds }}
{{- end }}

{{- define "brolly.args" -}}
- run
- --ingress-class={{ prepend .Values.ingressClass.extra .Values.ingressClass.name | join "," }}
{{- with .Values.ingressClass.classless }}
- --classless-ingresses={{ . }}
{{- end }}
{{- if .Values.publishAddress }}
- {{ printf "--publish-address=%s" (join "," .Values.publishAddress) | quote }}
{{- else if .Values.publishService }}
- --publish-service={{ .Release.Namespace }}/{{ include "brolly.fullname" . }}
{{- end }}
{{- if and .Values.ingressClass.takeOver (or .Values.publishAddress .Values.publishService) }}
- --take-over={{ join "," .Values.ingressClass.takeOver }}
{{- end }}
{{- with include "brolly.gatewayArgs" . }}
{{ . }}
{{- end }}
{{- with include "brolly.nginxConfigMap" . }}
- --nginx-configmap={{ . }}
{{- end }}
{{- if eq (toString .Values.allowSnippets) "false" }}
- --allow-snippets=false
{{- end }}
{{- range (include "brolly.streams" . | fromYaml).protocols }}
- --{{ .protocol }}-services-configmap={{ .configMap }}
{{- end }}
{{- with .Values.defaultCertificate }}
- --default-certificate={{ . }}
{{- end }}
{{- with .Values.defaultBackend }}
- --default-backend={{ . }}
{{- end }}
- --lease-name={{ include "brolly.leaseName" . }}
- --log-level={{ .Values.logLevel | default "off" }}
- --access-log={{ .Values.accessLog | ternary "json" "off" }}
- --drain-delay={{ include "brolly.drainDelay" . }}s
- --drain-timeout={{ .Values.drain.timeoutSeconds }}s
{{- with .Values.workers }}
- --workers={{ . }}
{{- end }}
{{- with .Values.namespaces }}
- --namespaces={{ join "," . }}
{{- end }}
{{- with .Values.trustedProxies }}
- {{ printf "--trusted-proxies=%s" (join "," .) | quote }}
{{- end }}
{{- range $host, $namespace := .Values.hostOwners }}
- {{ printf "--host-owner=%s=%s" $host $namespace | quote }}
{{- end }}
{{- with .Values.allowedUpstreams }}
- {{ printf "--allowed-upstreams=%s" (join "," .) | quote }}
{{- end }}
{{- if (.Values.http3).enabled }}
- --http3
{{- with .Values.http3.port }}
- --http3-public-port={{ . }}
{{- end }}
{{- end }}
{{- with .Values.compress }}
- --compress={{ join "," . }}
{{- end }}
{{- with .Values.tracing }}
{{- with .endpoint }}
- {{ printf "--otlp-endpoint=%s" . | quote }}
{{- end }}
{{- if not (kindIs "invalid" .sampleRate) }}
- --otlp-sample-rate={{ .sampleRate }}
{{- end }}
{{- end }}
{{- if eq (toString .Values.outlierDetection) "false" }}
- --outlier-detection=false
{{- end }}
{{- if .Values.allowLocalUpstreams }}
- --allow-local-upstreams
{{- end }}
{{- if not .Values.admin.enabled }}
- --admin=off
{{- end }}
{{- with .Values.analytics }}
{{- /* YAML reads a bare off as false. */}}
{{- if ne (toString .store) "clickhouse" }}
{{- $folder := empty (include "brolly.persistent" $) | ternary "/tmp" "/var/lib/brolly" }}
- --analytics={{ eq (toString .store) "sqlite" | ternary (printf "sqlite:%s/analytics.db" $folder) "off" }}
{{- end }}
- --analytics-sample-rate={{ .sampleRate }}
- --analytics-retention={{ .retention }}
- --analytics-max-size={{ .maxSize }}
{{- end }}
{{- with .Values.statsd }}
- {{ printf "--statsd=%s" . | quote }}
{{- end }}
{{- range concat (include "brolly.rateLimitStore" . | fromYaml).args (.Values.extraArgs | default list) }}
- {{ quote . }}
{{- end }}
{{- end }}

{{- define "brolly.container" -}}
name: brolly
image: {{ include "brolly.image" . | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
args:
  {{- include "brolly.args" . | nindent 2 }}
ports:
  {{- range (include "brolly.traffic" . | fromYaml).ports }}
  - name: {{ quote .name }}
    containerPort: {{ .containerPort }}
    {{- with .protocol }}
    protocol: {{ . }}
    {{- end }}
    {{- with .hostPort }}
    hostPort: {{ . }}
    {{- end }}
  {{- end }}
  - name: metrics
    containerPort: 9090
  - name: peers
    containerPort: {{ include "brolly.fleetPort" . }}
livenessProbe:
  httpGet: {path: /healthz, port: metrics}
  periodSeconds: 10
  timeoutSeconds: 5
readinessProbe:
  httpGet: {path: /readyz, port: metrics}
  periodSeconds: 2
  timeoutSeconds: 5
volumeMounts:
  - {name: tmp, mountPath: /tmp}
  {{- if include "brolly.persistent" . }}
  - {name: analytics, mountPath: /var/lib/brolly}
  {{- end }}
  {{- with concat (include "brolly.rateLimitStore" . | fromYaml).mounts (.Values.extraVolumeMounts | default list) }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- $env := concat (include "brolly.fleetEnv" . | fromYaml).env (.Values.extraEnv | default list) }}
{{- if .Values.zoneAwareRouting }}
{{- $env = append $env (dict "name" "BROLLY_NODE_NAME" "valueFrom" (dict "fieldRef" (dict "fieldPath" "spec.nodeName"))) }}
{{- end }}
{{- if eq (toString .Values.analytics.store) "clickhouse" }}
{{- $name := required "analytics.store=clickhouse needs analytics.clickhouse.secretName" .Values.analytics.clickhouse.secretName }}
{{- $secret := dict "secretKeyRef" (dict "name" $name "key" .Values.analytics.clickhouse.secretKey) }}
{{- $env = append $env (dict "name" "BROLLY_ANALYTICS" "valueFrom" $secret) }}
{{- end }}
{{- range $field, $value := dict "env" $env "resources" .Values.resources "securityContext" .Values.securityContext }}
{{- with $value }}
{{ dict $field . | toYaml }}
{{- end }}
{{- end }}
{{- end }}

{{- define "brolly.pod" -}}
metadata:
  labels:
    {{- merge (include "brolly.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 4 }}
    {{- with include "brolly.viewer" . }}
    brolly.dev/viewer: {{ . }}
    {{- end }}
  {{- with .Values.podAnnotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  serviceAccountName: {{ include "brolly.serviceAccountName" . }}
  # A Service named brolly would otherwise set BROLLY_* variables, which is where flags are read from.
  enableServiceLinks: false
  terminationGracePeriodSeconds: {{ add (include "brolly.drainDelay" .) .Values.drain.timeoutSeconds 5 }}
  containers:
    - {{ include "brolly.container" . | indent 6 | trim }}
  volumes:
    - name: tmp
      emptyDir: {}
    {{- with concat (include "brolly.rateLimitStore" . | fromYaml).volumes (.Values.extraVolumes | default list) }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  {{- $passed := pick .Values "affinity" "imagePullSecrets" "nodeSelector" "priorityClassName" "tolerations" "topologySpreadConstraints" }}
  {{- range $field, $value := set $passed "securityContext" (include "brolly.podSecurityContext" . | fromYaml) }}
  {{- with $value }}
  {{- dict $field . | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  {{- if and (eq .Values.kind "Deployment") (not .Values.topologySpreadConstraints) }}
  topologySpreadConstraints:
    {{- range list "topology.kubernetes.io/zone" "kubernetes.io/hostname" }}
    - topologyKey: {{ . }}
      maxSkew: 1
      whenUnsatisfiable: ScheduleAnyway
      matchLabelKeys: [{{ empty (include "brolly.persistent" $) | ternary "pod-template-hash" "controller-revision-hash" }}]
      labelSelector:
        matchLabels:
          {{- include "brolly.selectorLabels" $ | nindent 10 }}
    {{- end }}
  {{- end }}
{{- end }}
