{{- /* What `brolly explain`, `status`, `top` and `dashboard` need. The chart binds the first two Roles to nobody. */}}
{{- if and .Values.admin.enabled .Values.rbac.create }}
{{- $name := include "brolly.fullname" . }}
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}-connect
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "brolly.labels" . | nindent 4 }}
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list]
  - apiGroups: [""]
    resources: [pods/portforward]
    verbs: [get, create]
{{- with include "brolly.viewer" . }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ . }}-login
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "brolly.labels" $ | nindent 4 }}
rules:
  - apiGroups: [""]
    resources: [serviceaccounts/token]
    resourceNames: [{{ . }}]
    verbs: [create]
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ . }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "brolly.labels" $ | nindent 4 }}
automountServiceAccountToken: false
{{- end }}
{{- end }}

{{- /* The viewer may read the objects that Brolly serves, where Brolly serves them. "" means the whole cluster. */}}
{{- with $viewer := include "brolly.viewer" . }}
{{- range $namespace := prepend ($.Values.namespaces | default list) "" | uniq }}
{{- $kind := empty $namespace | ternary "ClusterRole" "Role" }}
{{- $metadata := dict "name" (printf "%s:viewer" (include "brolly.clusterName" $)) "labels" (include "brolly.labels" $ | fromYaml) }}
{{- if $namespace }}{{ $metadata = set $metadata "namespace" $namespace }}{{ end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  {{- toYaml $metadata | nindent 2 }}
rules:
  {{- if not $namespace }}
  - apiGroups: [brolly.dev]
    resources: [listeners]
    verbs: [get, list]
  {{- if ($.Values.gateway).enabled }}
  - apiGroups: [gateway.networking.k8s.io]
    resources: [gatewayclasses]
    verbs: [get, list]
  {{- end }}
  {{- end }}
  {{- if or $namespace (not $.Values.namespaces) }}
  - apiGroups: [brolly.dev]
    resources: [pools, backends, routes]
    verbs: [get, list]
  - apiGroups: [networking.k8s.io]
    resources: [ingresses]
    verbs: [get, list]
  {{- if ($.Values.gateway).enabled }}
  - apiGroups: [brolly.dev]
    resources: [filtersets]
    verbs: [get, list]
  - apiGroups: [gateway.networking.k8s.io]
    resources: [gateways, listenersets, httproutes, grpcroutes, tlsroutes, tcproutes, udproutes, backendtlspolicies]
    verbs: [get, list]
  {{- end }}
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
    name: {{ $viewer }}
    namespace: {{ $.Release.Namespace | quote }}
{{- end }}
{{- end }}
