{{- if not (.Values.fleet | default dict).existingSecret -}}
# The key with which the replicas authenticate each other. The first replica writes a random one here.
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "brolly.fleetSecret" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "brolly.labels" . | nindent 4 }}
type: Opaque
{{- end }}
