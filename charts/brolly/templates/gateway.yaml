{{- /* Without Gateway API's CRDs, Brolly creates these objects itself when the CRDs arrive. */}}
{{- if and (.Values.gateway).enabled (not (include "brolly.lacksGatewayKind" (list . "Gateway"))) }}
{{- range (include "brolly.gatewayObjects" . | fromYaml).objects }}
---
{{ toYaml . }}
{{- end }}
{{- end }}
