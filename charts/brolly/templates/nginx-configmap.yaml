{{- if and (include "brolly.nginxConfigMap" .) (not .Values.ingressNginx.configMap) }}
{{- $data := dict }}
{{- range $key, $value := .Values.ingressNginx.config }}
{{- /* toString would write 31536000 as 3.1536e+07. */}}
{{- $_ := set $data $key (kindIs "string" $value | ternary $value (toJson $value)) }}
{{- end }}
{{- range $key, $value := dict "add-headers" "addHeaders" "proxy-set-headers" "proxySetHeaders" }}
{{- with get $.Values.ingressNginx $value }}
{{- if hasKey $data $key }}{{ fail (printf "set either ingressNginx.%s or ingressNginx.config.%s, not both" $value $key) }}{{ end }}
{{- $name := printf "%s-%s" (include "brolly.fullname" $) $key }}
{{- $_ := set $data $key (printf "%s/%s" $.Release.Namespace $name) }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "brolly.labels" $ | nindent 4 }}
data:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}
---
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
