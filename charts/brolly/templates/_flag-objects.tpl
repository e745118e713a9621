{{/*
The objects that Brolly's flags name. After `helm upgrade --reuse-values`, a value that the previous chart did not have
is absent, so these templates must work without it.
*/}}

{{/* NAMESPACE/NAME of the ConfigMap with ingress-nginx's settings, or nothing if compatibility mode is off. */}}
{{- define "brolly.nginxConfigMap" -}}
{{- with .Values.ingressNginx }}
{{- if and .configMap .config }}
{{- fail "set either ingressNginx.configMap or ingressNginx.config, not both" }}
{{- else if and .configMap (or .addHeaders .proxySetHeaders) }}
{{- fail "ingressNginx.addHeaders and ingressNginx.proxySetHeaders cannot be used with ingressNginx.configMap" }}
{{- else if .configMap }}
{{- .configMap }}
{{- else if or .enabled .config .addHeaders .proxySetHeaders }}
{{- $.Release.Namespace }}/{{ include "brolly.fullname" $ }}-nginx
{{- end }}
{{- end }}
{{- end }}

{{/*
What Brolly must read because a flag names it, as a YAML map whose `reads` is a list. `object` is NAMESPACE/NAME, and an
empty name means every object in the namespace. If `namespaces` is set, rbac.yaml grants these in the other namespaces.
*/}}
{{- define "brolly.flagObjects" -}}
reads:
  {{- with include "brolly.nginxConfigMap" . }}
  {{- if $.Values.ingressNginx.configMap }}
  {{- /* The keys add-headers and proxy-set-headers name further ConfigMaps, which the chart cannot know. */}}
  - {resource: configmaps, object: "{{ dir . }}/"}
  {{- else }}
  - {resource: configmaps, object: {{ quote . }}}
  {{- range $key, $value := dict "add-headers" "addHeaders" "proxy-set-headers" "proxySetHeaders" }}
  {{- if get $.Values.ingressNginx $value }}
  - {resource: configmaps, object: "{{ $.Release.Namespace }}/{{ include "brolly.fullname" $ }}-{{ $key }}"}
  {{- end }}
  {{- end }}
  {{- range pick ($.Values.ingressNginx.config | default dict) "add-headers" "proxy-set-headers" }}
  {{- if regexMatch "^[-a-z0-9]+/[-.a-z0-9]+$" (toString .) }}
  - {resource: configmaps, object: {{ quote . }}}
  {{- end }}
  {{- end }}
  {{- end }}
  {{- end }}
  {{- range (include "brolly.streams" . | fromYaml).protocols }}
  - {resource: configmaps, object: {{ quote .configMap }}}
  {{- end }}
  {{- if (.Values.gateway).enabled }}
  - {resource: configmaps, object: "{{ .Release.Namespace }}/{{ include "brolly.gatewayPortsName" . }}"}
  - {resource: services, object: "{{ .Release.Namespace }}/{{ include "brolly.fullname" . }}"}
  - {resource: endpointslices, group: discovery.k8s.io, object: "{{ .Release.Namespace }}/"}
  {{- end }}
  {{- with .Values.defaultCertificate }}
  - {resource: secrets, object: {{ quote . }}}
  {{- end }}
  {{- with .Values.defaultBackend }}
  - {resource: services, object: "{{ dir . }}/"}
  - {resource: endpointslices, group: discovery.k8s.io, object: "{{ dir . }}/"}
  {{- end }}
{{- end }}
