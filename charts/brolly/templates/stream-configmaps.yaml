{{- range (include "brolly.streams" . | fromYaml).protocols }}
{{- if .data }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ base .configMap }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "brolly.labels" $ | nindent 4 }}
data:
  {{- toYaml .data | nindent 2 }}
{{- end }}
{{- end }}
