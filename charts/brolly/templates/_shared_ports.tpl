{{/*
Stops an upgrade that would damage the traffic Service. Without server-side apply, Helm matches a Service's ports by
number alone, so adding UDP port 443 replaces TCP port 443, and removing it removes both.
*/}}
{{- define "brolly.checkSharedPorts" -}}
{{- $live := dict }}
{{- if and .Release.IsUpgrade (not .Values.service.skipPortCheck) }}
{{- $live = lookup "v1" "Service" .Release.Namespace (include "brolly.fullname" .) }}
{{- end }}
{{- $isPatched := not (empty $live) }}
{{- range ($live.metadata).managedFields }}
{{- if and (eq .operation "Apply") (hasPrefix "helm" .manager) }}{{ $isPatched = false }}{{ end }}
{{- end }}

{{- if $isPatched }}
{{- $wanted := (include "brolly.traffic" . | fromYaml).ports }}
{{- range $port := $wanted }}
{{- $old := 0 }}
{{- $new := 0 }}
{{- range $live.spec.ports }}{{ if eq (int .port) (int $port.port) }}{{ $old = add1 $old }}{{ end }}{{ end }}
{{- range $wanted }}{{ if eq (int .port) (int $port.port) }}{{ $new = add1 $new }}{{ end }}{{ end }}
{{- if and (ne $old $new) (eq (max $old $new) 2) }}
{{- fail (printf "this upgrade changes whether the Service has port %d for both TCP and UDP, and Helm's patch would lose one of them. Run it again with `--force --set service.skipPortCheck=true` (with Helm 4, --force-replace)" (int $port.port)) }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
