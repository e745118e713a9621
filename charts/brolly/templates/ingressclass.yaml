{{- if .Values.ingressClass.create }}
apiVersion: networking.k8s.io/v1
kind: IngressClass
metadata:
  name: {{ .Values.ingressClass.name | quote }}
  labels:
    {{- include "brolly.labels" . | nindent 4 }}
spec:
  controller: brolly.dev/ingress-controller
{{- end }}
