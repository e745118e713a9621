{{- define "brolly.name" -}}
{{ .Values.nameOverride | default .Chart.Name | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* Short enough to take the suffix -metrics. */}}
{{- define "brolly.fullname" -}}
{{- $name := include "brolly.name" . }}
{{- $joined := contains $name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name $name) }}
{{- .Values.fullnameOverride | default $joined | trunc 55 | trimSuffix "-" }}
{{- end }}

{{/* For objects outside the release's namespace, where a release of the same name may have its own. */}}
{{- define "brolly.clusterName" -}}
{{ include "brolly.fullname" . }}:{{ .Release.Namespace }}
{{- end }}

{{- define "brolly.serviceAccountName" -}}
{{ .Values.serviceAccount.name | default (.Values.serviceAccount.create | ternary (include "brolly.fullname" .) "default") }}
{{- end }}

{{/* The read-only ServiceAccount for the command line. Empty if there is none. */}}
{{- define "brolly.viewer" -}}
{{- if and .Values.admin.enabled .Values.rbac.create (ne (toString .Values.admin.viewer) "false") }}
{{- include "brolly.fullname" . }}-viewer
{{- end }}
{{- end }}

{{- define "brolly.leaseName" -}}
brolly-leader-{{ .Values.ingressClass.name }}
{{- end }}

{{- define "brolly.selectorLabels" -}}
app.kubernetes.io/name: {{ include "brolly.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "brolly.labels" -}}
{{ include "brolly.selectorLabels" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{/* The metadata of an object that is named after the release. It ends with the labels, so more can follow. */}}
{{- define "brolly.metadata" -}}
name: {{ include "brolly.fullname" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "brolly.labels" . | nindent 2 }}
{{- end }}
