{{- if .Values.rbac.aggregate }}
{{- /* Kubernetes passes view's rules on to edit, and edit's to admin. Status stays Brolly's to write. */}}
{{- range $role, $verbs := dict "view" "get, list, watch" "edit" "create, update, patch, delete, deletecollection" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "brolly.clusterName" $ }}:{{ $role }}
  labels:
    {{- include "brolly.labels" $ | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-{{ $role }}: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [brolly.dev]
    resources: [pools, backends, routes{{ if ($.Values.gateway).enabled }}, filtersets{{ end }}]
    verbs: [{{ $verbs }}]
{{- end }}
{{- end }}
