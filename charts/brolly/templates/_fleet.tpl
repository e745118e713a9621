{{/* What joins the replicas. These templates must work without the value `fleet`, as after `helm upgrade --reuse-values`. */}}

{{- define "brolly.fleetPort" -}}
{{ (.Values.fleet | default dict).port | default 10290 }}
{{- end }}

{{- define "brolly.fleetSecret" -}}
{{ (.Values.fleet | default dict).existingSecret | default (printf "%s-fleet" (include "brolly.fullname" .)) }}
{{- end }}

{{/* A YAML map whose `env` is a list. Variables and not arguments, because an older image ignores those that it does not know. */}}
{{- define "brolly.fleetEnv" -}}
{{- range (include "brolly.traffic" . | fromYaml).ports }}
{{- if and (eq (int .containerPort) (int (include "brolly.fleetPort" $))) (ne (toString .protocol) "UDP") }}
{{- fail (printf "the port %v is both %s and fleet.port; change one of them" .containerPort .name) }}
{{- end }}
{{- end }}
env:
  - {name: BROLLY_REPLICA_NAME, valueFrom: {fieldRef: {apiVersion: v1, fieldPath: metadata.name}}}
  - {name: BROLLY_FLEET_SERVICE, value: "{{ .Release.Namespace }}/{{ include "brolly.fullname" . }}"}
  - {name: BROLLY_FLEET_SECRET, value: {{ include "brolly.fleetSecret" . | quote }}}
  - {name: BROLLY_FLEET_LISTEN, value: ":{{ include "brolly.fleetPort" . }}"}
{{- end }}
