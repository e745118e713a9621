{{- if .Values.audit.stampUser }}
{{- $name := printf "%s.%s.brolly.dev" (include "brolly.fullname" .) .Release.Namespace }}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels:
    {{- include "brolly.labels" . | nindent 4 }}
spec:
  # A change without a name is better than no change.
  failurePolicy: Ignore
  reinvocationPolicy: IfNeeded
  matchConstraints:
    resourceRules:
      - apiGroups: [brolly.dev]
        apiVersions: ["*"]
        resources: [pools, backends, routes, listeners]
        operations: [CREATE, UPDATE]
      - apiGroups: [networking.k8s.io]
        apiVersions: [v1]
        resources: [ingresses]
        operations: [CREATE, UPDATE]
      {{- if (.Values.gateway).enabled }}
      - apiGroups: [gateway.networking.k8s.io]
        apiVersions: ["*"]
        resources: [gateways, listenersets, httproutes, grpcroutes, tlsroutes, tcproutes, udproutes, backendtlspolicies]
        operations: [CREATE, UPDATE]
      {{- end }}
  matchConditions:
    - name: ours
      expression: >-
        {{- if (.Values.gateway).enabled }}
        request.resource.group == "gateway.networking.k8s.io" ||
        {{- end }}
        object.spec.?ingressClassName.orValue(request.resource.resource == "backends" ? "{{ .Values.ingressClass.name }}" : "")
        in {{ prepend .Values.ingressClass.extra .Values.ingressClass.name | toJson }}
    # The stamp is an annotation too, so whoever forges one is stamped for that.
    - name: changed
      expression: >-
        oldObject == null || object.spec != oldObject.spec
        || object.metadata.?annotations.orValue({}) != oldObject.metadata.?annotations.orValue({})
  variables:
    # The one that the object is about to have. Brolly believes no stamp of another.
    - name: generation
      expression: "oldObject == null ? 1 : oldObject.metadata.generation + (object.spec != oldObject.spec ? 1 : 0)"
  mutations:
    - patchType: ApplyConfiguration
      applyConfiguration:
        expression: >-
          Object{metadata: Object.metadata{annotations: {
            "brolly.dev/changed-by": string(variables.generation) + " " + request.userInfo.username
          }}}
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels:
    {{- include "brolly.labels" . | nindent 4 }}
spec:
  policyName: {{ $name }}
{{- end }}
