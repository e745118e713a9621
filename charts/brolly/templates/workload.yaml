{{- $deployment := eq .Values.kind "Deployment" }}
{{- $surge := 1 }}
{{- range (include "brolly.traffic" . | fromYaml).ports }}
{{- /* Two pods cannot share a node's port, so the old one has to go first. */}}
{{- if .hostPort }}{{ $surge = 0 }}{{ end }}
{{- end -}}
apiVersion: apps/v1
kind: {{ .Values.kind }}
metadata:
  {{- include "brolly.metadata" . | nindent 2 }}
spec:
  {{- if and $deployment (not .Values.autoscaling.enabled) }}
  replicas: {{ .Values.replicaCount }}
  {{- end }}
  selector:
    matchLabels:
      {{- include "brolly.selectorLabels" . | nindent 6 }}
  {{ $deployment | ternary "strategy" "updateStrategy" }}:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: {{ $surge }}
      maxUnavailable: {{ sub 1 $surge }}
  # A load balancer takes as long to notice a new pod as to notice one leaving.
  minReadySeconds: {{ include "brolly.drainDelay" . }}
  template:
    {{- include "brolly.pod" . | nindent 4 }}
