# Generated from src/api by `BROLLY_REWRITE=1 cargo test`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: backends.brolly.dev
spec:
  group: brolly.dev
  names:
    categories:
    - brolly
    kind: Backend
    plural: backends
    shortNames:
    - bbackend
    singular: backend
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.pool
      name: Pool
      type: string
    - jsonPath: .status.target
      name: Target
      type: string
    - jsonPath: .spec.weight
      name: Weight
      type: integer
    - jsonPath: .status.healthy
      name: Healthy
      type: string
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
      priority: 1
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A Backend adds a URL or a Service to a Pool.
        properties:
          spec:
            description: Where the upstream is, and its share of the Pool.
            properties:
              enabled:
                default: true
                description: "False drains the Backend: requests in flight finish, and no new request or probe is sent."
                type: boolean
              heartbeat:
                description: Keeps the Backend in rotation only while it shows that it is alive.
                properties:
                  leaseName:
                    description: >-
                      A Lease in the same namespace, whose renewTime must be less than its
                      leaseDurationSeconds ago.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                required:
                - leaseName
                type: object
              maxConcurrent:
                default: 0
                description: Overrides the Pool's maxConcurrent for this Backend's endpoints, unless it is 0.
                format: int32
                maximum: 1000000
                minimum: 0
                type: integer
              pool:
                description: The name of the Pool to join, in the same namespace.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              service:
                description: A Service whose endpoints to use, in place of url.
                properties:
                  name:
                    description: The name of a Service in the same namespace.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  port:
                    description: One of the Service's ports, by number or by name.
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be a port number from 1 to 65535, or the name of a port
                      rule: "type(self) == int ? self >= 1 && self <= 65535 : size(self) >= 1 && size(self) <= 63"
                required:
                - name
                - port
                type: object
              url:
                description: >-
                  An http, https, h2c or unix URL; a bare host:port means http. Each address of a
                  DNS name is an endpoint, and a path is put before every request's own.
                maxLength: 1024
                pattern: >-
                  ^(unix:/[^\x00-\x1f]+|((https?|h2c)://)?([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?(/[!$-;=@-_a-~]*)?)$
                type: string
              weight:
                default: 1
                description: >-
                  This Backend's share of the Pool under Weighted and LeastConn, spread over its
                  endpoints. With 0 it takes no traffic under any strategy, but is still probed.
                format: int32
                maximum: 1000000
                minimum: 0
                type: integer
            required:
            - pool
            type: object
            x-kubernetes-validations:
            - message: set exactly one of url and service
              rule: has(self.url) != has(self.service)
          status:
            description: What the leading replica last observed.
            properties:
              conditions:
                description: "Accepted: the spec is valid. ResolvedRefs: everything it names exists. Ready: it can take traffic."
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed. If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              endpoints:
                description: The endpoints, unhealthy ones first, at most 100.
                items:
                  properties:
                    address:
                      description: The address that is dialled.
                      type: string
                    backend:
                      description: The Backend that it belongs to; absent for the Pool's own service.
                      type: string
                    cause:
                      description: Why it is down.
                      type: string
                    circuit:
                      description: Closed, Open or HalfOpen, where the Pool has a circuitBreaker.
                      type: string
                    pod:
                      description: The pod behind the address, where known.
                      type: string
                    since:
                      description: When it entered this state.
                      format: date-time
                      type: string
                    state:
                      description: >-
                        Unknown (not probed yet), Healthy, Unhealthy, HalfOpen (down, but it has begun
                        to pass) or Ejected (too slow).
                      type: string
                  required:
                  - address
                  - state
                  type: object
                maxItems: 100
                type: array
              healthy:
                description: healthyEndpoints over totalEndpoints, for display.
                type: string
              healthyEndpoints:
                description: How many endpoints are fit to take traffic.
                format: int32
                type: integer
              observedBy:
                description: The replica whose view this is. Each replica judges health for itself.
                type: string
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
              target:
                description: The Backend's URL or Service, for display.
                type: string
              totalEndpoints:
                description: How many endpoints there are, leaving out those of disabled Backends.
                format: int32
                type: integer
            type: object
        required:
        - spec
        title: Backend
        type: object
    served: true
    storage: true
    subresources:
      status: {}
