{{/* "true" if each pod keeps its SQLite file on a persistent volume, and empty otherwise. */}}
{{- define "brolly.persistent" -}}
{{- if dig "persistence" "enabled" false .Values.analytics }}
{{- if ne .Values.kind "Deployment" }}{{ fail "analytics.persistence cannot be used with kind: DaemonSet. Use analytics.store: clickhouse" }}{{ end }}
{{- if ne (toString .Values.analytics.store) "sqlite" }}{{ fail "analytics.persistence needs analytics.store: sqlite" }}{{ end }}
{{- true }}
{{- end }}
{{- end }}

{{/* Only a StatefulSet gives each pod a volume that outlives the pod. */}}
{{- define "brolly.kind" -}}
{{- if include "brolly.persistent" . }}StatefulSet{{ else }}{{ .Values.kind }}{{ end }}
{{- end }}

{{/* The flags, volumes and mounts for the rate limit store, as a YAML map of three lists. */}}
{{- define "brolly.rateLimitStore" -}}
{{- $store := .Values.rateLimitStore | default dict }}
{{- $args := list }}
{{- $volumes := list }}
{{- $mounts := list }}
{{- with $store.url }}
{{- if regexMatch "://[^@]*:.*@" . }}{{ fail "rateLimitStore.url must not contain a password. Put the password in a Secret, and set rateLimitStore.password.secretName" }}{{ end }}
{{- $args = append $args (printf "--rate-limit-store=%s" .) }}
{{- with $store.timeout }}{{ $args = append $args (printf "--rate-limit-store-timeout=%s" .) }}{{ end }}
{{- with $store.prefix }}{{ $args = append $args (printf "--rate-limit-store-prefix=%s" .) }}{{ end }}
{{- end }}
{{- $secrets := list
  (list "password" (dig "password" "secretName" "" $store) (dict "password" (dig "password" "secretKey" "password" $store)))
  (list "ca" (dig "tls" "caSecretName" "" $store) (dict "ca" "ca.crt"))
  (list "client" (dig "tls" "clientSecretName" "" $store) (dict "cert" "tls.crt" "key" "tls.key")) }}
{{- range $secrets }}
{{- $name := printf "rate-limit-store-%s" (index . 0) }}
{{- if index . 1 }}
{{- if not $store.url }}{{ fail "the Secrets of rateLimitStore need rateLimitStore.url" }}{{ end }}
{{- if and (ne (index . 0) "password") (not (regexMatch "^(rediss|valkeys)://" $store.url)) }}{{ fail "rateLimitStore.tls needs a URL that starts with rediss://" }}{{ end }}
{{- $items := list }}
{{- range $flag, $key := index . 2 }}
{{- $items = append $items (dict "key" $key "path" $flag) }}
{{- $args = append $args (printf "--rate-limit-store-%s-file=/etc/brolly/%s/%s" $flag $name $flag) }}
{{- end }}
{{- $volumes = append $volumes (dict "name" $name "secret" (dict "secretName" (index . 1) "items" $items)) }}
{{- $mounts = append $mounts (dict "name" $name "mountPath" (printf "/etc/brolly/%s" $name) "readOnly" true) }}
{{- end }}
{{- end }}
{{- dict "args" $args "volumes" $volumes "mounts" $mounts | toYaml }}
{{- end }}
