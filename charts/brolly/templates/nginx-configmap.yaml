{{- if and (include "brolly.nginxConfigMap" .) (not .Values.ingressNginx.configMap) }}
{{- $data := dict }}
{{- range $key, $value := .Values.ingressNginx.config }}
{{- /* toString would write 31536000 as 3.1536e+07. */}}
{{- $_ := set $data $key (kindIs "string" $value | ternary $value (toJson $value)) }}
{{- end -}}
# Brolly follows this ConfigMap, so a change needs no restart of the pods.
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "brolly.nginxConfigMap" . | base }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "brolly.labels" . | nindent 4 }}
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}
