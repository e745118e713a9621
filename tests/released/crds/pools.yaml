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
        description: A Pool is a set of backends that share a strategy and a health policy.
        properties:
          spec:
            description: The endpoints to use and how to treat them.
            properties:
              circuitBreaker:
                description: Takes an endpoint out of rotation when its requests keep failing.
                properties:
                  failOn:
                    default:
                    - NetworkError
                    - ServerError
                    description: "What counts as a failure. NetworkError: no response, or half of one. ServerError: a 5xx."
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
                    description: How many trial requests may be in flight while the circuit is half-open.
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
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  openFor:
                    default: 5s
                    description: >-
                      How long the circuit stays open. It doubles with each repeat, and starts afresh
                      after maxOpenFor of health.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  successThreshold:
                    default: 2
                    description: >-
                      How many trial requests must succeed to close it. With a healthCheck, one probe
                      decides instead.
                    format: int32
                    maximum: 1000
                    minimum: 1
                    type: integer
                  trialTimeout:
                    default: 2m
                    description: How long a trial may go unanswered before the circuit opens again.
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
                description: How connections to each endpoint are kept for reuse.
                properties:
                  idleTimeout:
                    default: 4s
                    description: >-
                      How long an idle connection is kept. Keep it below the endpoints' own limit,
                      which is 5s in Node.js.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  maxIdle:
                    default: 100
                    description: >-
                      The most idle connections kept for each endpoint, shared out among the workers.
                      0 turns reuse off.
                    format: int32
                    maximum: 100000
                    minimum: 0
                    type: integer
                  maxOpen:
                    default: 0
                    description: >-
                      The most connections open to each endpoint from one replica. A request waits
                      for one until timeouts.connect. 0 means no limit.
                    format: int32
                    maximum: 1000000
                    minimum: 0
                    type: integer
                  tcpKeepAlive:
                    default: 30s
                    description: >-
                      How long a connection is silent before TCP keep-alive probes start. 0s turns
                      them off.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
                type: object
              hashOn:
                description: >-
                  What IpHash hashes in place of the client's address. Requests that lack it go
                  round-robin.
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
                description: Probes every endpoint, and takes those that fail out of rotation.
                properties:
                  expectedStatus:
                    default: 200-299
                    description: "The statuses that pass: one code, or codes and ranges separated by commas."
                    pattern: ^ *[1-5][0-9]{2}(-[1-5][0-9]{2})? *(, *[1-5][0-9]{2}(-[1-5][0-9]{2})? *)*$
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: >-
                        must be a status code from 100 to 599, or codes and rising ranges such as
                        200-299,304
                      rule: type(self) != int || (self >= 100 && self <= 599)
                  healthyThreshold:
                    default: 2
                    description: How many probes in a row must pass to bring an unhealthy endpoint back.
                    format: int32
                    maximum: 100
                    minimum: 1
                    type: integer
                  host:
                    description: >-
                      The probe's Host header. Left out, it is the host of the Backend's URL, or the
                      endpoint's address.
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
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  method:
                    default: GET
                    description: The probe's method.
                    maxLength: 32
                    pattern: ^[A-Z][-A-Z_]*$
                    type: string
                  path:
                    default: /
                    description: >-
                      The path to request, with a query if needed. A Backend's path prefix does not
                      apply.
                    maxLength: 1024
                    pattern: ^/[!$-;=?-_a-~]*$
                    type: string
                  port:
                    description: The port to probe. Left out, it is the port that takes the traffic.
                    format: int32
                    maximum: 65535
                    minimum: 1
                    type: integer
                  scheme:
                    description: Whether probes use TLS. Left out, they do if the traffic does.
                    enum:
                    - HTTP
                    - HTTPS
                    type: string
                  startUnhealthy:
                    default: false
                    description: Keeps traffic from a new endpoint until its first probe passes.
                    type: boolean
                  timeout:
                    default: 2s
                    description: How long a probe may take, from connecting to the head of the response.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  unhealthyThreshold:
                    default: 3
                    description: How many probes in a row must fail to take an endpoint out.
                    format: int32
                    maximum: 100
                    minimum: 1
                    type: integer
                type: object
              hedge:
                description: >-
                  Sends a slow request to a second endpoint as well, and takes the first good
                  answer. Only idempotent requests without a body are hedged.
                properties:
                  delay:
                    description: >-
                      How long to wait for an answer before asking another endpoint too. The Pool's
                      p95 or p99 is a good start.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
                  maxHedges:
                    default: 1
                    description: The most hedges for one request, its retries included.
                    format: int32
                    maximum: 10
                    minimum: 1
                    type: integer
                  onError:
                    default: true
                    description: >-
                      Hedges at once when an attempt fails or gets a 5xx, without waiting for the
                      delay.
                    type: boolean
                required:
                - delay
                type: object
              ingressClassName:
                default: brolly
                description: The class of the controller that serves this Pool and its Backends.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              latencyEjection:
                description: Takes an endpoint out of rotation when it is much slower than the others.
                properties:
                  ejectFor:
                    default: 30s
                    description: >-
                      How long an ejection lasts. It doubles with each repeat, and starts afresh
                      after maxEjectFor in rotation.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  factor:
                    default: 3
                    description: >-
                      How many times the Pool's median an endpoint's mean time to first byte must be
                      for it to go.
                    type: number
                    x-kubernetes-validations:
                    - message: must be above 1
                      rule: self > 1.0
                  halfLife:
                    default: 10s
                    description: How long it takes a response to lose half its weight in the mean.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  maxEjectFor:
                    default: 5m
                    description: Where the doubling stops.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  maxEjectedPercent:
                    default: 30
                    description: The most endpoints that may be ejected at once, though one always may.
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
                    - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
                  minEndpoints:
                    default: 3
                    description: How many such endpoints there must be for anyone to be judged.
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
                    - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
                  minSamples:
                    default: 100
                    description: >-
                      How many responses an endpoint must have given to be judged, or to count
                      towards the median.
                    format: int32
                    maximum: 1000000
                    minimum: 1
                    type: integer
                  panicPercent:
                    default: 50
                    description: >-
                      With more endpoints than this out of rotation for any reason, none is out for
                      its latency.
                    format: int32
                    maximum: 100
                    minimum: 0
                    type: integer
                type: object
              maxConcurrent:
                default: 0
                description: >-
                  The most requests in flight to each endpoint from one replica. With every
                  endpoint full, the answer is 503. 0 means no limit.
                format: int32
                maximum: 1000000
                minimum: 0
                type: integer
              protocol:
                description: >-
                  The protocol spoken to endpoints. Left out, it is HTTP2 for h2c URLs, for ports
                  whose appProtocol says so, for gRPC calls and where TLS negotiates it, and HTTP1
                  otherwise.
                enum:
                - HTTP1
                - HTTP2
                type: string
              retry:
                description: Sends a failed request again, to another endpoint where there is one.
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
              service:
                description: A Service whose endpoints join the Pool, as one Backend of weight 1 would.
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
              stickyCookie:
                description: Keeps each client on one endpoint, with an opaque cookie that Brolly sets.
                properties:
                  maxAge:
                    description: >-
                      How long the client keeps the cookie. Left out, it lasts until the browser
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
                description: "How an endpoint is picked. RoundRobin: in turn. Weighted: by each Backend's share of the weights. LeastConn: fewest requests in flight per unit of weight. IpHash: by a consistent hash of the client's address, or of hashOn. Random: uniformly."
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
                description: How long an endpoint may keep a request waiting.
                properties:
                  connect:
                    default: 5s
                    description: How long a connection may take to open before the next endpoint is tried.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  read:
                    default: 60s
                    description: How long an exchange or a WebSocket may go without a byte in either direction.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  tlsHandshake:
                    default: 5s
                    description: How long the TLS handshake may then take.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  write:
                    default: 60s
                    description: How long an endpoint may leave a request's body unread.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                type: object
              tls:
                description: Turns TLS on towards Services, and configures it for them and for https URLs.
                properties:
                  caSecretName:
                    description: A Secret whose ca.crt is trusted in place of the system's roots.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  cipherSuites:
                    description: >-
                      The ciphers to offer, by their IANA names. A list without any of TLS 1.3 leaves
                      those as they are.
                    items:
                      maxLength: 64
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          rustls does not offer this cipher, nor any with RC4, 3DES or CBC; use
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
                      A Secret whose tls.crt and tls.key are shown to endpoints that ask for a client
                      certificate.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  insecureSkipVerify:
                    default: false
                    description: >-
                      Accepts any certificate, which leaves the connection open to whoever can
                      intercept it.
                    type: boolean
                  maxVersion:
                    default: "1.3"
                    description: "The highest version to agree to: \"1.2\" or \"1.3\"."
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: rustls does not offer this version, nor TLS 1.0 or 1.1; use 1.2, 1.3
                      rule: self in ["1.2", "1.3"]
                  minVersion:
                    default: "1.2"
                    description: "The lowest version to agree to: \"1.2\" or \"1.3\"."
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: rustls does not offer this version, nor TLS 1.0 or 1.1; use 1.2, 1.3
                      rule: self in ["1.2", "1.3"]
                  serverName:
                    description: >-
                      The name to send in SNI and to find in the certificate. Left out, it is the
                      host of the Backend's URL, or name.namespace.svc for a Service.
                    maxLength: 253
                    pattern: ^[-_.:0-9A-Za-z]+$
                    type: string
                  sessionResumption:
                    default: true
                    description: Resumes earlier sessions, which makes new connections cheaper.
                    type: boolean
                type: object
                x-kubernetes-validations:
                - message: minVersion is above maxVersion
                  rule: self.minVersion <= self.maxVersion
                - message: insecureSkipVerify would ignore caSecretName
                  rule: "!(self.insecureSkipVerify && has(self.caSecretName))"
              whenAllDown:
                default: Shed
                description: "What happens when every endpoint is down. Shed: answer 503. FailOpen: use them regardless."
                enum:
                - Shed
                - FailOpen
                type: string
            type: object
            default: {}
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
              totalEndpoints:
                description: How many endpoints there are, leaving out those of disabled Backends.
                format: int32
                type: integer
            type: object
        title: Pool
        type: object
    served: true
    storage: true
    subresources:
      status: {}
