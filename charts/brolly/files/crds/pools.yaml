# Generated from src/api by `BROLLY_REWRITE=1 cargo test`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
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
        description: >-
          A Pool is a group of endpoints that share a load-balancing strategy and a
          health check.
        properties:
          spec:
            description: The Pool's endpoints, and how Brolly selects, checks and connects to them.
            properties:
              circuitBreaker:
                description: Takes an endpoint out of rotation after several consecutive requests to it fail.
                properties:
                  failOn:
                    default:
                    - NetworkError
                    - ServerError
                    description: "What counts as a failure. NetworkError: no response, or an incomplete response. ServerError: a 5xx status."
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
                    description: The number of consecutive failures that open the circuit.
                    format: int32
                    maximum: 100000
                    minimum: 1
                    type: integer
                  halfOpenRequests:
                    default: 1
                    description: The maximum number of trial requests in progress while the circuit is half-open.
                    format: int32
                    maximum: 1000
                    minimum: 1
                    type: integer
                  maxOpenFor:
                    default: 1m
                    description: The longest time that the circuit stays open.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  openFor:
                    default: 5s
                    description: >-
                      How long the circuit stays open. The time doubles each time the circuit opens
                      again, and resets after the circuit has stayed closed for maxOpenFor.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  successThreshold:
                    default: 2
                    description: >-
                      The number of successful trial requests that close the circuit. If the Pool has
                      a healthCheck, one probe decides instead.
                    format: int32
                    maximum: 1000
                    minimum: 1
                    type: integer
                  trialTimeout:
                    default: 2m
                    description: >-
                      How long Brolly waits for the response to a trial request. After this time, the
                      circuit opens again.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                type: object
              connections:
                default:
                  maxIdle: 100
                  maxOpen: 0
                  idleTimeout: 4s
                  tcpKeepAlive: 30s
                description: The limits and keep-alive settings of connections to endpoints.
                properties:
                  idleTimeout:
                    default: 4s
                    description: >-
                      How long Brolly keeps an idle connection. Set this below the backend's own idle
                      timeout, which is 5s in Node.js.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  maxIdle:
                    default: 100
                    description: >-
                      The maximum number of idle connections per endpoint, divided among the worker
                      threads. 0 disables connection reuse.
                    format: int32
                    maximum: 100000
                    minimum: 0
                    type: integer
                  maxOpen:
                    default: 0
                    description: >-
                      The maximum number of open connections from one replica to each endpoint. At
                      the limit, a request waits up to timeouts.connect for a connection. 0 means no
                      limit.
                    format: int32
                    maximum: 1000000
                    minimum: 0
                    type: integer
                  tcpKeepAlive:
                    default: 30s
                    description: The idle time before TCP keep-alive probes start. 0s disables them.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
                type: object
              defaultForService:
                description: >-
                  Makes this Pool serve every Ingress path in its namespace that names the same
                  Service port as service does. The Pool's settings then replace the annotations for
                  timeouts, retries, protocol and balancing. Of two such Pools, the older one wins.
                type: boolean
              hashOn:
                description: >-
                  The header or cookie that IpHash uses instead of the client's IP address.
                  Requests without it use round robin.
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
                description: >-
                  Active health checks. Brolly probes every endpoint, and takes the endpoints
                  that fail out of rotation.
                properties:
                  expectedStatus:
                    default: 200-299
                    description: "The status codes that count as healthy: one code, or codes and ranges separated by commas, such as 200-299,304."
                    pattern: ^ *[1-5][0-9]{2}(-[1-5][0-9]{2})? *(, *[1-5][0-9]{2}(-[1-5][0-9]{2})? *)*$
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: >-
                        must be a status code from 100 to 599, or a list of codes and ranges such as
                        200-299,304
                      rule: type(self) != int || (self >= 100 && self <= 599)
                  grpcService:
                    description: >-
                      The name of the service that a GRPC probe asks about. Defaults to the whole
                      server.
                    maxLength: 8192
                    pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                    type: string
                  healthyThreshold:
                    default: 2
                    description: >-
                      The number of consecutive successful probes that make an unhealthy endpoint
                      healthy again.
                    format: int32
                    maximum: 100
                    minimum: 1
                    type: integer
                  host:
                    description: >-
                      The Host header of the probe. Defaults to the host in the Backend's URL, or to
                      the endpoint's address.
                    maxLength: 260
                    pattern: ^([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?$
                    type: string
                  interval:
                    default: 10s
                    description: The time between probes. Brolly varies it randomly by up to 10%.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  method:
                    default: GET
                    description: The HTTP method of the probe.
                    maxLength: 32
                    pattern: ^[A-Z][-A-Z_]*$
                    type: string
                  path:
                    default: /
                    description: >-
                      The path that the probe requests, with an optional query. The path in a
                      Backend's URL is not added to it.
                    maxLength: 1024
                    pattern: ^/[!$-;=?-_a-~]*$
                    type: string
                  port:
                    description: The port to probe. Defaults to the port that receives requests.
                    format: int32
                    maximum: 65535
                    minimum: 1
                    type: integer
                  protocol:
                    description: "The kind of probe. HTTP, the default: a request. GRPC: a call of the standard gRPC health service, which must answer SERVING. TCP: only a connection. The fields path, method and expectedStatus apply only to HTTP."
                    enum:
                    - HTTP
                    - GRPC
                    - TCP
                    type: string
                  scheme:
                    description: Whether probes use TLS. Defaults to the scheme that requests use.
                    enum:
                    - HTTP
                    - HTTPS
                    type: string
                  startUnhealthy:
                    default: false
                    description: Sends no requests to a new endpoint until its first probe succeeds.
                    type: boolean
                  timeout:
                    default: 2s
                    description: The time limit for a probe, from connecting until the response headers arrive.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  unhealthyThreshold:
                    default: 3
                    description: The number of consecutive failed probes that take an endpoint out of rotation.
                    format: int32
                    maximum: 100
                    minimum: 1
                    type: integer
                type: object
                x-kubernetes-validations:
                - message: grpcService needs the protocol GRPC
                  rule: "!has(self.grpcService) || (has(self.protocol) && self.protocol == 'GRPC')"
              hedge:
                description: >-
                  Sends a copy of a slow request to a second endpoint, and uses the first
                  response with a status below 500. Only idempotent requests without a body are hedged.
                properties:
                  delay:
                    description: >-
                      How long to wait for a response before sending a copy to another endpoint.
                      Start with the Pool's p95 or p99 latency.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
                  maxHedges:
                    default: 1
                    description: The maximum number of copies of one request, across all of its retries.
                    format: int32
                    maximum: 10
                    minimum: 1
                    type: integer
                  onError:
                    default: true
                    description: >-
                      Sends the next copy immediately after a network error or a 5xx response,
                      without waiting for delay.
                    type: boolean
                required:
                - delay
                type: object
              ingressClassName:
                default: brolly
                description: The ingress class of the controller that serves this Pool and its Backends.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              latencyEjection:
                description: >-
                  Takes an endpoint out of rotation when it is much slower than the other
                  endpoints.
                properties:
                  ejectFor:
                    default: 30s
                    description: >-
                      How long an endpoint stays ejected. The time doubles with each repeated
                      ejection, and resets after the endpoint has been in rotation for maxEjectFor.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  factor:
                    default: 3
                    description: >-
                      An endpoint is ejected when its average time to first byte is more than this
                      factor times the Pool's median.
                    type: number
                    x-kubernetes-validations:
                    - message: must be above 1
                      rule: self > 1.0
                  halfLife:
                    default: 10s
                    description: >-
                      The half-life of the moving average. After this time, a response counts half as
                      much.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  maxEjectFor:
                    default: 5m
                    description: The longest time that an endpoint stays ejected.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  maxEjectedPercent:
                    default: 30
                    description: >-
                      The maximum percentage of endpoints that are ejected at the same time. One
                      endpoint can always be ejected.
                    format: int32
                    maximum: 100
                    minimum: 0
                    type: integer
                  minDelta:
                    default: 50ms
                    description: >-
                      An endpoint is ejected only if its average is at least this much above the
                      Pool's median.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
                  minEndpoints:
                    default: 3
                    description: >-
                      The number of endpoints that must each have minSamples responses before any
                      endpoint is ejected.
                    format: int32
                    maximum: 10000
                    minimum: 2
                    type: integer
                  minLatency:
                    default: 0s
                    description: An endpoint is ejected only if its average is at least this long.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
                  minSamples:
                    default: 100
                    description: >-
                      The number of responses that an endpoint must return before it can be ejected
                      or counts towards the median.
                    format: int32
                    maximum: 1000000
                    minimum: 1
                    type: integer
                  panicPercent:
                    default: 50
                    description: >-
                      If more than this percentage of the endpoints are out of rotation for any
                      reason, all ejected endpoints return.
                    format: int32
                    maximum: 100
                    minimum: 0
                    type: integer
                type: object
              maxConcurrent:
                default: 0
                description: >-
                  The maximum number of requests in progress from one replica to each endpoint.
                  If all endpoints are at the limit, the client gets 503. 0 means no limit.
                format: int32
                maximum: 1000000
                minimum: 0
                type: integer
              outlierDetection:
                description: >-
                  Whether Brolly ejects an endpoint that fails or is slow while the others of its
                  Service do well. If not set, the flag --outlier-detection decides, which is on
                  by default. circuitBreaker and latencyEjection each replace it.
                type: boolean
              protocol:
                description: >-
                  The HTTP version for connections to endpoints. If not set, Brolly uses HTTP2
                  for h2c URLs, for Service ports with an HTTP/2 appProtocol, for gRPC calls and when
                  TLS negotiates it. Otherwise Brolly uses HTTP1.
                enum:
                - HTTP1
                - HTTP2
                type: string
              retry:
                description: Retries failed requests, on another endpoint if there is one.
                properties:
                  backoff:
                    default: 100ms
                    description: >-
                      The wait before the first retry. The actual wait is random, between half of
                      this time and all of it. The time doubles with each retry.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
                  budgetPercent:
                    default: 20
                    description: >-
                      The maximum number of retries and hedged requests in 10s, as a percentage of
                      the Pool's requests. 100 are always allowed in that time.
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
                      The status codes to retry. A broken connection is always retried, and a timeout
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
                    description: The longest wait before a retry.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
                  maxRetries:
                    default: 3
                    description: The maximum number of retries for one request.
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
                      The methods to retry. Add a method that is not idempotent, such as POST, only
                      if your backend can safely receive such a request twice.
                    items:
                      maxLength: 32
                      pattern: ^[A-Z][-A-Z_]*$
                      type: string
                    maxItems: 32
                    type: array
                  when:
                    description: >-
                      An expression that decides whether to retry. It can use IsNetworkError(),
                      Attempts(), RequestMethod() and ResponseCode(). It replaces codes, methods and
                      maxRetries, so POST requests are also retried unless the expression checks the method. A
                      request is retried at most 10 times.
                    maxLength: 4096
                    pattern: ^[^\x00]+$
                    type: string
                type: object
              service:
                description: >-
                  A Service whose endpoints belong to the Pool. This is the same as one Backend
                  with weight 1.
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
              slowStart:
                description: >-
                  The time in which a new or recovered endpoint goes from 10% of its share of the
                  requests to its whole share.
                maxLength: 32
                pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                type: string
                x-kubernetes-validations:
                - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                  rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
              stickyCookie:
                description: >-
                  Session affinity. Brolly sets an opaque cookie that keeps each client on one
                  endpoint.
                properties:
                  maxAge:
                    description: >-
                      The lifetime of the cookie. If not set, the cookie lasts until the browser
                      closes.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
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
                description: "How Brolly selects an endpoint. RoundRobin: each endpoint in turn. Weighted: in proportion to the Backends' weights. LeastConn: the endpoint with the fewest requests in progress, relative to its weight. IpHash: by a consistent hash of the client's IP address, or of hashOn. Random: at random, with equal probability."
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
                  tlsHandshake: 5s
                  read: 60s
                  write: 60s
                description: The timeouts for connecting to endpoints, reading from them and writing to them.
                properties:
                  connect:
                    default: 5s
                    description: The time to open a connection. After this time, Brolly tries the next endpoint.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  read:
                    default: 60s
                    description: >-
                      The longest time that a request or a WebSocket can have no data in either
                      direction.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  tlsHandshake:
                    default: 5s
                    description: >-
                      The time to complete the TLS handshake. After this time, Brolly tries the next
                      endpoint.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  write:
                    default: 60s
                    description: The longest time that an endpoint can go without reading the request body.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                type: object
              tls:
                description: >-
                  The TLS settings for connections to endpoints. Setting this field turns TLS on
                  for Services. The settings also apply to https URLs.
                properties:
                  caSecretName:
                    description: >-
                      The name of a Secret whose ca.crt is trusted instead of the system's root
                      certificates.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  cipherSuites:
                    description: >-
                      The cipher suites to offer, by their IANA names. If the list has no TLS 1.3
                      suite, all TLS 1.3 suites are still offered.
                    items:
                      maxLength: 64
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          unsupported cipher suite (RC4, 3DES and CBC are not available); use
                          TLS_AES_256_GCM_SHA384, TLS_AES_128_GCM_SHA256, TLS_CHACHA20_POLY1305_SHA256,
                          TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
                          TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
                          TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256
                        rule: >-
                          self in ["TLS_AES_256_GCM_SHA384", "TLS_AES_128_GCM_SHA256",
                          "TLS_CHACHA20_POLY1305_SHA256", "TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384",
                          "TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256", "TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256",
                          "TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384", "TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256",
                          "TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256"]
                    maxItems: 16
                    type: array
                  clientSecretName:
                    description: >-
                      The name of a Secret with the client certificate (tls.crt and tls.key) to
                      present to endpoints that request one.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  insecureSkipVerify:
                    default: false
                    description: >-
                      Accepts any certificate from the endpoint. Anyone who can intercept the
                      connection can then read and change the traffic.
                    type: boolean
                  maxVersion:
                    default: "1.3"
                    description: "The maximum TLS version: \"1.2\" or \"1.3\"."
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: unsupported TLS version; use 1.2, 1.3
                      rule: self in ["1.2", "1.3"]
                  minVersion:
                    default: "1.2"
                    description: "The minimum TLS version: \"1.2\" or \"1.3\"."
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: unsupported TLS version; use 1.2, 1.3
                      rule: self in ["1.2", "1.3"]
                  serverName:
                    description: >-
                      The server name to send in SNI and to verify in the endpoint's certificate.
                      Defaults to the host in the Backend's URL, or to name.namespace.svc for a Service.
                    maxLength: 253
                    pattern: ^[-_.:0-9A-Za-z]+$
                    type: string
                  sessionResumption:
                    default: true
                    description: Resumes earlier TLS sessions, which makes new connections faster.
                    type: boolean
                type: object
                x-kubernetes-validations:
                - message: minVersion is above maxVersion
                  rule: self.minVersion <= self.maxVersion
                - message: insecureSkipVerify would ignore caSecretName
                  rule: "!(self.insecureSkipVerify && has(self.caSecretName))"
              whenAllDown:
                default: Shed
                description: "What happens when every endpoint is down. Shed: clients get 503. FailOpen: Brolly uses the endpoints anyway."
                enum:
                - Shed
                - FailOpen
                type: string
            type: object
            default: {}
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
              missingReplicas:
                description: >-
                  The ready replicas that do not answer the leader. This status does not include
                  what they have found.
                items:
                  type: string
                type: array
              observedBy:
                description: >-
                  The replica that wrote this status. It includes what the other replicas have
                  found.
                type: string
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
              totalEndpoints:
                description: >-
                  The number of endpoints, including pods that are not ready, but not those of
                  disabled Backends.
                format: int32
                type: integer
            type: object
        title: Pool
        type: object
    served: true
    storage: true
    subresources:
      status: {}
