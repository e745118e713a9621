# Generated from charts/brolly by `BROLLY_REWRITE=1 e2e/run plain`. Name your image in the Deployment.
apiVersion: v1
kind: Namespace
metadata:
  name: brolly
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: brolly
  namespace: "brolly"
  labels:
    app.kubernetes.io/name: "brolly"
    app.kubernetes.io/instance: "brolly"
    app.kubernetes.io/version: "0.1.0"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: "brolly"
      app.kubernetes.io/instance: "brolly"
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: brolly
  namespace: "brolly"
  labels:
    app.kubernetes.io/name: "brolly"
    app.kubernetes.io/instance: "brolly"
    app.kubernetes.io/version: "0.1.0"
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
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
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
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
                description: 'False drains the Backend: requests in flight finish,
                  and no new request or probe is sent.'
                type: boolean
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
                    - message: must be a port number from 1 to 65535, or the name
                        of a port
                      rule: 'type(self) == int ? self >= 1 && self <= 65535 : size(self)
                        >= 1 && size(self) <= 63'
                required:
                - name
                - port
                type: object
              url:
                description: An http, h2c or unix URL; a bare host:port means http.
                  Each address of a DNS name is an endpoint, and a path is put before
                  every request's own.
                maxLength: 1024
                pattern: ^(unix:/[^\x00-\x1f]+|((http|h2c)://)?([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?(/[!$-;=@-_a-~]*)?)$
                type: string
              weight:
                default: 1
                description: This Backend's share of the Pool under Weighted and LeastConn,
                  spread over its endpoints. With 0 it takes no traffic under any
                  strategy, but is still probed.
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
                description: 'Accepted: the spec is valid. ResolvedRefs: everything
                  it names exists. Ready: it can take traffic.'
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition
                        transitioned from one status to another. This should be when
                        the underlying condition changed. If that is not known, then
                        using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating
                        details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation
                        that the condition was set based upon. For instance, if .metadata.generation
                        is currently 12, but the .status.conditions[x].observedGeneration
                        is 9, the condition is out of date with respect to the current
                        state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating
                        the reason for the condition's last transition. Producers
                        of specific condition types may define expected values and
                        meanings for this field, and whether the values are considered
                        a guaranteed API. The value should be a CamelCase string.
                        This field may not be empty.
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
                      description: The Backend that it belongs to; absent for the
                        Pool's own service.
                      type: string
                    cause:
                      description: Why it is down.
                      type: string
                    pod:
                      description: The pod behind the address, where known.
                      type: string
                    since:
                      description: When it entered this state.
                      format: date-time
                      type: string
                    state:
                      description: Unknown (not probed yet), Healthy, Unhealthy, or
                        HalfOpen (down, but it has begun to pass).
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
                description: The replica whose view this is. Each replica judges health
                  for itself.
                type: string
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
              target:
                description: The Backend's URL or Service, for display.
                type: string
              totalEndpoints:
                description: How many endpoints there are, leaving out those of disabled
                  Backends.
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
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
  name: pools.brolly.dev
spec:
  group: brolly.dev
  names:
    categories:
    - brolly
    kind: Pool
    plural: pools
    shortNames:
    - bpool
    singular: pool
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.strategy
      name: Strategy
      type: string
    - jsonPath: .status.healthy
      name: Healthy
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A Pool is a set of backends that share a strategy and a health
          policy.
        properties:
          spec:
            default: {}
            description: The endpoints to use and how to treat them.
            properties:
              connections:
                default:
                  idleTimeout: 4s
                  maxIdle: 100
                  tcpKeepAlive: 30s
                description: How connections to each endpoint are kept for reuse.
                properties:
                  idleTimeout:
                    default: 4s
                    description: How long an idle connection is kept. Keep it below
                      the endpoints' own limit, which is 5s in Node.js.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  maxIdle:
                    default: 100
                    description: The most idle connections kept for each endpoint,
                      shared out among the workers. 0 turns reuse off.
                    format: int32
                    maximum: 100000
                    minimum: 0
                    type: integer
                  tcpKeepAlive:
                    default: 30s
                    description: How long a connection is silent before TCP keep-alive
                      probes start. 0s turns them off.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms,
                        5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <=
                        duration('8760h')
                type: object
              hashOn:
                description: What IpHash hashes in place of the client's address.
                  Requests that lack it go round-robin.
                properties:
                  cookie:
                    description: The cookie whose value is hashed.
                    maxLength: 128
                    pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                    type: string
                  header:
                    description: The request header whose value is hashed.
                    maxLength: 128
                    pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                    type: string
                type: object
                x-kubernetes-validations:
                - message: set exactly one of header and cookie
                  rule: has(self.header) != has(self.cookie)
              healthCheck:
                description: Probes every endpoint, and takes those that fail out
                  of rotation.
                properties:
                  expectedStatus:
                    default: 200-299
                    description: 'The statuses that pass: one code, or codes and ranges
                      separated by commas.'
                    pattern: ^ *[1-5][0-9]{2}(-[1-5][0-9]{2})? *(, *[1-5][0-9]{2}(-[1-5][0-9]{2})?
                      *)*$
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be a status code from 100 to 599, or codes and
                        rising ranges such as 200-299,304
                      rule: type(self) != int || (self >= 100 && self <= 599)
                  healthyThreshold:
                    default: 2
                    description: How many probes in a row must pass to bring an unhealthy
                      endpoint back.
                    format: int32
                    maximum: 100
                    minimum: 1
                    type: integer
                  host:
                    description: The probe's Host header. Left out, it is the host
                      of the Backend's URL, or the endpoint's address.
                    maxLength: 260
                    pattern: ^([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?$
                    type: string
                  interval:
                    default: 10s
                    description: The time between probes, give or take a tenth.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  method:
                    default: GET
                    description: The probe's method.
                    maxLength: 32
                    pattern: ^[A-Z][-A-Z_]*$
                    type: string
                  path:
                    default: /
                    description: The path to request, with a query if needed. A Backend's
                      path prefix does not apply.
                    maxLength: 1024
                    pattern: ^/[!$-;=?-_a-~]*$
                    type: string
                  port:
                    description: The port to probe. Left out, it is the port that
                      takes the traffic.
                    format: int32
                    maximum: 65535
                    minimum: 1
                    type: integer
                  startUnhealthy:
                    default: false
                    description: Keeps traffic from a new endpoint until its first
                      probe passes.
                    type: boolean
                  timeout:
                    default: 2s
                    description: How long a probe may take, from connecting to the
                      head of the response.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  unhealthyThreshold:
                    default: 3
                    description: How many probes in a row must fail to take an endpoint
                      out.
                    format: int32
                    maximum: 100
                    minimum: 1
                    type: integer
                type: object
              ingressClassName:
                default: brolly
                description: The class of the controller that serves this Pool and
                  its Backends.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              protocol:
                description: The protocol spoken to endpoints. Left out, it is HTTP2
                  for h2c URLs, for ports whose appProtocol says so and for gRPC calls,
                  and HTTP1 otherwise.
                enum:
                - HTTP1
                - HTTP2
                type: string
              service:
                description: A Service whose endpoints join the Pool, as one Backend
                  of weight 1 would.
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
                    - message: must be a port number from 1 to 65535, or the name
                        of a port
                      rule: 'type(self) == int ? self >= 1 && self <= 65535 : size(self)
                        >= 1 && size(self) <= 63'
                required:
                - name
                - port
                type: object
              stickyCookie:
                description: Keeps each client on one endpoint, with an opaque cookie
                  that Brolly sets.
                properties:
                  maxAge:
                    description: How long the client keeps the cookie. Left out, it
                      lasts until the browser closes.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  name:
                    default: brolly
                    description: The cookie's name.
                    maxLength: 128
                    pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                    type: string
                type: object
              strategy:
                default: RoundRobin
                description: 'How an endpoint is picked. RoundRobin: in turn. Weighted:
                  by each Backend''s share of the weights. LeastConn: fewest requests
                  in flight per unit of weight. IpHash: by a consistent hash of the
                  client''s address, or of hashOn. Random: uniformly.'
                enum:
                - RoundRobin
                - Weighted
                - LeastConn
                - IpHash
                - Random
                type: string
              timeouts:
                default:
                  connect: 5s
                  read: 60s
                  write: 60s
                description: How long an endpoint may keep a request waiting.
                properties:
                  connect:
                    default: 5s
                    description: How long a connection may take to open before the
                      next endpoint is tried.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  read:
                    default: 60s
                    description: How long an exchange or a WebSocket may go without
                      a byte in either direction.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  write:
                    default: 60s
                    description: How long an endpoint may leave a request's body unread.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                type: object
              whenAllDown:
                default: Shed
                description: 'What happens when every endpoint is down. Shed: answer
                  503. FailOpen: use them regardless.'
                enum:
                - Shed
                - FailOpen
                type: string
            type: object
          status:
            description: What the leading replica last observed.
            properties:
              conditions:
                description: 'Accepted: the spec is valid. ResolvedRefs: everything
                  it names exists. Ready: it can take traffic.'
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition
                        transitioned from one status to another. This should be when
                        the underlying condition changed. If that is not known, then
                        using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating
                        details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation
                        that the condition was set based upon. For instance, if .metadata.generation
                        is currently 12, but the .status.conditions[x].observedGeneration
                        is 9, the condition is out of date with respect to the current
                        state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating
                        the reason for the condition's last transition. Producers
                        of specific condition types may define expected values and
                        meanings for this field, and whether the values are considered
                        a guaranteed API. The value should be a CamelCase string.
                        This field may not be empty.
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
                      description: The Backend that it belongs to; absent for the
                        Pool's own service.
                      type: string
                    cause:
                      description: Why it is down.
                      type: string
                    pod:
                      description: The pod behind the address, where known.
                      type: string
                    since:
                      description: When it entered this state.
                      format: date-time
                      type: string
                    state:
                      description: Unknown (not probed yet), Healthy, Unhealthy, or
                        HalfOpen (down, but it has begun to pass).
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
                description: The replica whose view this is. Each replica judges health
                  for itself.
                type: string
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
              totalEndpoints:
                description: How many endpoints there are, leaving out those of disabled
                  Backends.
                format: int32
                type: integer
            type: object
        title: Pool
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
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
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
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
                description: 'The Host that endpoints see. Preserve: the client''s.
                  Upstream: the Backend''s own. Left out, it is Preserve for Services
                  and Upstream for URLs.'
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
                description: What a request must look like. Every part that is given
                  must hold; with none, every request matches.
                properties:
                  headers:
                    additionalProperties:
                      maxLength: 1024
                      pattern: ^[^\x00]*$
                      type: string
                    description: Headers that must be present. A value is literal,
                      a glob with * and ?, or a regular expression after "regex:".
                    maxProperties: 32
                    type: object
                    x-kubernetes-validations:
                    - message: keys must be header names
                      rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                  hosts:
                    description: Any one of these hosts, ignoring case, port and a
                      trailing dot. A * stands for part or all of one label.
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
                    description: The path, compared with unreserved characters decoded
                      and repeated slashes merged.
                    properties:
                      exact:
                        description: This path and no other. A trailing slash counts.
                        maxLength: 1024
                        pattern: ^/[^?#\x00-\x1f\x7f]*$
                        type: string
                      glob:
                        description: 'A pattern for the whole path: * is any run of
                          characters, slashes included, ? is one, and [a-z] is one
                          of a set.'
                        maxLength: 1024
                        pattern: ^[^\x00]*$
                        type: string
                      prefix:
                        description: 'This path and all below it, by whole segments:
                          /api matches /api/users but not /apis.'
                        maxLength: 1024
                        pattern: ^/[^?#\x00-\x1f\x7f]*$
                        type: string
                      regex:
                        description: A regular expression, found anywhere in the path
                          unless it is anchored with ^ and $.
                        maxLength: 1024
                        pattern: ^[^\x00]*$
                        type: string
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of exact, prefix, glob and regex
                      rule: '[has(self.exact), has(self.prefix), has(self.glob), has(self.regex)].exists_one(set,
                        set)'
                  query:
                    additionalProperties:
                      maxLength: 1024
                      pattern: ^[^\x00]*$
                      type: string
                    description: Query parameters that must be present, compared decoded
                      and with + as a space. Values are written as in headers.
                    maxProperties: 32
                    type: object
                type: object
              pool:
                description: The name of the Pool that takes the requests, in the
                  same namespace.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              priority:
                default: 100
                description: Lower wins. Among equals the more specific match wins,
                  then the older Route.
                format: int32
                type: integer
              stripPrefix:
                default: false
                description: Removes the matched prefix from the path, and names it
                  in X-Forwarded-Prefix.
                type: boolean
              timeout:
                description: A deadline for the whole exchange, bodies included. It
                  replaces the Pool's read timeout.
                maxLength: 32
                pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                type: string
                x-kubernetes-validations:
                - message: must be a duration above 0s and up to 8760h, such as 250ms,
                    5s or 1h30m
                  rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
            required:
            - pool
            type: object
            x-kubernetes-validations:
            - message: stripPrefix needs match.path.prefix or match.path.exact
              rule: '!self.stripPrefix || (has(self.match) && has(self.match.path)
                && (has(self.match.path.prefix) || has(self.match.path.exact)))'
          status:
            description: What the leading replica last observed.
            properties:
              conditions:
                description: 'Accepted: the spec is valid. ResolvedRefs: everything
                  it names exists. Ready: it can take traffic.'
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition
                        transitioned from one status to another. This should be when
                        the underlying condition changed. If that is not known, then
                        using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating
                        details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation
                        that the condition was set based upon. For instance, if .metadata.generation
                        is currently 12, but the .status.conditions[x].observedGeneration
                        is 9, the condition is out of date with respect to the current
                        state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating
                        the reason for the condition's last transition. Producers
                        of specific condition types may define expected values and
                        meanings for this field, and whether the values are considered
                        a guaranteed API. The value should be a CamelCase string.
                        This field may not be empty.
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
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  labels:
    app.kubernetes.io/instance: brolly
    app.kubernetes.io/name: brolly
    app.kubernetes.io/version: 0.1.0
  name: brolly:brolly:serve
rules:
  - apiGroups: [brolly.dev]
    resources: [pools, backends, routes]
    verbs: [list, watch]
  - apiGroups: [brolly.dev]
    resources: [pools/status, backends/status, routes/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [services]
    verbs: [list, watch]
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [list, watch]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: brolly:brolly:edit
  labels:
    app.kubernetes.io/name: "brolly"
    app.kubernetes.io/instance: "brolly"
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [brolly.dev]
    resources: [pools, backends, routes]
    verbs: [create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: brolly:brolly:view
  labels:
    app.kubernetes.io/name: "brolly"
    app.kubernetes.io/instance: "brolly"
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-view: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [brolly.dev]
    resources: [pools, backends, routes]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  labels:
    app.kubernetes.io/instance: brolly
    app.kubernetes.io/name: brolly
    app.kubernetes.io/version: 0.1.0
  name: brolly:brolly:serve
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: brolly:brolly:serve
subjects:
  - kind: ServiceAccount
    name: brolly
    namespace: "brolly"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  labels:
    app.kubernetes.io/instance: brolly
    app.kubernetes.io/name: brolly
    app.kubernetes.io/version: 0.1.0
  name: brolly:brolly:lead
  namespace: brolly
rules:
  # RBAC cannot limit create by name.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [brolly-leader-brolly]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  labels:
    app.kubernetes.io/instance: brolly
    app.kubernetes.io/name: brolly
    app.kubernetes.io/version: 0.1.0
  name: brolly:brolly:lead
  namespace: brolly
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: brolly:brolly:lead
subjects:
  - kind: ServiceAccount
    name: brolly
    namespace: "brolly"
---
apiVersion: v1
kind: Service
metadata:
  name: brolly
  namespace: "brolly"
  labels:
    app.kubernetes.io/name: "brolly"
    app.kubernetes.io/instance: "brolly"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: traffic
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  selector:
    app.kubernetes.io/name: "brolly"
    app.kubernetes.io/instance: "brolly"
  ports:
    - name: "http"
      port: 80
      targetPort: "http"
---
# Apart from the traffic, so that no load balancer exposes it.
apiVersion: v1
kind: Service
metadata:
  name: brolly-metrics
  namespace: "brolly"
  labels:
    app.kubernetes.io/name: "brolly"
    app.kubernetes.io/instance: "brolly"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/component: metrics
spec:
  selector:
    app.kubernetes.io/name: "brolly"
    app.kubernetes.io/instance: "brolly"
  ports:
    - name: metrics
      port: 9090
      targetPort: metrics
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: brolly
  namespace: "brolly"
  labels:
    app.kubernetes.io/name: "brolly"
    app.kubernetes.io/instance: "brolly"
    app.kubernetes.io/version: "0.1.0"
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: "brolly"
      app.kubernetes.io/instance: "brolly"
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  # A load balancer takes as long to notice a new pod as to notice one leaving.
  minReadySeconds: 5
  template:
    metadata:
      labels:
        app.kubernetes.io/instance: brolly
        app.kubernetes.io/name: brolly
        app.kubernetes.io/version: 0.1.0
    spec:
      serviceAccountName: brolly
      # A Service named brolly would otherwise set BROLLY_* variables, which is where flags are read from.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 40
      containers:
        - name: brolly
          image: "brolly:0.1.0"
          imagePullPolicy: IfNotPresent
          args:
            - run
            - --ingress-class=brolly
            - --lease-name=brolly-leader-brolly
            - --log-level=info
            - --access-log=json
            - --drain-delay=5s
            - --drain-timeout=30s
          ports:
            - name: "http"
              containerPort: 8080
            - name: metrics
              containerPort: 9090
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 5
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 100m
              memory: 128Mi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
      volumes:
        - name: tmp
          emptyDir: {}
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: "brolly"
              app.kubernetes.io/instance: "brolly"
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: "brolly"
              app.kubernetes.io/instance: "brolly"
---
apiVersion: networking.k8s.io/v1
kind: IngressClass
metadata:
  name: "brolly"
  labels:
    app.kubernetes.io/name: "brolly"
    app.kubernetes.io/instance: "brolly"
    app.kubernetes.io/version: "0.1.0"
spec:
  controller: brolly.dev/ingress-controller
