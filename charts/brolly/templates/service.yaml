{{- include "brolly.checkSharedPorts" . }}
{{- $service := .Values.service }}
{{- $external := ne $service.type "ClusterIP" -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "brolly.metadata" . | nindent 2 }}
    app.kubernetes.io/component: traffic
  {{- with $service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ $service.type }}
  {{- if $external }}
  externalTrafficPolicy: {{ $service.externalTrafficPolicy }}
  {{- end }}
  {{- if eq $service.type "LoadBalancer" }}
  {{- range $field, $value := pick $service "loadBalancerClass" "loadBalancerSourceRanges" }}
  {{- with $value }}
  {{- dict $field . | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  {{- end }}
  {{- with $service.ipFamilyPolicy }}
  ipFamilyPolicy: {{ . }}
  {{- end }}
  selector:
    {{- include "brolly.selectorLabels" . | nindent 4 }}
  ports:
    {{- range (include "brolly.traffic" . | fromYaml).ports }}
    - name: {{ quote .name }}
      port: {{ .port }}
      {{- with .protocol }}
      protocol: {{ . }}
      {{- end }}
      targetPort: {{ .targetPort | default (get ($service.targetPorts | default dict) .name | default .name | quote) }}
      {{- if and $external .nodePort }}
      nodePort: {{ .nodePort }}
      {{- end }}
    {{- end }}
---
# Apart from the traffic, so that no load balancer exposes it.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "brolly.fullname" . }}-metrics
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "brolly.labels" . | nindent 4 }}
    app.kubernetes.io/component: metrics
spec:
  selector:
    {{- include "brolly.selectorLabels" . | nindent 4 }}
  ports:
    - name: metrics
      port: 9090
      targetPort: metrics
