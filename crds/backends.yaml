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
            description: The address of the backend, and its share of the Pool's traffic.
            properties:
              enabled:
                default: true
                description: >-
                  Set this to false to drain the Backend. Requests in progress finish, and no new
                  requests or health checks are sent.
                type: boolean
              heartbeat:
                description: Sends traffic to the Backend only while its server keeps renewing a Lease.
                properties:
                  leaseName:
                    description: >-
                      The name of a Lease in the same namespace. The Backend gets traffic for
                      leaseDurationSeconds after the Lease's renewTime.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                required:
                - leaseName
                type: object
              maxConcurrent:
                default: 0
                description: >-
                  The maximum number of requests in progress to each endpoint of this Backend. 0
                  means that the Pool's maxConcurrent applies.
                format: int32
                maximum: 1000000
                minimum: 0
                type: integer
              pool:
                description: The name of the Pool that this Backend belongs to, in the same namespace.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              service:
                description: The Service that provides the endpoints. Set either service or url.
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
                  The URL of the backend, with the scheme http, https, h2c or unix. host:port
                  without a scheme means http. Each IP address of the host is one endpoint. A path in
                  the URL is added in front of each request's path.
                maxLength: 1024
                pattern: >-
                  ^(unix:/[^\x00-\x1f]+|((https?|h2c)://)?([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?(/[!$-;=@-_a-~]*)?)$
                type: string
              weight:
                default: 1
                description: >-
                  This Backend's share of the Pool's traffic with the strategies Weighted and
                  LeastConn. The share is divided among the Backend's endpoints. With weight 0, the
                  Backend gets no requests with any strategy, but health checks continue.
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
            description: The state of the object, as the replicas last observed it.
            properties:
              conditions:
                description: "Accepted: the spec is valid. ResolvedRefs: every object that the spec refers to exists. Ready: the object can serve traffic. Only on a Route, EndpointsHealthy: no endpoint of its Pool is down, and CertificateValid: its certificate is current and names its hosts."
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
                description: Up to 100 endpoints. Unhealthy endpoints are listed first.
                items:
                  properties:
                    address:
                      description: The address that Brolly connects to.
                      type: string
                    backend:
                      description: >-
                        The Backend that the endpoint belongs to. Not set for endpoints from the Pool's
                        own service field.
                      type: string
                    cause:
                      description: >-
                        Why the endpoint is down and, if there are several replicas, on how many of
                        them.
                      type: string
                    circuit:
                      description: "The state of the endpoint's circuit: Closed, Open or HalfOpen. Set only if the Pool has a circuitBreaker."
                      type: string
                    pod:
                      description: The name of the pod that has this address, if known.
                      type: string
                    since:
                      description: >-
                        When the endpoint entered this state. Not set for a pod that Brolly has never
                        seen ready.
                      format: date-time
                      type: string
                    state:
                      description: >-
                        Unknown (not probed yet), Healthy, Unhealthy, HalfOpen (still down, but
                        recovering), Ejected (failing or slow, unlike the other endpoints) or NotReady
                        (Kubernetes reports that the pod is not ready).
                      type: string
                  required:
                  - address
                  - state
                  type: object
                maxItems: 100
                type: array
              healthy:
                description: healthyEndpoints/totalEndpoints, such as 2/3, for display.
                type: string
              healthyEndpoints:
                description: The number of endpoints that can receive requests.
                format: int32
                type: integer
              observedBy:
                description: >-
                  The replica that wrote this status. It includes what the other replicas have
                  found.
                type: string
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
              target:
                description: The Backend's URL or Service, for display.
                type: string
              totalEndpoints:
                description: >-
                  The number of endpoints, including pods that are not ready, but not those of
                  disabled Backends.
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
