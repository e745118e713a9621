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
{{- if or .Values.publishService .Values.publishAddress }}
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
{{- if ne (toString .Values.rbac.readConfigMaps) "false" }}
- apiGroups: [""]
  resources: [configmaps]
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
{{- if .Values.zoneAwareRouting }}
# For the zone of its own Node.
- apiGroups: [""]
  resources: [nodes]
  verbs: [get]
{{- end }}
{{- if .Values.admin.enabled }}
# For logins to the dashboard.
- apiGroups: [authentication.k8s.io]
  resources: [tokenreviews]
  verbs: [create]
{{- if not .Values.namespaces }}
# To find the namespaces in which a dashboard user may have permissions.
- apiGroups: [rbac.authorization.k8s.io]
  resources: [rolebindings]
  verbs: [list]
{{- end }}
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
# The key that the replicas share.
- apiGroups: [""]
  resources: [secrets]
  resourceNames: [{{ include "brolly.fleetSecret" . | quote }}]
  verbs: [list, watch{{ if not (.Values.fleet | default dict).existingSecret }}, patch{{ end }}]
{{- if .Values.namespaces }}
# For its own address, and to find the other replicas.
- apiGroups: [""]
  resources: [services]
  verbs: [list, watch]
- apiGroups: [discovery.k8s.io]
  resources: [endpointslices]
  verbs: [list, watch]
{{- end }}
{{- end }}

{{- if .Values.rbac.create }}
{{- /* A grant is the name of a set of rules, and the namespace in which they apply. "" means the whole cluster. */}}
{{- $grants := list (list "lead" .Release.Namespace) (list "listen" "") }}
{{- if .Values.namespaces }}
{{- $grants = append $grants (list "announce" "default") }}
{{- end }}
{{- range .Values.namespaces | default (list "") }}
{{- $grants = append $grants (list "serve" .) }}
{{- end }}
{{- if (.Values.gateway).enabled }}
{{- $grants = concat $grants (list (list "gateway-ports" .Release.Namespace) (list "gateway-classes" "")) }}
{{- range .Values.namespaces | default (list "") }}
{{- $grants = append $grants (list "gateways" .) }}
{{- end }}
{{- end }}

{{- /* The rules for the objects that flags name, by namespace. In a served namespace, Brolly can read them already. */}}
{{- $flagRules := dict }}
{{- range (include "brolly.flagObjects" . | fromYaml).reads }}
{{- $switch := get (dict "secrets" "readSecrets" "configmaps" "readConfigMaps") .resource }}
{{- if eq (toString (get $.Values.rbac $switch)) "false" }}
{{- fail (printf "rbac.%s is false, but other values need Brolly to read %s %s" $switch .resource .object) }}
{{- end }}
{{- $namespace := first (splitList "/" .object) }}
{{- if and $.Values.namespaces (not (has $namespace $.Values.namespaces)) }}
{{- $rule := dict "apiGroups" (list (.group | default "")) "resources" (list .resource) "verbs" (list "get" "list" "watch") }}
{{- with last (splitList "/" .object) }}{{ $rule = set $rule "resourceNames" (list .) }}{{ end }}
{{- $_ := set $flagRules $namespace (append (get $flagRules $namespace | default list) $rule | uniq) }}
{{- $grants = append $grants (list "flags" $namespace) | uniq }}
{{- end }}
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
  {{- if eq $rules "flags" }}
  {{- get $flagRules $namespace | toYaml | nindent 2 }}
  {{- else }}
  {{- include (print "brolly.rules." $rules) $ | nindent 2 }}
  {{- end }}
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
