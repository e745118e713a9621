{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "brolly.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "brolly.selectorLabels" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        {{- range (include "brolly.traffic" . | fromYaml).ports }}
        - port: {{ .containerPort }}
          {{- with .protocol }}
          protocol: {{ . }}
          {{- end }}
        {{- end }}
        {{- if (.Values.gateway).enabled }}
        # The ports that Brolly gives to Gateways.
        - {protocol: TCP, port: 20000, endPort: 29999}
        - {protocol: UDP, port: 20000, endPort: 29999}
        {{- end }}
    {{- $replicas := list (dict "podSelector" (dict "matchLabels" (include "brolly.selectorLabels" . | fromYaml))) }}
    {{- $peerPort := list (dict "port" (int (include "brolly.fleetPort" .))) }}
    {{- list (dict "ports" $peerPort "from" $replicas) | toYaml | nindent 4 }}
    {{- /* A rule with no peers would admit everyone. */}}
    {{- with .Values.networkPolicy.metricsFrom }}
    - ports:
        - port: 9090
      from:
        {{- toYaml . | nindent 8 }}
    {{- end }}
  egress:
    {{- .Values.networkPolicy.egress | default (list dict) | toYaml | nindent 4 }}
    {{- if .Values.networkPolicy.egress }}
    {{- list (dict "ports" $peerPort "to" $replicas) | toYaml | nindent 4 }}
    {{- end }}
{{- end }}
