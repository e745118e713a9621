{{/* Gateway API. These templates must work without their values, as after `helm upgrade --reuse-values`. */}}

{{/* A YAML map of the value `gateway` with its defaults filled in, or nothing if Gateway API is off. */}}
{{- define "brolly.gateway" -}}
{{- if (.Values.gateway).enabled }}
{{- $gateway := deepCopy .Values.gateway }}
{{- $class := $gateway.className | default .Values.ingressClass.name }}
{{- $suffix := eq $class "brolly" | ternary "" (print "-" $class) }}
{{- $shared := dict "name" (include "brolly.fullname" .) "namespaces" (dict "from" "All") }}
{{- $service := dict "type" "LoadBalancer" "externalTrafficPolicy" "Local" }}
{{- $defaults := dict "className" $class "controllerName" (print "brolly.dev/gateway-controller" $suffix) "service" $service "shared" $shared }}
{{- merge $gateway $defaults | toYaml }}
{{- end }}
{{- end }}

{{- define "brolly.gatewayPortsName" -}}
{{ include "brolly.fullname" . }}-gateway-ports
{{- end }}

{{/*
"true" if Helm is connected to a cluster that does not have this kind. `helm template` cannot know, and assumes that it
is installed. Takes a list of the context and the kind.
*/}}
{{- define "brolly.lacksGatewayKind" -}}
{{- if not ((first .).Capabilities.APIVersions.Has (print "gateway.networking.k8s.io/v1/" (last .))) }}
{{- if lookup "v1" "Service" "default" "kubernetes" }}true{{ end }}
{{- end }}
{{- end }}

