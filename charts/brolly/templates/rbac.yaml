{{- define "brolly.rules.serve" -}}
- apiGroups: [brolly.dev]
  resources: [pools, backends, routes]
  verbs: [list, watch]
- apiGroups: [brolly.dev]
  resources: [pools/status, backends/status, routes/status]
  verbs: [patch]
- apiGroups: [networking.k8s.io]
  resources: [ingresses]
  verbs: [list, watch]
{{- if .Values.publishService }}
- apiGroups: [networking.k8s.io]
  resources: [ingresses/status]
  verbs: [patch]
{{- end }}
- apiGroups: [""]
  resources: [services]
  verbs: [list, watch]
- apiGroups: [discovery.k8s.io]
  resources: [endpointslices]
  verbs: [list, watch]
- apiGroups: [events.k8s.io]
  resources: [events]
  verbs: [create, get, patch]
# For heartbeats.
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [get, list, watch]
{{- if .Values.rbac.readSecrets }}
- apiGroups: [""]
  resources: [secrets]
  verbs: [get, list, watch]
{{- end }}
{{- end }}

{{- define "brolly.rules.listen" -}}
- apiGroups: [brolly.dev]
  resources: [listeners]
  verbs: [list, watch]
- apiGroups: [brolly.dev]
  resources: [listeners/status]
  verbs: [patch]
- apiGroups: [networking.k8s.io]
  resources: [ingressclasses]
  verbs: [list, watch]
{{- if .Values.admin.enabled }}
# For logins to the dashboard.
- apiGroups: [authentication.k8s.io]
  resources: [tokenreviews]
  verbs: [create]
{{- end }}
{{- end }}

{{- define "brolly.rules.announce" -}}
# The Events of Listeners, which have no namespace, go here.
- apiGroups: [events.k8s.io]
  resources: [events]
  verbs: [create]
{{- end }}

{{- define "brolly.rules.lead" -}}
# RBAC cannot limit create by name.
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [create]
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [{{ include "brolly.leaseName" . }}]
  verbs: [get, update]
{{- if and .Values.namespaces .Values.publishService }}
# For its own address.
- apiGroups: [""]
  resources: [services]
  verbs: [list, watch]
{{- end }}
{{- end }}

{{- if .Values.rbac.create }}
{{- /* Each grant is a set of rules and the namespace in which they hold; the empty one is the whole cluster. */}}
{{- $grants := list (list "lead" .Release.Namespace) (list "listen" "") }}
{{- if .Values.namespaces }}
{{- $grants = append $grants (list "announce" "default") }}
{{- end }}
{{- range .Values.namespaces | default (list "") }}
{{- $grants = append $grants (list "serve" .) }}
{{- end }}

{{- range $grants }}
{{- $rules := first . }}
{{- $namespace := last . }}
{{- $kind := empty $namespace | ternary "ClusterRole" "Role" }}
{{- $metadata := dict "name" (printf "%s:%s" (include "brolly.clusterName" $) $rules) "labels" (include "brolly.labels" $ | fromYaml) }}
{{- if $namespace }}{{ $metadata = set $metadata "namespace" $namespace }}{{ end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  {{- toYaml $metadata | nindent 2 }}
rules:
  {{- include (print "brolly.rules." $rules) $ | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  {{- toYaml $metadata | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ $metadata.name }}
subjects:
  - kind: ServiceAccount
    name: {{ include "brolly.serviceAccountName" $ }}
    namespace: {{ $.Release.Namespace | quote }}
{{- end }}
{{- end }}
