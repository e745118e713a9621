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
              heartbeat:
                description: Keeps the Backend in rotation only while it shows that
                  it is alive.
                properties:
                  leaseName:
                    description: A Lease in the same namespace, whose renewTime must
                      be less than its leaseDurationSeconds ago.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                required:
                - leaseName
                type: object
              maxConcurrent:
                default: 0
                description: Overrides the Pool's maxConcurrent for this Backend's
                  endpoints, unless it is 0.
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
                    - message: must be a port number from 1 to 65535, or the name
                        of a port
                      rule: 'type(self) == int ? self >= 1 && self <= 65535 : size(self)
                        >= 1 && size(self) <= 63'
                required:
                - name
                - port
                type: object
              url:
                description: An http, https, h2c or unix URL; a bare host:port means
                  http. Each address of a DNS name is an endpoint, and a path is put
                  before every request's own.
                maxLength: 1024
                pattern: ^(unix:/[^\x00-\x1f]+|((https?|h2c)://)?([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?(/[!$-;=@-_a-~]*)?)$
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
                    circuit:
                      description: Closed, Open or HalfOpen, where the Pool has a
                        circuitBreaker.
                      type: string
                    pod:
                      description: The pod behind the address, where known.
                      type: string
                    since:
                      description: When it entered this state.
                      format: date-time
                      type: string
                    state:
                      description: Unknown (not probed yet), Healthy, Unhealthy, HalfOpen
                        (down, but it has begun to pass) or Ejected (too slow).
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
  name: listeners.brolly.dev
spec:
  group: brolly.dev
  names:
    categories:
    - brolly
    kind: Listener
    plural: listeners
    shortNames:
    - blistener
    singular: listener
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.protocol
      name: Protocol
      type: string
    - jsonPath: .status.address
      name: Address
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
        description: A Listener is a socket that every replica serves. One named http
          or https refines the one that a flag made.
        properties:
          spec:
            description: Where to listen, and how.
            properties:
              address:
                description: :port for all addresses, ip:port, or unix:/path. Left
                  out of http or https, it is the flag's.
                maxLength: 108
                pattern: ^(unix:/[^\x00-\x1f]+|(|localhost|[0-9.]+|\[[0-9A-Fa-f:.]+\]):[0-9]{1,5})$
                type: string
              ingressClassName:
                default: brolly
                description: The class of the controller that opens this Listener.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              protocol:
                description: HTTP or HTTPS. Left out, it is HTTPS, except for the
                  Listener named http.
                enum:
                - HTTP
                - HTTPS
                type: string
              proxyProtocol:
                default: false
                description: Every connection must begin with a PROXY header, of version
                  1 or 2. It is believed only from --trusted-proxies.
                type: boolean
              scope:
                description: Only the requests for which this holds are served here.
                  It is written as a Route's match.expression is.
                maxLength: 4096
                pattern: ^[^\x00]+$
                type: string
              tls:
                description: How TLS is terminated.
                properties:
                  cipherSuites:
                    description: The ciphers to agree to, by their IANA names. A list
                      without any of TLS 1.3 leaves those as they are.
                    items:
                      maxLength: 64
                      type: string
                      x-kubernetes-validations:
                      - message: rustls does not offer this cipher, nor any with RC4,
                          3DES or CBC; use TLS_AES_256_GCM_SHA384, TLS_AES_128_GCM_SHA256,
                          TLS_CHACHA20_POLY1305_SHA256, TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
                          TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256,
                          TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384, TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
                          TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256
                        rule: self in ["TLS_AES_256_GCM_SHA384", "TLS_AES_128_GCM_SHA256",
                          "TLS_CHACHA20_POLY1305_SHA256", "TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384",
                          "TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256", "TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256",
                          "TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384", "TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256",
                          "TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256"]
                    maxItems: 16
                    type: array
                  clientCaSecret:
                    description: Every client must show a certificate that leads to
                      this Secret's ca.crt.
                    properties:
                      name:
                        description: The Secret's name.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      namespace:
                        description: The Secret's namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                    required:
                    - name
                    - namespace
                    type: object
                  defaultSecret:
                    description: The certificate for clients that name no host, or
                      one that no Route has a certificate for. Without it, their handshakes
                      fail.
                    properties:
                      name:
                        description: The Secret's name.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      namespace:
                        description: The Secret's namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                    required:
                    - name
                    - namespace
                    type: object
                  maxVersion:
                    default: "1.3"
                    description: 'The highest version to agree to: "1.2" or "1.3".'
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: rustls does not offer this version, nor TLS 1.0 or
                        1.1; use 1.2, 1.3
                      rule: self in ["1.2", "1.3"]
                  minVersion:
                    default: "1.2"
                    description: 'The lowest version to agree to: "1.2" or "1.3".'
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: rustls does not offer this version, nor TLS 1.0 or
                        1.1; use 1.2, 1.3
                      rule: self in ["1.2", "1.3"]
                  preferServerCipherSuites:
                    default: false
                    description: Picks the cipher by the order of cipherSuites, and
                      not by the client's.
                    type: boolean
                  sessionCacheSize:
                    default: 1024
                    description: How many sessions each replica keeps for clients
                      that resume without a ticket. 0 keeps none.
                    format: int32
                    maximum: 1000000
                    minimum: 0
                    type: integer
                  sessionTickets:
                    default: true
                    description: Lets clients resume a session by a ticket that they
                      keep.
                    type: boolean
                type: object
                x-kubernetes-validations:
                - message: minVersion is above maxVersion
                  rule: self.minVersion <= self.maxVersion
            type: object
          status:
            description: What the leading replica last observed.
            properties:
              address:
                description: The address that the Listener is bound to.
                type: string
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
              observedBy:
                description: The replica whose view this is. Each replica judges health
                  for itself.
                type: string
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
              protocol:
                description: The Listener's protocol, for display.
                type: string
            type: object
        required:
        - spec
        title: Listener
        type: object
        x-kubernetes-validations:
        - message: spec.address is required, except of the Listeners named http and
            https
          rule: has(self.spec.address) || self.metadata.name in ['http', 'https']
        - message: spec.tls needs the protocol HTTPS
          rule: '!has(self.spec.tls) || (has(self.spec.protocol) ? self.spec.protocol
            == ''HTTPS'' : self.metadata.name != ''http'')'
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
              circuitBreaker:
                description: Takes an endpoint out of rotation when its requests keep
                  failing.
                properties:
                  failOn:
                    default:
                    - NetworkError
                    - ServerError
                    description: 'What counts as a failure. NetworkError: no response,
                      or half of one. ServerError: a 5xx.'
                    items:
                      enum:
                      - NetworkError
                      - ServerError
                      type: string
                    maxItems: 2
                    minItems: 1
                    type: array
                  failureThreshold:
                    default: 5
                    description: How many failures in a row open the circuit.
                    format: int32
                    maximum: 100000
                    minimum: 1
                    type: integer
                  halfOpenRequests:
                    default: 1
                    description: How many trial requests may be in flight while the
                      circuit is half-open.
                    format: int32
                    maximum: 1000
                    minimum: 1
                    type: integer
                  maxOpenFor:
                    default: 1m
                    description: Where the doubling stops.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  openFor:
                    default: 5s
                    description: How long the circuit stays open. It doubles with
                      each repeat, and starts afresh after maxOpenFor of health.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  successThreshold:
                    default: 2
                    description: How many trial requests must succeed to close it.
                      With a healthCheck, one probe decides instead.
                    format: int32
                    maximum: 1000
                    minimum: 1
                    type: integer
                  trialTimeout:
                    default: 2m
                    description: How long a trial may go unanswered before the circuit
                      opens again.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                type: object
              connections:
                default:
                  idleTimeout: 4s
                  maxIdle: 100
                  maxOpen: 0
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
                  maxOpen:
                    default: 0
                    description: The most connections open to each endpoint from one
                      replica. A request waits for one until timeouts.connect. 0 means
                      no limit.
                    format: int32
                    maximum: 1000000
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
                  scheme:
                    description: Whether probes use TLS. Left out, they do if the
                      traffic does.
                    enum:
                    - HTTP
                    - HTTPS
                    type: string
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
              hedge:
                description: Sends a slow request to a second endpoint as well, and
                  takes the first good answer. Only idempotent requests without a
                  body are hedged.
                properties:
                  delay:
                    description: How long to wait for an answer before asking another
                      endpoint too. The Pool's p95 or p99 is a good start.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms,
                        5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <=
                        duration('8760h')
                  maxHedges:
                    default: 1
                    description: The most hedges for one request, its retries included.
                    format: int32
                    maximum: 10
                    minimum: 1
                    type: integer
                  onError:
                    default: true
                    description: Hedges at once when an attempt fails or gets a 5xx,
                      without waiting for the delay.
                    type: boolean
                required:
                - delay
                type: object
              ingressClassName:
                default: brolly
                description: The class of the controller that serves this Pool and
                  its Backends.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              latencyEjection:
                description: Takes an endpoint out of rotation when it is much slower
                  than the others.
                properties:
                  ejectFor:
                    default: 30s
                    description: How long an ejection lasts. It doubles with each
                      repeat, and starts afresh after maxEjectFor in rotation.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  factor:
                    default: 3
                    description: How many times the Pool's median an endpoint's mean
                      time to first byte must be for it to go.
                    type: number
                    x-kubernetes-validations:
                    - message: must be above 1
                      rule: self > 1.0
                  halfLife:
                    default: 10s
                    description: How long it takes a response to lose half its weight
                      in the mean.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  maxEjectFor:
                    default: 5m
                    description: Where the doubling stops.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  maxEjectedPercent:
                    default: 30
                    description: The most endpoints that may be ejected at once, though
                      one always may.
                    format: int32
                    maximum: 100
                    minimum: 0
                    type: integer
                  minDelta:
                    default: 50ms
                    description: It must also be this much above the median.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms,
                        5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <=
                        duration('8760h')
                  minEndpoints:
                    default: 3
                    description: How many such endpoints there must be for anyone
                      to be judged.
                    format: int32
                    maximum: 10000
                    minimum: 2
                    type: integer
                  minLatency:
                    default: 0s
                    description: It must also be at least this.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms,
                        5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <=
                        duration('8760h')
                  minSamples:
                    default: 100
                    description: How many responses an endpoint must have given to
                      be judged, or to count towards the median.
                    format: int32
                    maximum: 1000000
                    minimum: 1
                    type: integer
                  panicPercent:
                    default: 50
                    description: With more endpoints than this out of rotation for
                      any reason, none is out for its latency.
                    format: int32
                    maximum: 100
                    minimum: 0
                    type: integer
                type: object
              maxConcurrent:
                default: 0
                description: The most requests in flight to each endpoint from one
                  replica. With every endpoint full, the answer is 503. 0 means no
                  limit.
                format: int32
                maximum: 1000000
                minimum: 0
                type: integer
              protocol:
                description: The protocol spoken to endpoints. Left out, it is HTTP2
                  for h2c URLs, for ports whose appProtocol says so, for gRPC calls
                  and where TLS negotiates it, and HTTP1 otherwise.
                enum:
                - HTTP1
                - HTTP2
                type: string
              retry:
                description: Sends a failed request again, to another endpoint where
                  there is one.
                properties:
                  backoff:
                    default: 100ms
                    description: The longest wait before the first retry; the shortest
                      is half of it. It doubles with each retry.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms,
                        5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <=
                        duration('8760h')
                  budgetPercent:
                    default: 20
                    description: The most retries and hedges, as a share of the Pool's
                      requests over 10s. 100 in that time are always allowed.
                    format: int32
                    maximum: 1000
                    minimum: 0
                    type: integer
                  codes:
                    default:
                    - 502
                    - 503
                    - 504
                    description: The statuses that are retried. A broken connection
                      always is, and a timeout counts as 504.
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
                    - message: must be a duration from 0s up to 8760h, such as 250ms,
                        5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <=
                        duration('8760h')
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
                    description: The methods that are retried. Naming one that is
                      not idempotent, such as POST, says that repeating it is safe.
                    items:
                      maxLength: 32
                      pattern: ^[A-Z][-A-Z_]*$
                      type: string
                    maxItems: 32
                    type: array
                  when:
                    description: A condition on IsNetworkError(), Attempts(), RequestMethod()
                      and ResponseCode(). It replaces codes, methods and maxRetries,
                      so it retries a POST unless it rules that out. There are never
                      more than 10 retries.
                    maxLength: 4096
                    pattern: ^[^\x00]+$
                    type: string
                type: object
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
                  tlsHandshake: 5s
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
                  tlsHandshake:
                    default: 5s
                    description: How long the TLS handshake may then take.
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
              tls:
                description: Turns TLS on towards Services, and configures it for
                  them and for https URLs.
                properties:
                  caSecretName:
                    description: A Secret whose ca.crt is trusted in place of the
                      system's roots.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  cipherSuites:
                    description: The ciphers to offer, by their IANA names. A list
                      without any of TLS 1.3 leaves those as they are.
                    items:
                      maxLength: 64
                      type: string
                      x-kubernetes-validations:
                      - message: rustls does not offer this cipher, nor any with RC4,
                          3DES or CBC; use TLS_AES_256_GCM_SHA384, TLS_AES_128_GCM_SHA256,
                          TLS_CHACHA20_POLY1305_SHA256, TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
                          TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256,
                          TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384, TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
                          TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256
                        rule: self in ["TLS_AES_256_GCM_SHA384", "TLS_AES_128_GCM_SHA256",
                          "TLS_CHACHA20_POLY1305_SHA256", "TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384",
                          "TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256", "TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256",
                          "TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384", "TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256",
                          "TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256"]
                    maxItems: 16
                    type: array
                  clientSecretName:
                    description: A Secret whose tls.crt and tls.key are shown to endpoints
                      that ask for a client certificate.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  insecureSkipVerify:
                    default: false
                    description: Accepts any certificate, which leaves the connection
                      open to whoever can intercept it.
                    type: boolean
                  maxVersion:
                    default: "1.3"
                    description: 'The highest version to agree to: "1.2" or "1.3".'
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: rustls does not offer this version, nor TLS 1.0 or
                        1.1; use 1.2, 1.3
                      rule: self in ["1.2", "1.3"]
                  minVersion:
                    default: "1.2"
                    description: 'The lowest version to agree to: "1.2" or "1.3".'
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: rustls does not offer this version, nor TLS 1.0 or
                        1.1; use 1.2, 1.3
                      rule: self in ["1.2", "1.3"]
                  serverName:
                    description: The name to send in SNI and to find in the certificate.
                      Left out, it is the host of the Backend's URL, or name.namespace.svc
                      for a Service.
                    maxLength: 253
                    pattern: ^[-_.:0-9A-Za-z]+$
                    type: string
                  sessionResumption:
                    default: true
                    description: Resumes earlier sessions, which makes new connections
                      cheaper.
                    type: boolean
                type: object
                x-kubernetes-validations:
                - message: minVersion is above maxVersion
                  rule: self.minVersion <= self.maxVersion
                - message: insecureSkipVerify would ignore caSecretName
                  rule: '!(self.insecureSkipVerify && has(self.caSecretName))'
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
                    circuit:
                      description: Closed, Open or HalfOpen, where the Pool has a
                        circuitBreaker.
                      type: string
                    pod:
                      description: The pod behind the address, where known.
                      type: string
                    since:
                      description: When it entered this state.
                      format: date-time
                      type: string
                    state:
                      description: Unknown (not probed yet), Healthy, Unhealthy, HalfOpen
                        (down, but it has begun to pass) or Ejected (too slow).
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
              filters:
                description: What happens to a request on its way, in this order.
                  Each entry has exactly one filter.
                items:
                  properties:
                    basicAuth:
                      description: Asks for a user and a password.
                      properties:
                        realm:
                          default: Restricted
                          description: What the browser says that it is asking for.
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                        secretName:
                          description: A Secret that holds an htpasswd file, in its
                            key auth or in its only key.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - secretName
                      type: object
                    body:
                      description: Limits the request's body, and can read it whole
                        before it is forwarded.
                      properties:
                        buffer:
                          description: Reads the body whole first, so that a slow
                            client ties up no endpoint and any size can be retried.
                          properties:
                            memory:
                              default: 1Mi
                              description: A larger body goes to a temporary file.
                              minimum: 0
                              pattern: ^([0-9]+\.?[0-9]*|\.[0-9]+)([kMGT]|[KMGT]i)?$
                              x-kubernetes-int-or-string: true
                          type: object
                        maxSize:
                          description: A larger body gets 413. Left out, there is
                            no limit or, with buffer, one of 100Mi.
                          minimum: 0
                          pattern: ^([0-9]+\.?[0-9]*|\.[0-9]+)([kMGT]|[KMGT]i)?$
                          x-kubernetes-int-or-string: true
                      type: object
                      x-kubernetes-validations:
                      - message: set maxSize, buffer or both
                        rule: has(self.maxSize) || has(self.buffer)
                    breaker:
                      description: Stops sending the Route's requests to its Pool
                        while a condition holds.
                      properties:
                        checkPeriod:
                          default: 100ms
                          description: How often the condition is checked.
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration above 0s and up to 8760h,
                              such as 250ms, 5s or 1h30m
                            rule: duration(self) > duration('0s') && duration(self)
                              <= duration('8760h')
                        condition:
                          description: 'When to trip: a condition on NetworkErrorRatio(),
                            LatencyAtQuantileMS(q) and ResponseCodeRatio(from, to,
                            ofFrom, ofTo), over the last 10s.'
                          maxLength: 4096
                          pattern: ^[^\x00]+$
                          type: string
                        fallback:
                          description: What requests get in place of the Pool. Left
                            out, it is 503.
                          properties:
                            pool:
                              description: Another Pool in the same namespace.
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                            redirect:
                              description: A redirect.
                              properties:
                                regex:
                                  description: What to look for in the whole URL.
                                    Without a match the request goes on.
                                  maxLength: 1024
                                  pattern: ^[^\x00]*$
                                  type: string
                                status:
                                  default: 302
                                  description: 301, 302, 303, 307 or 308.
                                  format: int32
                                  maximum: 308
                                  minimum: 300
                                  type: integer
                                to:
                                  description: The Location. With regex, $1 or ${name}
                                    is a group, and $$ is a dollar sign.
                                  maxLength: 8192
                                  pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                  type: string
                              required:
                              - to
                              type: object
                              x-kubernetes-validations:
                              - message: status must be 301, 302, 303, 307 or 308
                                rule: self.status in [301, 302, 303, 307, 308]
                            respond:
                              description: A fixed answer.
                              properties:
                                body:
                                  description: The body.
                                  maxLength: 65536
                                  pattern: ^[^\x00]*$
                                  type: string
                                contentType:
                                  default: text/plain; charset=utf-8
                                  description: The Content-Type.
                                  maxLength: 8192
                                  pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                  type: string
                                status:
                                  default: 200
                                  description: The status.
                                  format: int32
                                  maximum: 599
                                  minimum: 200
                                  type: integer
                              type: object
                          type: object
                          x-kubernetes-validations:
                          - message: set exactly one of respond, redirect and pool
                            rule: '[has(self.respond), has(self.redirect), has(self.pool)].exists_one(set,
                              set)'
                        onStandby:
                          description: Called by each replica when it has recovered.
                          properties:
                            body:
                              description: The body to send.
                              maxLength: 65536
                              pattern: ^[^\x00]*$
                              type: string
                            headers:
                              additionalProperties:
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                              description: The headers to send.
                              maxProperties: 32
                              type: object
                              x-kubernetes-validations:
                              - message: keys must be header names
                                rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                            method:
                              default: POST
                              description: The method.
                              maxLength: 32
                              pattern: ^[A-Z][-A-Z_]*$
                              type: string
                            secretName:
                              description: 'A Secret whose keys url, method and body
                                replace these fields, and whose key headers adds to
                                them, with a line such as "Authorization: Bearer abc"
                                for each.'
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                            url:
                              description: The URL to call.
                              maxLength: 2048
                              pattern: ^https?://([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!$-;=?-_a-~]*)?$
                              type: string
                          type: object
                          x-kubernetes-validations:
                          - message: set url or secretName
                            rule: has(self.url) || has(self.secretName)
                        onTripped:
                          description: Called by each replica when it trips.
                          properties:
                            body:
                              description: The body to send.
                              maxLength: 65536
                              pattern: ^[^\x00]*$
                              type: string
                            headers:
                              additionalProperties:
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                              description: The headers to send.
                              maxProperties: 32
                              type: object
                              x-kubernetes-validations:
                              - message: keys must be header names
                                rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                            method:
                              default: POST
                              description: The method.
                              maxLength: 32
                              pattern: ^[A-Z][-A-Z_]*$
                              type: string
                            secretName:
                              description: 'A Secret whose keys url, method and body
                                replace these fields, and whose key headers adds to
                                them, with a line such as "Authorization: Bearer abc"
                                for each.'
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                            url:
                              description: The URL to call.
                              maxLength: 2048
                              pattern: ^https?://([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!$-;=?-_a-~]*)?$
                              type: string
                          type: object
                          x-kubernetes-validations:
                          - message: set url or secretName
                            rule: has(self.url) || has(self.secretName)
                        recoverOver:
                          default: 10s
                          description: How long traffic then takes to ramp up, with
                            fresh statistics. The condition can trip it again meanwhile.
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration from 0s up to 8760h, such
                              as 250ms, 5s or 1h30m
                            rule: duration(self) >= duration('0s') && duration(self)
                              <= duration('8760h')
                        trippedFor:
                          default: 10s
                          description: How long all requests get the fallback.
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration above 0s and up to 8760h,
                              such as 250ms, 5s or 1h30m
                            rule: duration(self) > duration('0s') && duration(self)
                              <= duration('8760h')
                      required:
                      - condition
                      type: object
                    concurrencyLimit:
                      description: Answers 429 to a client that has too many requests
                        in flight.
                      properties:
                        key:
                          default: client.ip
                          description: 'What tells clients apart: client.ip, or request.header.NAME.
                            A request without that header goes by its address.'
                          maxLength: 143
                          pattern: ^(client\.ip|request\.header\.[-_.0-9A-Za-z]+)$
                          type: string
                        max:
                          description: How many requests each client may have in flight
                            at each replica.
                          format: int32
                          maximum: 1000000
                          minimum: 1
                          type: integer
                      required:
                      - max
                      type: object
                    cors:
                      description: Answers preflights, and lets pages of other origins
                        read responses.
                      properties:
                        credentials:
                          default: false
                          description: Lets pages send cookies and Authorization.
                            It cannot go with the origin *.
                          type: boolean
                        exposeHeaders:
                          description: The response headers that pages may read.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        headers:
                          description: The request headers that are allowed, or *
                            for all.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        maxAge:
                          description: How long a browser may remember a preflight.
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration from 0s up to 8760h, such
                              as 250ms, 5s or 1h30m
                            rule: duration(self) >= duration('0s') && duration(self)
                              <= duration('8760h')
                        methods:
                          default:
                          - GET
                          - HEAD
                          - POST
                          description: The methods that are allowed, or * for all.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 32
                          type: array
                        origins:
                          description: The origins that are allowed, such as https://shop.example.com
                            or https://*.example.com, or * for all.
                          items:
                            maxLength: 300
                            pattern: ^(\*|[a-z][-+.a-z0-9]*://([-_*.0-9A-Za-z]+|\[[0-9a-f:]+\])(:[0-9]{1,5})?)$
                            type: string
                          maxItems: 64
                          minItems: 1
                          type: array
                      required:
                      - origins
                      type: object
                      x-kubernetes-validations:
                      - message: credentials cannot go with the origin *
                        rule: '!(self.credentials && ''*'' in self.origins)'
                    expiresAt:
                      description: From this time on, the entry is skipped. Write
                        it as in 2027-01-31T18:00:00Z.
                      maxLength: 40
                      pattern: ^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?(Z|[-+][0-9]{2}:[0-9]{2})$
                      type: string
                    forwardAuth:
                      description: Asks another service whether each request may pass.
                      properties:
                        responseHeaders:
                          description: Headers to copy from a 2xx to the request.
                            The client's own are always removed.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        signIn:
                          description: Where a 401 sends the client, with the URL
                            that it wanted in the parameter rd.
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                        url:
                          description: Gets a GET with each request's headers. A 2xx
                            lets the request pass, a 3xx or 4xx goes to the client,
                            and anything else refuses it.
                          maxLength: 2048
                          pattern: ^https?://([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!$-;=?-_a-~]*)?$
                          type: string
                      required:
                      - url
                      type: object
                    ipFilter:
                      description: Answers 403 by the client's address.
                      properties:
                        allow:
                          description: Only these addresses and networks may pass.
                            An empty list lets nobody pass.
                          items:
                            maxLength: 49
                            pattern: ^[0-9A-Fa-f]*[.:][0-9A-Fa-f.:]+(/[0-9]{1,3})?$
                            type: string
                          maxItems: 1024
                          type: array
                        deny:
                          description: These may not, even if allow has them.
                          items:
                            maxLength: 49
                            pattern: ^[0-9A-Fa-f]*[.:][0-9A-Fa-f.:]+(/[0-9]{1,3})?$
                            type: string
                          maxItems: 1024
                          type: array
                      type: object
                      x-kubernetes-validations:
                      - message: set allow, deny or both
                        rule: has(self.allow) || has(self.deny)
                    mirror:
                      description: Sends copies of requests to another Pool, and ignores
                        its answers.
                      properties:
                        percent:
                          default: 100
                          description: The share of requests to copy.
                          format: int32
                          maximum: 100
                          minimum: 0
                          type: integer
                        pool:
                          description: The Pool that gets the copies, in the same
                            namespace.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - pool
                      type: object
                    rateLimit:
                      description: Answers 429 to a client that sends too many requests.
                      properties:
                        burst:
                          description: How many may come at once, after a pause. Left
                            out, it is requests.
                          format: int32
                          maximum: 1000000000
                          minimum: 1
                          type: integer
                        key:
                          default: client.ip
                          description: 'What tells clients apart: client.ip, or request.header.NAME.
                            A request without that header goes by its address.'
                          maxLength: 143
                          pattern: ^(client\.ip|request\.header\.[-_.0-9A-Za-z]+)$
                          type: string
                        period:
                          default: 1s
                          description: The period.
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration above 0s and up to 8760h,
                              such as 250ms, 5s or 1h30m
                            rule: duration(self) > duration('0s') && duration(self)
                              <= duration('8760h')
                        ratesFrom:
                          description: A header, set by an earlier filter, that holds
                            this client's own rates, such as [{"PeriodSeconds":1,"Requests":2,"Burst":3}].
                            Without it the fixed rate applies. A client cannot set
                            it.
                          maxLength: 128
                          pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                          type: string
                        requests:
                          description: How many requests each client may send in a
                            period, to each replica.
                          format: int32
                          maximum: 1000000000
                          minimum: 1
                          type: integer
                      required:
                      - requests
                      type: object
                    redirect:
                      description: Sends the client elsewhere.
                      properties:
                        regex:
                          description: What to look for in the whole URL. Without
                            a match the request goes on.
                          maxLength: 1024
                          pattern: ^[^\x00]*$
                          type: string
                        status:
                          default: 302
                          description: 301, 302, 303, 307 or 308.
                          format: int32
                          maximum: 308
                          minimum: 300
                          type: integer
                        to:
                          description: The Location. With regex, $1 or ${name} is
                            a group, and $$ is a dollar sign.
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                      required:
                      - to
                      type: object
                      x-kubernetes-validations:
                      - message: status must be 301, 302, 303, 307 or 308
                        rule: self.status in [301, 302, 303, 307, 308]
                    requestHeaders:
                      description: Changes the headers that are forwarded, Brolly's
                        own and Host included.
                      properties:
                        add:
                          additionalProperties:
                            maxLength: 8192
                            pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                            type: string
                          description: Headers to add, beside any of the same name.
                          maxProperties: 32
                          type: object
                          x-kubernetes-validations:
                          - message: keys must be header names
                            rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                        remove:
                          description: Headers to remove. This is done first.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        set:
                          additionalProperties:
                            maxLength: 8192
                            pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                            type: string
                          description: Headers to set, in place of any of the same
                            name.
                          maxProperties: 32
                          type: object
                          x-kubernetes-validations:
                          - message: keys must be header names
                            rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                      type: object
                    respond:
                      description: Gives a fixed answer.
                      properties:
                        body:
                          description: The body.
                          maxLength: 65536
                          pattern: ^[^\x00]*$
                          type: string
                        contentType:
                          default: text/plain; charset=utf-8
                          description: The Content-Type.
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                        status:
                          default: 200
                          description: The status.
                          format: int32
                          maximum: 599
                          minimum: 200
                          type: integer
                      type: object
                    responseHeaders:
                      description: Changes the headers of every response, Brolly's
                        own answers included.
                      properties:
                        add:
                          additionalProperties:
                            maxLength: 8192
                            pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                            type: string
                          description: Headers to add, beside any of the same name.
                          maxProperties: 32
                          type: object
                          x-kubernetes-validations:
                          - message: keys must be header names
                            rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                        remove:
                          description: Headers to remove. This is done first.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        set:
                          additionalProperties:
                            maxLength: 8192
                            pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                            type: string
                          description: Headers to set, in place of any of the same
                            name.
                          maxProperties: 32
                          type: object
                          x-kubernetes-validations:
                          - message: keys must be header names
                            rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                      type: object
                    rewrite:
                      description: Changes the path and query that are forwarded.
                      properties:
                        regex:
                          description: What to look for in the path and query. Without
                            a match they stay as they are.
                          maxLength: 1024
                          pattern: ^[^\x00]*$
                          type: string
                        replacement:
                          description: What replaces the first match. $1 or ${name}
                            is a group, and $$ is a dollar sign.
                          maxLength: 1024
                          pattern: ^[^\x00]*$
                          type: string
                      required:
                      - regex
                      - replacement
                      type: object
                    template:
                      description: Fills {{.Request.Header.Get "name"}} in HTML, XML,
                        JSON, JavaScript and plain text responses.
                      properties:
                        maxSize:
                          default: 1Mi
                          description: A larger response passes unchanged.
                          minimum: 0
                          pattern: ^([0-9]+\.?[0-9]*|\.[0-9]+)([kMGT]|[KMGT]i)?$
                          x-kubernetes-int-or-string: true
                      type: object
                    trace:
                      description: Writes one JSON record for each request.
                      properties:
                        requestHeaders:
                          description: The request headers to record.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        responseHeaders:
                          description: The response headers to record.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        to:
                          default: stdout
                          description: stdout, syslog://host:port?f=MAIL&sev=INFO
                            over UDP, syslog:///path, or syslog:// for /dev/log.
                          maxLength: 300
                          pattern: ^(stdout|syslog://(/[^?\x00-\x1f]+|([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?)?(\?[=&0-9A-Za-z]*)?)$
                          type: string
                      type: object
                  type: object
                  x-kubernetes-validations:
                  - message: set exactly one filter in each entry
                    rule: '[has(self.rateLimit), has(self.concurrencyLimit), has(self.rewrite),
                      has(self.redirect), has(self.respond), has(self.requestHeaders),
                      has(self.responseHeaders), has(self.body), has(self.template),
                      has(self.trace), has(self.breaker), has(self.ipFilter), has(self.cors),
                      has(self.basicAuth), has(self.forwardAuth), has(self.mirror)].exists_one(set,
                      set)'
                maxItems: 32
                type: array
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
              listeners:
                description: The names of the listeners to serve on. Left out, it
                  is all.
                items:
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                  type: string
                maxItems: 32
                type: array
              match:
                default: {}
                description: What a request must look like. Every part that is given
                  must hold; with none, every request matches.
                properties:
                  expression:
                    description: A condition on Host, Path, Method and Header, in
                      whose strings <name> stands for one label or segment, and on
                      HostRegexp, PathRegexp, MethodRegexp and HeaderRegexp, joined
                      by &&, || and !.
                    maxLength: 4096
                    pattern: ^[^\x00]+$
                    type: string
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
                  same namespace. It may be left out where a filter answers.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              priority:
                default: 100
                description: Lower wins. Among equals the more specific match wins,
                  then the older Route.
                format: int32
                type: integer
              retry:
                description: Replaces the Pool's retry, as a whole, for this Route's
                  requests.
                properties:
                  backoff:
                    default: 100ms
                    description: The longest wait before the first retry; the shortest
                      is half of it. It doubles with each retry.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms,
                        5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <=
                        duration('8760h')
                  budgetPercent:
                    default: 20
                    description: The most retries and hedges, as a share of the Pool's
                      requests over 10s. 100 in that time are always allowed.
                    format: int32
                    maximum: 1000
                    minimum: 0
                    type: integer
                  codes:
                    default:
                    - 502
                    - 503
                    - 504
                    description: The statuses that are retried. A broken connection
                      always is, and a timeout counts as 504.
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
                    - message: must be a duration from 0s up to 8760h, such as 250ms,
                        5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <=
                        duration('8760h')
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
                    description: The methods that are retried. Naming one that is
                      not idempotent, such as POST, says that repeating it is safe.
                    items:
                      maxLength: 32
                      pattern: ^[A-Z][-A-Z_]*$
                      type: string
                    maxItems: 32
                    type: array
                  when:
                    description: A condition on IsNetworkError(), Attempts(), RequestMethod()
                      and ResponseCode(). It replaces codes, methods and maxRetries,
                      so it retries a POST unless it rules that out. There are never
                      more than 10 retries.
                    maxLength: 4096
                    pattern: ^[^\x00]+$
                    type: string
                type: object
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
              tls:
                description: The certificate for this Route's hosts, and what clients
                  must do by way of TLS.
                properties:
                  clientCaSecretName:
                    description: Every request must come with a client certificate
                      that leads to this Secret's ca.crt.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  ocsp:
                    description: Staples an OCSP response to the certificate.
                    properties:
                      period:
                        default: 1h
                        description: How often to ask. It is sooner if half of the
                          response's life has passed.
                        maxLength: 32
                        pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration above 0s and up to 8760h, such
                            as 250ms, 5s or 1h30m
                          rule: duration(self) > duration('0s') && duration(self)
                            <= duration('8760h')
                      responders:
                        description: The URLs to ask, in turn. Left out, they are
                          those that the certificate names.
                        items:
                          maxLength: 2048
                          pattern: ^https?://([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!$-;=?-_a-~]*)?$
                          type: string
                        maxItems: 8
                        type: array
                      skipSignatureCheck:
                        default: false
                        description: Staples a response without checking who signed
                          it.
                        type: boolean
                    type: object
                  redirect:
                    default: false
                    description: Answers plain HTTP with a 308 to HTTPS, except under
                      /.well-known/acme-challenge/.
                    type: boolean
                  secretName:
                    description: A Secret whose tls.crt and tls.key are served for
                      the Route's hosts or, if it has none, for the certificate's.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                type: object
                x-kubernetes-validations:
                - message: ocsp needs secretName
                  rule: has(self.secretName) || !has(self.ocsp)
            type: object
            x-kubernetes-validations:
            - message: stripPrefix needs match.path.prefix or match.path.exact
              rule: '!self.stripPrefix || (has(self.match) && has(self.match.path)
                && (has(self.match.path.prefix) || has(self.match.path.exact)))'
            - message: pool is required, unless a redirect or respond filter answers
              rule: has(self.pool) || (has(self.filters) && self.filters.exists(f,
                has(f.redirect) || has(f.respond)))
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
  name: brolly:brolly:listen