{{/* The GatewayClass and the shared Gateway, as a YAML map whose `objects` is a list. */}}
{{- define "brolly.gatewayObjects" -}}
objects:
{{- with include "brolly.gateway" . | fromYaml }}
  {{- if ne (toString .createClass) "false" }}
  - apiVersion: gateway.networking.k8s.io/v1
    kind: GatewayClass
    metadata:
      name: {{ quote .className }}
      labels:
        {{- include "brolly.labels" $ | nindent 8 }}
    spec:
      controllerName: {{ quote .controllerName }}
  {{- end }}
  {{- if .shared.enabled }}
  {{- if and $.Values.namespaces (not (has $.Release.Namespace $.Values.namespaces)) }}
  {{- fail (printf "gateway.shared.enabled needs %s in namespaces, because the shared Gateway is there" $.Release.Namespace) }}
  {{- end }}
  {{- $allowed := dict "namespaces" .shared.namespaces }}
  - apiVersion: gateway.networking.k8s.io/v1
    kind: Gateway
    metadata:
      name: {{ quote .shared.name }}
      namespace: {{ quote $.Release.Namespace }}
      labels:
        {{- include "brolly.labels" $ | nindent 8 }}
      {{- with .shared.annotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      gatewayClassName: {{ quote .className }}
      {{- /* A release of Gateway API without ListenerSets does not have this field. */}}
      {{- if or (include "brolly.lacksGatewayKind" (list $ "Gateway")) (not (include "brolly.lacksGatewayKind" (list $ "ListenerSet"))) }}
      allowedListeners: {{ toJson $allowed }}
      {{- end }}
      listeners:
        - {name: http, protocol: HTTP, port: {{ $.Values.service.ports.http }}, allowedRoutes: {{ toJson $allowed }}}
        {{- range .shared.listeners }}
        - {{ merge . (dict "protocol" "HTTPS" "port" $.Values.service.ports.https "allowedRoutes" $allowed) | toJson }}
        {{- end }}
  {{- end }}
{{- end }}
{{- end }}

{{- define "brolly.gatewayArgs" -}}
{{- with include "brolly.gateway" . | fromYaml -}}
- --gateway-api
- --gateway-controller-name={{ .controllerName }}
- --gateway-ports-configmap={{ $.Release.Namespace }}/{{ include "brolly.gatewayPortsName" $ }}
- --gateway-pods-service={{ $.Release.Namespace }}/{{ include "brolly.fullname" $ }}
- --gateway-service-type={{ .service.type }}
- --gateway-traffic-policy={{ .service.externalTrafficPolicy }}
{{- with .service.loadBalancerClass }}
- {{ printf "--gateway-load-balancer-class=%s" . | quote }}
{{- end }}
{{- with .service.loadBalancerSourceRanges }}
- {{ printf "--gateway-source-ranges=%s" (join "," .) | quote }}
{{- end }}
{{- range $name, $value := .service.annotations }}
- {{ printf "--gateway-service-annotation=%s=%s" $name $value | quote }}
{{- end }}
{{- if .shared.enabled }}
- --shared-gateway={{ $.Release.Namespace }}/{{ .shared.name }}
{{- end }}
{{- /* Helm cannot create these before their CRDs exist. The annotations let the next `helm upgrade` adopt them. */}}
{{- if include "brolly.lacksGatewayKind" (list $ "Gateway") }}
{{- $owner := dict "meta.helm.sh/release-name" $.Release.Name "meta.helm.sh/release-namespace" $.Release.Namespace }}
{{- range (include "brolly.gatewayObjects" $ | fromYaml).objects }}
- {{ merge . (dict "metadata" (dict "annotations" $owner)) | toJson | printf "--gateway-create=%s" | quote }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}

{{/* The rules that Gateway API adds in each served namespace. */}}
{{- define "brolly.rules.gateways" -}}
- apiGroups: [gateway.networking.k8s.io]
  resources: [gateways, listenersets, httproutes, grpcroutes, tlsroutes, tcproutes, udproutes, backendtlspolicies, referencegrants]
  verbs: [list, watch]
- apiGroups: [gateway.networking.k8s.io]
  resources:
    {{- range list "gateways" "listenersets" "httproutes" "grpcroutes" "tlsroutes" "tcproutes" "udproutes" "backendtlspolicies" }}
    - {{ . }}/status
    {{- end }}
  verbs: [patch]
- apiGroups: [brolly.dev]
  resources: [filtersets]
  verbs: [list, watch]
- apiGroups: [brolly.dev]
  resources: [filtersets/status]
  verbs: [patch]
# For the Service of each Gateway.
- apiGroups: [""]
  resources: [services]
  verbs: [get, create, patch, delete]
- apiGroups: [discovery.k8s.io]
  resources: [endpointslices]
  verbs: [create, patch, delete]
{{- end }}

{{- define "brolly.rules.gateway-classes" -}}
- apiGroups: [gateway.networking.k8s.io]
  resources: [gatewayclasses]
  verbs: [list, watch]
- apiGroups: [gateway.networking.k8s.io]
  resources: [gatewayclasses/status]
  verbs: [patch]
# For the selectors in allowedRoutes and allowedListeners.
- apiGroups: [""]
  resources: [namespaces]
  verbs: [list, watch]
{{- include "brolly.rules.createGatewayObject" (list . "GatewayClass" "gatewayclasses") }}
{{- end }}

{{- define "brolly.rules.gateway-ports" -}}
# RBAC cannot limit create by name.
- apiGroups: [""]
  resources: [configmaps]
  verbs: [create]
- apiGroups: [""]
  resources: [configmaps]
  resourceNames: [{{ include "brolly.gatewayPortsName" . }}]
  verbs: [update]
{{- include "brolly.rules.createGatewayObject" (list . "Gateway" "gateways") }}
{{- end }}

{{/* The rule for --gateway-create. Takes a list of the context, a kind and its resource. */}}
{{- define "brolly.rules.createGatewayObject" -}}
{{- if include "brolly.lacksGatewayKind" (list (first .) "Gateway") }}
{{- range (include "brolly.gatewayObjects" (first .) | fromYaml).objects }}
{{- if eq .kind (index $ 1) }}
- apiGroups: [gateway.networking.k8s.io]
  resources: [{{ last $ }}]
  resourceNames: [{{ quote .metadata.name }}]
  verbs: [get, create, patch]
{{- end }}
{{- end }}
{{- end }}
{{- end }}
