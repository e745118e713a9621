{{- if .Values.prometheusRule.enabled }}
{{- $ours := printf "job=\"%s-metrics\", namespace=\"%s\"" (include "brolly.fullname" .) .Release.Namespace }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "brolly.metadata" . | nindent 2 }}
    {{- with .Values.prometheusRule.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  {{- .Files.Get "files/alerts.yaml" | replace "job=\"brolly-metrics\"" $ours | fromYaml | toYaml | nindent 2 }}
{{- end }}