rules:
  - apiGroups: [brolly.dev]
    resources: [listeners]
    verbs: [list, watch]
  - apiGroups: [brolly.dev]
    resources: [listeners/status]
    verbs: [patch]
  - apiGroups: [networking.k8s.io]
    resources: [ingressclasses]
    verbs: [list, watch]
  # For logins to the dashboard.
  - apiGroups: [authentication.k8s.io]
    resources: [tokenreviews]
    verbs: [create]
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
  - apiGroups: [networking.k8s.io]
    resources: [ingresses]
    verbs: [list, watch]
  - apiGroups: [networking.k8s.io]
    resources: [ingresses/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [services]
    verbs: [list, watch]
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [list, watch]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create, get, patch]
  # For heartbeats.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, list, watch]
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, list, watch]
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
  name: brolly:brolly:listen
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: brolly:brolly:listen
subjects:
  - kind: ServiceAccount
    name: brolly
    namespace: "brolly"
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
    - name: "https"
      port: 443
      targetPort: "https"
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
            - --publish-service=brolly/brolly
            - --lease-name=brolly-leader-brolly
            - --log-level=info
            - --access-log=json
            - --drain-delay=5s
            - --drain-timeout=30s
            - --analytics=sqlite:/tmp/analytics.db
            - --analytics-sample-rate=adaptive
            - --analytics-retention=720h
            - --analytics-max-size=256Mi
          ports:
            - name: "http"
              containerPort: 8080
            - name: "https"
              containerPort: 8443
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
