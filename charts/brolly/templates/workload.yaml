{{- $deployment := eq .Values.kind "Deployment" }}
{{- $surge := 1 }}
{{- range (include "brolly.traffic" . | fromYaml).ports }}
{{- /* Two pods cannot share a node's port, so the old one has to go first. */}}
{{- if .hostPort }}{{ $surge = 0 }}{{ end }}
{{- end -}}
apiVersion: apps/v1
kind: {{ include "brolly.kind" . }}
metadata:
  {{- include "brolly.metadata" . | nindent 2 }}
spec:
  {{- if and $deployment (not .Values.autoscaling.enabled) }}
  replicas: {{ .Values.replicaCount }}
  {{- end }}
  selector:
    matchLabels:
      {{- include "brolly.selectorLabels" . | nindent 6 }}
  {{- if include "brolly.persistent" . }}
  serviceName: {{ include "brolly.fullname" . }}-metrics
  # Pods start together. An upgrade still replaces them one at a time.
  podManagementPolicy: Parallel
  volumeClaimTemplates:
    - metadata:
        name: analytics
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.analytics.persistence.storageClassName }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ .Values.analytics.persistence.size | default "1Gi" }}
  {{- else }}
  {{ $deployment | ternary "strategy" "updateStrategy" }}:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: {{ $surge }}
      maxUnavailable: {{ sub 1 $surge }}
  {{- end }}
  # A load balancer takes as long to notice a new pod as to notice one leaving.
  minReadySeconds: {{ include "brolly.drainDelay" . }}
  template:
    {{- include "brolly.pod" . | nindent 4 }}
