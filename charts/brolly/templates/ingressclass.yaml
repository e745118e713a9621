{{- if .Values.ingressClass.create }}
apiVersion: networking.k8s.io/v1
kind: IngressClass
metadata:
  name: {{ .Values.ingressClass.name | quote }}
  labels:
    {{- include "brolly.labels" . | nindent 4 }}
    brolly.dev/controller-namespace: {{ .Release.Namespace | quote }}
  {{- if .Values.ingressClass.default }}
  annotations:
    ingressclass.kubernetes.io/is-default-class: "true"
  {{- end }}
spec:
  controller: brolly.dev/ingress-controller
{{- end }}
