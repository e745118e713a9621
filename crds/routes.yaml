# Generated from src/api by `BROLLY_REWRITE=1 cargo test`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: routes.brolly.dev
spec:
  group: brolly.dev
  names:
    categories:
    - brolly
    kind: Route
    plural: routes
    shortNames:
    - broute
    singular: route
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.priority
      name: Priority
      type: integer
    - jsonPath: .status.hosts
      name: Hosts
      type: string
    - jsonPath: .status.path
      name: Path
      type: string
    - jsonPath: .spec.pool
      name: Pool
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
        description: A Route sends the requests that it matches to a Pool.
        properties:
          spec:
            description: Which requests to take, and where to send them.
            properties:
              enabled:
                default: true
                description: False takes the Route out, as if it did not exist.
                type: boolean
              hostHeader:
                description: "The Host that endpoints see. Preserve: the client's. Upstream: the Backend's own. Left out, it is Preserve for Services and Upstream for URLs."
                enum:
                - Preserve
                - Upstream
                type: string
              ingressClassName:
                default: brolly
                description: The class of the controller that serves this Route.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              match:
                default: {}
                description: >-
                  What a request must look like. Every part that is given must hold; with none,
                  every request matches.
                properties:
                  headers:
                    additionalProperties:
                      maxLength: 1024
                      pattern: ^[^\x00]*$
                      type: string
                    description: >-
                      Headers that must be present. A value is literal, a glob with * and ?, or a
                      regular expression after "regex:".
                    maxProperties: 32
                    type: object
                    x-kubernetes-validations:
                    - message: keys must be header names
                      rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                  hosts:
                    description: >-
                      Any one of these hosts, ignoring case, port and a trailing dot. A * stands for
                      part or all of one label.
                    items:
                      maxLength: 253
                      pattern: ^[-_*0-9A-Za-z]+(\.[-_*0-9A-Za-z]+)*\.?$
                      type: string
                    maxItems: 256
                    type: array
                  methods:
                    description: Any one of these methods.
                    items:
                      maxLength: 32
                      pattern: ^[A-Z][-A-Z_]*$
                      type: string
                    maxItems: 32
                    type: array
                  path:
                    description: >-
                      The path, compared with unreserved characters decoded and repeated slashes
                      merged.
                    properties:
                      exact:
                        description: This path and no other. A trailing slash counts.
                        maxLength: 1024
                        pattern: ^/[^?#\x00-\x1f\x7f]*$
                        type: string
                      glob:
                        description: "A pattern for the whole path: * is any run of characters, slashes included, ? is one, and [a-z] is one of a set."
                        maxLength: 1024
                        pattern: ^[^\x00]*$
                        type: string
                      prefix:
                        description: "This path and all below it, by whole segments: /api matches /api/users but not /apis."
                        maxLength: 1024
                        pattern: ^/[^?#\x00-\x1f\x7f]*$
                        type: string
                      regex:
                        description: >-
                          A regular expression, found anywhere in the path unless it is anchored with ^
                          and $.
                        maxLength: 1024
                        pattern: ^[^\x00]*$
                        type: string
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of exact, prefix, glob and regex
                      rule: "[has(self.exact), has(self.prefix), has(self.glob), has(self.regex)].exists_one(set, set)"
                  query:
                    additionalProperties:
                      maxLength: 1024
                      pattern: ^[^\x00]*$
                      type: string
                    description: >-
                      Query parameters that must be present, compared decoded and with + as a space.
                      Values are written as in headers.
                    maxProperties: 32
                    type: object
                type: object
              pool:
                description: The name of the Pool that takes the requests, in the same namespace.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              priority:
                default: 100
                description: Lower wins. Among equals the more specific match wins, then the older Route.
                format: int32
                type: integer
              retry:
                description: Replaces the Pool's retry, as a whole, for this Route's requests.
                properties:
                  backoff:
                    default: 100ms
                    description: >-
                      The longest wait before the first retry; the shortest is half of it. It doubles
                      with each retry.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
                  budgetPercent:
                    default: 20
                    description: >-
                      The most retries and hedges, as a share of the Pool's requests over 10s. 100 in
                      that time are always allowed.
                    format: int32
                    maximum: 1000
                    minimum: 0
                    type: integer
                  codes:
                    default:
                    - 502
                    - 503
                    - 504
                    description: >-
                      The statuses that are retried. A broken connection always is, and a timeout
                      counts as 504.
                    items:
                      format: int32
                      maximum: 599
                      minimum: 400
                      type: integer
                    maxItems: 32
                    type: array
                  maxBackoff:
                    default: 10s
                    description: Where the doubling stops.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
                  maxRetries:
                    default: 3
                    description: The most times that one request is sent again.
                    format: int32
                    maximum: 10
                    minimum: 0
                    type: integer
                  methods:
                    default:
                    - GET
                    - HEAD
                    - OPTIONS
                    - TRACE
                    description: >-
                      The methods that are retried. Naming one that is not idempotent, such as POST,
                      says that repeating it is safe.
                    items:
                      maxLength: 32
                      pattern: ^[A-Z][-A-Z_]*$
                      type: string
                    maxItems: 32
                    type: array
                  when:
                    description: >-
                      A condition on IsNetworkError(), Attempts(), RequestMethod() and
                      ResponseCode(). It replaces codes, methods and maxRetries, so it retries a POST unless it rules
                      that out. There are never more than 10 retries.
                    maxLength: 4096
                    pattern: ^[^\x00]+$
                    type: string
                type: object
              stripPrefix:
                default: false
                description: Removes the matched prefix from the path, and names it in X-Forwarded-Prefix.
                type: boolean
              timeout:
                description: >-
                  A deadline for the whole exchange, bodies included. It replaces the Pool's read
                  timeout.
                maxLength: 32
                pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                type: string
                x-kubernetes-validations:
                - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                  rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
            required:
            - pool
            type: object
            x-kubernetes-validations:
            - message: stripPrefix needs match.path.prefix or match.path.exact
              rule: "!self.stripPrefix || (has(self.match) && has(self.match.path) && (has(self.match.path.prefix) || has(self.match.path.exact)))"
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
              hosts:
                description: The Route's hosts, for display.
                type: string
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
              path:
                description: The Route's path, for display.
                type: string
            type: object
        required:
        - spec
        title: Route
        type: object
    served: true
    storage: true
    subresources:
      status: {}
