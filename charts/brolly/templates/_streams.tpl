{{/* TCP and UDP services. These templates must work without their values, as after `helm upgrade --reuse-values`. */}}

{{/*
A YAML map whose `protocols` is a list, with an entry for tcp and for udp if they are in use. Each has the ConfigMap as
NAMESPACE/NAME, the `data` of that ConfigMap if the chart creates it, and the `ports` in the form of brolly.traffic.
*/}}
{{- define "brolly.streams" -}}
{{- $protocols := list }}
{{- range $protocol := list "tcp" "udp" }}
{{- $inline := get $.Values $protocol | default dict }}
{{- $existing := get $.Values (print $protocol "Services") | default dict }}
{{- if and $inline $existing.configMap }}
{{- fail (printf "set either %s or %sServices.configMap, not both" $protocol $protocol) }}
{{- else if ne (empty $existing.configMap) (empty $existing.ports) }}
{{- fail (printf "set both %sServices.configMap and %sServices.ports: the chart cannot read the ports from the ConfigMap" $protocol $protocol) }}
{{- end }}

{{- $servicePorts := list }}
{{- $containerPorts := list }}
{{- if eq $protocol "tcp" }}
{{- $servicePorts = list (int $.Values.service.ports.http) (int $.Values.service.ports.https) }}
{{- $containerPorts = list 8080 8443 9090 9091 (int (include "brolly.fleetPort" $)) }}
{{- range $.Values.extraPorts }}
{{- $servicePorts = append $servicePorts (int .port) }}
{{- $containerPorts = append $containerPorts (int .containerPort) }}
{{- end }}
{{- else if ($.Values.http3).enabled }}
{{- $servicePorts = list (int ($.Values.http3.port | default $.Values.service.ports.https)) }}
{{- $containerPorts = list 8443 }}
{{- end }}

{{- $data := dict }}
{{- $ports := list }}
{{- range $key := $existing.ports | default (keys $inline | sortAlpha) }}
{{- $port := int $key }}
{{- $containerPort := $port }}
{{- if has $port $servicePorts }}
{{- fail (printf (eq $protocol "tcp" | ternary "the TCP port %d is also in service.ports or extraPorts" "the UDP port %d is also that of http3") $port) }}
{{- else if and (has $port $containerPorts) $existing.configMap }}
{{- fail (printf "Brolly's container already uses the port %d; list the services in the value %s instead, which can move it" $port $protocol) }}
{{- else if has $port $containerPorts }}
{{- /* Clients still use the Service's port. */}}
{{- $containerPort = int (add 10000 (mod $port 50000)) }}
{{- if or (has $containerPort $containerPorts) (hasKey $inline (toString $containerPort)) }}
{{- fail (printf "the %s port %d is moved to %d inside the pod, but that port is in use too" (upper $protocol) $port $containerPort) }}
{{- end }}
{{- end }}
{{- if $inline }}{{ $_ := set $data (toString $containerPort) (tpl (get $inline $key) $) }}{{ end }}
{{- $nodePort := get (get $.Values.service.nodePorts $protocol | default dict) (toString $port) }}
{{- $hostPort := get $.Values.hostPorts $protocol | default false | ternary $port 0 }}
{{- $ports = append $ports (dict "name" (printf "%d-%s" $port $protocol) "protocol" (upper $protocol) "port" $port "containerPort" $containerPort "nodePort" $nodePort "hostPort" $hostPort) }}
{{- end }}

{{- if $ports }}
{{- $configMap := $existing.configMap | default (printf "%s/%s-%s" $.Release.Namespace (include "brolly.fullname" $) $protocol) }}
{{- $protocols = append $protocols (dict "protocol" $protocol "configMap" $configMap "data" $data "ports" $ports) }}
{{- end }}
{{- end }}
{{- dict "protocols" $protocols | toYaml }}
{{- end }}

{{/*
podSecurityContext, plus the sysctl that lets a process without privileges listen on ports below 1024 if a service needs
it. The sysctl affects only the pod, and the `restricted` Pod Security level allows it.
*/}}
{{- define "brolly.podSecurityContext" -}}
{{- $context := deepCopy (.Values.podSecurityContext | default dict) }}
{{- $sysctl := "net.ipv4.ip_unprivileged_port_start" }}
{{- $lowest := 1024 }}
{{- range (include "brolly.traffic" . | fromYaml).ports }}{{ $lowest = min $lowest (int .containerPort) }}{{ end }}
{{- range $context.sysctls }}{{ if eq .name $sysctl }}{{ $lowest = 1024 }}{{ end }}{{ end }}
{{- if lt $lowest 1024 }}
{{- $_ := set $context "sysctls" (append ($context.sysctls | default list) (dict "name" $sysctl "value" (toString $lowest))) }}
{{- end }}
{{- if and (include "brolly.persistent" .) (not (hasKey $context "fsGroup")) }}
{{- $_ := set $context "fsGroup" 65532 }}
{{- end }}
{{- toYaml $context }}
{{- end }}
