{{- /* Draining a node leaves a DaemonSet's pods alone, so a budget would have nothing to do. */}}
{{- if and .Values.podDisruptionBudget.enabled (eq .Values.kind "Deployment") }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "brolly.metadata" . | nindent 2 }}
spec:
  maxUnavailable: {{ .Values.podDisruptionBudget.maxUnavailable }}
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "brolly.selectorLabels" . | nindent 6 }}
{{- end }}
