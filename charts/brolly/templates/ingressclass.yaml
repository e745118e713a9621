{{- if .Values.ingressClass.create }}
apiVersion: networking.k8s.io/v1
kind: IngressClass
metadata:
  name: {{ .Values.ingressClass.name | quote }}
  labels:
    {{- include "brolly.labels" . | nindent 4 }}
    brolly.dev/controller-namespace: {{ .Release.Namespace | quote }}
  annotations:
    {{- /* For `brolly explain`. Only the flags that affect routing are listed, because others can hold passwords. */}}
    {{- $names := "ingress-class|classless-ingresses|namespaces|host-owner|allowed-upstreams|allow-local-upstreams|outlier-detection|nginx-configmap|default-certificate|default-backend|allow-snippets|(tcp|udp)-services-configmap|gateway-api|gateway-controller-name|gateway-ports-configmap|shared-gateway" }}
    {{- $flags := list }}
    {{- $needsValue := false }}
    {{- range include "brolly.args" . | fromYamlArray }}
    {{- $isListed := regexMatch (printf "^--(%s)(=|$)" $names) . }}
    {{- if or $isListed (and $needsValue (not (hasPrefix "-" .))) }}{{ $flags = append $flags . }}{{ end }}
    {{- $needsValue = and $isListed (not (contains "=" .)) }}
    {{- end }}
    brolly.dev/settings: {{ toJson $flags | quote }}
    {{- if .Values.ingressClass.default }}
    ingressclass.kubernetes.io/is-default-class: "true"
    {{- end }}
spec:
  controller: brolly.dev/ingress-controller
{{- if and .Values.rbac.create .Values.rbac.settingsReaders }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "brolly.clusterName" . }}:settings
  labels:
    {{- include "brolly.labels" . | nindent 4 }}
rules:
  - apiGroups: [networking.k8s.io]
    resources: [ingressclasses]
    resourceNames: [{{ .Values.ingressClass.name | quote }}]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ include "brolly.clusterName" . }}:settings
  labels:
    {{- include "brolly.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ include "brolly.clusterName" . }}:settings
subjects:
  {{- range .Values.rbac.settingsReaders }}
  - apiGroup: rbac.authorization.k8s.io
    kind: Group
    name: {{ quote . }}
  {{- end }}
{{- end }}
{{- end }}
