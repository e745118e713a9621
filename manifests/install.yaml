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
  name: brolly-viewer
  namespace: "brolly"
  labels:
    app.kubernetes.io/name: "brolly"
    app.kubernetes.io/instance: "brolly"
    app.kubernetes.io/version: "0.1.0"
automountServiceAccountToken: false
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
# The key with which the replicas authenticate each other. The first replica writes a random one here.
apiVersion: v1
kind: Secret
metadata:
  name: brolly-fleet
  namespace: "brolly"
  labels:
    app.kubernetes.io/name: "brolly"
    app.kubernetes.io/instance: "brolly"
    app.kubernetes.io/version: "0.1.0"
type: Opaque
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
            description: The address of the backend, and its share of the Pool's traffic.
            properties:
              enabled:
                default: true
                description: Set this to false to drain the Backend. Requests in progress
                  finish, and no new requests or health checks are sent.
                type: boolean
              heartbeat:
                description: Sends traffic to the Backend only while its server keeps
                  renewing a Lease.
                properties:
                  leaseName:
                    description: The name of a Lease in the same namespace. The Backend
                      gets traffic for leaseDurationSeconds after the Lease's renewTime.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                required:
                - leaseName
                type: object
              maxConcurrent:
                default: 0
                description: The maximum number of requests in progress to each endpoint
                  of this Backend. 0 means that the Pool's maxConcurrent applies.
                format: int32
                maximum: 1000000
                minimum: 0
                type: integer
              pool:
                description: The name of the Pool that this Backend belongs to, in
                  the same namespace.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              service:
                description: The Service that provides the endpoints. Set either service
                  or url.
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
                description: The URL of the backend, with the scheme http, https,
                  h2c or unix. host:port without a scheme means http. Each IP address
                  of the host is one endpoint. A path in the URL is added in front
                  of each request's path.
                maxLength: 1024
                pattern: ^(unix:/[^\x00-\x1f]+|((https?|h2c)://)?([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?(/[!$-;=@-_a-~]*)?)$
                type: string
              weight:
                default: 1
                description: This Backend's share of the Pool's traffic with the strategies
                  Weighted and LeastConn. The share is divided among the Backend's
                  endpoints. With weight 0, the Backend gets no requests with any
                  strategy, but health checks continue.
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
                description: 'Accepted: the spec is valid. ResolvedRefs: every object
                  that the spec refers to exists. Ready: the object can serve traffic.
                  Only on a Route, EndpointsHealthy: no endpoint of its Pool is down,
                  and CertificateValid: its certificate is current and names its hosts.'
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
                description: Up to 100 endpoints. Unhealthy endpoints are listed first.
                items:
                  properties:
                    address:
                      description: The address that Brolly connects to.
                      type: string
                    backend:
                      description: The Backend that the endpoint belongs to. Not set
                        for endpoints from the Pool's own service field.
                      type: string
                    cause:
                      description: Why the endpoint is down and, if there are several
                        replicas, on how many of them.
                      type: string
                    circuit:
                      description: 'The state of the endpoint''s circuit: Closed,
                        Open or HalfOpen. Set only if the Pool has a circuitBreaker.'
                      type: string
                    pod:
                      description: The name of the pod that has this address, if known.
                      type: string
                    since:
                      description: When the endpoint entered this state. Not set for
                        a pod that Brolly has never seen ready.
                      format: date-time
                      type: string
                    state:
                      description: Unknown (not probed yet), Healthy, Unhealthy, HalfOpen
                        (still down, but recovering), Ejected (failing or slow, unlike
                        the other endpoints) or NotReady (Kubernetes reports that
                        the pod is not ready).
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
                description: The replica that wrote this status. It includes what
                  the other replicas have found.
                type: string
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
              target:
                description: The Backend's URL or Service, for display.
                type: string
              totalEndpoints:
                description: The number of endpoints, including pods that are not
                  ready, but not those of disabled Backends.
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
  name: filtersets.brolly.dev
spec:
  group: brolly.dev
  names:
    categories:
    - brolly
    kind: FilterSet
    plural: filtersets
    singular: filterset
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.ingressClassName
      name: Class
      priority: 1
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
        description: A FilterSet is a list of filters that an HTTPRoute or a GRPCRoute
          uses through an ExtensionRef.
        properties:
          spec:
            description: The filters, and the controller that runs them.
            properties:
              filters:
                description: The filters to apply to each request, in list order.
                  Each entry has exactly one filter, with the same fields as in a
                  Route.
                items:
                  properties:
                    basicAuth:
                      description: Requires a user name and password (HTTP Basic authentication).
                      properties:
                        realm:
                          description: 'The realm in the WWW-Authenticate header.
                            Some browsers show it in the login dialog. Default: `Restricted`.'
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                        secretName:
                          description: The name of a Secret that contains an htpasswd
                            file, in the key auth or in its only key.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - secretName
                      type: object
                    body:
                      description: Limits the size of the request body, and can buffer
                        the body before forwarding it.
                      properties:
                        buffer:
                          description: Reads the whole body before selecting an endpoint.
                            A slow client then does not occupy an endpoint, and a
                            request of any size can be retried.
                          properties:
                            memory:
                              description: 'The largest body to keep in memory. Larger
                                bodies are written to a temporary file. Default: `1Mi`.'
                              minimum: 0
                              pattern: ^([0-9]+\.?[0-9]*|\.[0-9]+)([kMGT]|[KMGT]i)?$
                              x-kubernetes-int-or-string: true
                          type: object
                        maxSize:
                          description: The maximum size of the request body. Larger
                            requests get 413. If not set, the limit is 100Mi with
                            buffer, and there is no limit without buffer.
                          minimum: 0
                          pattern: ^([0-9]+\.?[0-9]*|\.[0-9]+)([kMGT]|[KMGT]i)?$
                          x-kubernetes-int-or-string: true
                      type: object
                      x-kubernetes-validations:
                      - message: set maxSize, buffer or both
                        rule: has(self.maxSize) || has(self.buffer)
                    breaker:
                      description: A circuit breaker for the whole Route. It stops
                        sending requests to the Pool when a condition becomes true.
                      properties:
                        checkPeriod:
                          description: 'How often Brolly evaluates the condition.
                            Default: `100ms`.'
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration above 0s and up to 8760h,
                              such as 250ms, 5s or 1h30m
                            rule: duration(self) > duration('0s') && duration(self)
                              <= duration('8760h')
                        condition:
                          description: The condition that trips the breaker, such
                            as NetworkErrorRatio() > 0.5. It can use NetworkErrorRatio(),
                            LatencyAtQuantileMS(q) and ResponseCodeRatio(from, to,
                            ofFrom, ofTo), which cover the last 10s.
                          maxLength: 4096
                          pattern: ^[^\x00]+$
                          type: string
                        fallback:
                          description: The response to requests while the breaker
                            is tripped. If not set, clients get 503.
                          properties:
                            pool:
                              description: The name of another Pool to send the requests
                                to, in the same namespace.
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                            redirect:
                              description: Responds with a redirect.
                              properties:
                                regex:
                                  description: The regular expression to search for
                                    in the whole URL. If it does not match, the request
                                    continues to the next filter. If not set, every
                                    request is redirected.
                                  maxLength: 1024
                                  pattern: ^[^\x00]*$
                                  type: string
                                status:
                                  description: 'The status code of the redirect: 301,
                                    302, 303, 307 or 308. Default: `302`.'
                                  format: int32
                                  maximum: 308
                                  minimum: 300
                                  type: integer
                                to:
                                  description: The URL to redirect to. If regex is
                                    set, $1 or ${name} inserts a capture group, and
                                    $$ inserts a dollar sign.
                                  maxLength: 8192
                                  pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                  type: string
                              required:
                              - to
                              type: object
                              x-kubernetes-validations:
                              - message: status must be 301, 302, 303, 307 or 308
                                rule: '!has(self.status) || self.status in [301, 302,
                                  303, 307, 308]'
                            respond:
                              description: Returns a fixed response.
                              properties:
                                body:
                                  description: The body of the response.
                                  maxLength: 65536
                                  pattern: ^[^\x00]*$
                                  type: string
                                contentType:
                                  description: 'The Content-Type header of the response.
                                    Default: `text/plain; charset=utf-8`.'
                                  maxLength: 8192
                                  pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                  type: string
                                status:
                                  description: 'The status code of the response. Default:
                                    `200`.'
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
                          description: A webhook that each replica calls when its
                            breaker has recovered.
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
                              description: 'The HTTP method of the call. Default:
                                `POST`.'
                              maxLength: 32
                              pattern: ^[A-Z][-A-Z_]*$
                              type: string
                            secretName:
                              description: 'The name of a Secret with the webhook''s
                                settings. Its keys url, method and body replace the
                                fields with the same names. Its key headers adds headers,
                                one per line, such as "Authorization: Bearer abc".'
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
                          description: A webhook that each replica calls when its
                            breaker trips.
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
                              description: 'The HTTP method of the call. Default:
                                `POST`.'
                              maxLength: 32
                              pattern: ^[A-Z][-A-Z_]*$
                              type: string
                            secretName:
                              description: 'The name of a Secret with the webhook''s
                                settings. Its keys url, method and body replace the
                                fields with the same names. Its key headers adds headers,
                                one per line, such as "Authorization: Bearer abc".'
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
                          description: 'How long Brolly takes to increase traffic
                            to the Pool again after trippedFor. The statistics are
                            reset first, and the breaker can trip again during this
                            time. Default: `10s`.'
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration from 0s up to 8760h, such
                              as 250ms, 5s or 1h30m
                            rule: duration(self) >= duration('0s') && duration(self)
                              <= duration('8760h')
                        trippedFor:
                          description: 'How long the breaker stays tripped. During
                            this time, every request gets the fallback. Default: `10s`.'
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
                    compress:
                      description: Compresses responses with zstd, Brotli or gzip,
                        after all other filters.
                      properties:
                        brotliLevel:
                          description: 'The compression level of Brotli. Default:
                            `4`.'
                          format: int32
                          maximum: 6
                          minimum: 1
                          type: integer
                        encodings:
                          description: 'The encodings to offer. If the client accepts
                            several equally, the first is used. An empty list turns
                            compression off, even with the flag --compress. Default:
                            `["zstd","br","gzip"]`.'
                          items:
                            enum:
                            - zstd
                            - br
                            - gzip
                            type: string
                          maxItems: 3
                          type: array
                        gzipLevel:
                          description: 'The compression level of gzip. Default: `4`.'
                          format: int32
                          maximum: 9
                          minimum: 1
                          type: integer
                        minSize:
                          description: 'Responses with a smaller Content-Length are
                            not compressed. Default: `1Ki`.'
                          minimum: 0
                          pattern: ^([0-9]+\.?[0-9]*|\.[0-9]+)([kMGT]|[KMGT]i)?$
                          x-kubernetes-int-or-string: true
                        types:
                          description: The media types to compress, such as application/json,
                            text/* or */*+xml. Defaults to text, JSON, XML, JavaScript,
                            WebAssembly and uncompressed fonts.
                          items:
                            maxLength: 128
                            pattern: ^(\*|\*/\*(\+[-.0-9A-Za-z]+)?|[-.0-9A-Za-z]+/(\*|[-+._0-9A-Za-z]+))$
                            type: string
                          maxItems: 64
                          minItems: 1
                          type: array
                        zstdLevel:
                          description: 'The compression level of zstd. A higher level
                            gives smaller responses, and uses more CPU. Default: `3`.'
                          format: int32
                          maximum: 9
                          minimum: 1
                          type: integer
                      type: object
                    concurrencyLimit:
                      description: Limits the number of requests that each client
                        has in progress. Requests over the limit get 429.
                      properties:
                        key:
                          description: 'What identifies a client: client.ip or request.header.NAME.
                            If a request does not have that header, the client''s
                            IP address is used. Default: `client.ip`.'
                          maxLength: 143
                          pattern: ^(client\.ip|request\.header\.[-_.0-9A-Za-z]+)$
                          type: string
                        max:
                          description: The number of requests that each client can
                            have in progress. Each replica counts separately.
                          format: int32
                          maximum: 1000000
                          minimum: 1
                          type: integer
                      required:
                      - max
                      type: object
                    cors:
                      description: 'Handles cross-origin resource sharing (CORS):
                        responds to preflight requests, and adds CORS headers to responses.'
                      properties:
                        credentials:
                          description: 'Allows requests with cookies or an Authorization
                            header. Cannot be used with the origin *. Default: `false`.'
                          type: boolean
                        exposeHeaders:
                          description: The response headers that scripts from other
                            origins can read.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        headers:
                          description: The allowed request headers. * allows every
                            header.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        maxAge:
                          description: How long a browser can cache the response to
                            a preflight request.
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration from 0s up to 8760h, such
                              as 250ms, 5s or 1h30m
                            rule: duration(self) >= duration('0s') && duration(self)
                              <= duration('8760h')
                        methods:
                          description: 'The allowed methods. * allows every method.
                            Default: `["GET","HEAD","POST"]`.'
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 32
                          type: array
                        origins:
                          description: The allowed origins, such as https://shop.example.com
                            or https://*.example.com. * allows every origin.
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
                      - message: credentials cannot be used with the origin *
                        rule: '!has(self.credentials) || !(self.credentials && ''*''
                          in self.origins)'
                    errorPages:
                      description: Replaces the body of an error response with a page
                        from another Pool.
                      properties:
                        codes:
                          description: The statuses to replace, whether the backend
                            or Brolly returned them. The client still gets the same
                            status.
                          items:
                            format: int32
                            maximum: 599
                            minimum: 400
                            type: integer
                          maxItems: 64
                          minItems: 1
                          type: array
                        path:
                          description: The path to request from that Pool. The header
                            X-Code has the status. Defaults to /.
                          maxLength: 1024
                          pattern: ^/[!$-;=?-_a-~]*$
                          type: string
                        pool:
                          description: The name of the Pool that serves the pages,
                            in the same namespace.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - codes
                      - pool
                      type: object
                    expiresAt:
                      description: The time from which Brolly skips this filter, such
                        as 2027-01-31T18:00:00Z.
                      maxLength: 40
                      pattern: ^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?(Z|[-+][0-9]{2}:[0-9]{2})$
                      type: string
                    forwardAuth:
                      description: Asks an external authentication service whether
                        to allow each request.
                      properties:
                        responseHeaders:
                          description: The headers to copy from the authentication
                            service's 2xx response to the request. Brolly always removes
                            the client's own values of these headers.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        signIn:
                          description: The login URL to redirect the client to when
                            the authentication service returns 401. Brolly adds the
                            original URL as the query parameter rd.
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                        url:
                          description: The URL of the authentication service. It receives
                            a GET request with the client's headers. A 2xx response
                            allows the request. A 3xx or 4xx response is sent to the
                            client. After any other result, the client gets 502.
                          maxLength: 2048
                          pattern: ^https?://([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!$-;=?-_a-~]*)?$
                          type: string
                      required:
                      - url
                      type: object
                    ipFilter:
                      description: Allows or denies clients by IP address. Denied
                        clients get 403.
                      properties:
                        allow:
                          description: The only IP addresses and networks that are
                            allowed. An empty list denies every client.
                          items:
                            maxLength: 49
                            pattern: ^[0-9A-Fa-f]*[.:][0-9A-Fa-f.:]+(/[0-9]{1,3})?$
                            type: string
                          maxItems: 1024
                          type: array
                        deny:
                          description: The IP addresses and networks that are denied,
                            even if they are also in allow.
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
                    jwt:
                      description: Requires a signed JSON Web Token in the Authorization
                        header. Other requests get 401.
                      properties:
                        algorithms:
                          description: The only signature algorithms to accept. Defaults
                            to those that fit each key.
                          items:
                            enum:
                            - RS256
                            - RS384
                            - RS512
                            - PS256
                            - PS384
                            - PS512
                            - ES256
                            - ES384
                            - EdDSA
                            - HS256
                            - HS384
                            - HS512
                            type: string
                          maxItems: 16
                          minItems: 1
                          type: array
                        audiences:
                          description: The token's aud claim must contain one of these.
                            If not set, Brolly accepts a token for any audience.
                          items:
                            maxLength: 8192
                            pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                            type: string
                          maxItems: 32
                          type: array
                        caSecretName:
                          description: The name of a Secret whose key ca.crt has the
                            CAs to trust for jwksUrl. Defaults to the system's CAs.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        claimsToHeaders:
                          additionalProperties:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          description: 'The claims to send to the backend, each with
                            the name of its header, such as sub: X-User. Brolly always
                            removes the client''s own values of these headers.'
                          type: object
                        clockSkew:
                          description: 'How far the issuer''s clock may differ from
                            Brolly''s, for the claims exp and nbf. Default: `5s`.'
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration from 0s up to 8760h, such
                              as 250ms, 5s or 1h30m
                            rule: duration(self) >= duration('0s') && duration(self)
                              <= duration('8760h')
                        issuer:
                          description: The exact value that the token's iss claim
                            must have.
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                        jwksUrl:
                          description: The URL of the issuer's public keys, as a JSON
                            Web Key Set.
                          maxLength: 2048
                          pattern: ^https?://([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!$-;=?-_a-~]*)?$
                          type: string
                        refreshInterval:
                          description: 'How often Brolly downloads jwksUrl again.
                            A token with an unknown key id causes an earlier download.
                            Default: `5m`.'
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration above 0s and up to 8760h,
                              such as 250ms, 5s or 1h30m
                            rule: duration(self) > duration('0s') && duration(self)
                              <= duration('8760h')
                        requiredClaims:
                          description: The claims that the token must have, in addition
                            to iss and exp.
                          items:
                            properties:
                              name:
                                description: The name of the claim. Use dots for a
                                  nested claim, such as realm_access.roles.
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                              values:
                                description: The claim must be one of these values,
                                  or a list that contains one. If not set, any value
                                  is accepted.
                                items:
                                  maxLength: 8192
                                  pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                  type: string
                                maxItems: 64
                                minItems: 1
                                type: array
                            required:
                            - name
                            type: object
                          maxItems: 32
                          type: array
                        secretName:
                          description: 'The name of a Secret that contains the keys:
                            a JSON Web Key Set in jwks.json, PEM public keys or certificates
                            in key.pem, or a shared secret in hmac.'
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - issuer
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of jwksUrl and secretName
                        rule: has(self.jwksUrl) != has(self.secretName)
                      - message: caSecretName needs jwksUrl
                        rule: '!has(self.caSecretName) || has(self.jwksUrl)'
                    mirror:
                      description: Sends a copy of each request to another Pool, and
                        ignores that Pool's response.
                      properties:
                        percent:
                          description: 'The percentage of requests to copy. Default:
                            `100`.'
                          format: int32
                          maximum: 100
                          minimum: 0
                          type: integer
                        pool:
                          description: The name of the Pool that receives the copies,
                            in the same namespace.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - pool
                      type: object
                    rateLimit:
                      description: Limits the request rate of each client. Requests
                        over the limit get 429.
                      properties:
                        burst:
                          description: The number of requests that a client can send
                            at once after being idle. Defaults to the value of requests.
                          format: int32
                          maximum: 1000000000
                          minimum: 1
                          type: integer
                        global:
                          description: Counts the requests to all replicas together,
                            in the store that --rate-limit-store names. Without a
                            working store, the limit is divided among the ready replicas.
                            By default, each replica counts separately.
                          type: boolean
                        key:
                          description: 'What identifies a client: client.ip or request.header.NAME.
                            If a request does not have that header, the client''s
                            IP address is used. Default: `client.ip`.'
                          maxLength: 143
                          pattern: ^(client\.ip|request\.header\.[-_.0-9A-Za-z]+)$
                          type: string
                        period:
                          description: 'The period in which a client can send the
                            number of requests in the field requests. Default: `1s`.'
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration above 0s and up to 8760h,
                              such as 250ms, 5s or 1h30m
                            rule: duration(self) > duration('0s') && duration(self)
                              <= duration('8760h')
                        ratesFrom:
                          description: The name of a request header that contains
                            this client's rates as JSON, such as [{"PeriodSeconds":1,"Requests":2,"Burst":3}].
                            Only an earlier filter can set the header; a client cannot.
                            If the header is missing, the rate in this filter applies.
                          maxLength: 128
                          pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                          type: string
                        requests:
                          description: The number of requests that each client can
                            send per period.
                          format: int32
                          maximum: 1000000000
                          minimum: 1
                          type: integer
                      required:
                      - requests
                      type: object
                    redirect:
                      description: Responds with a redirect.
                      properties:
                        regex:
                          description: The regular expression to search for in the
                            whole URL. If it does not match, the request continues
                            to the next filter. If not set, every request is redirected.
                          maxLength: 1024
                          pattern: ^[^\x00]*$
                          type: string
                        status:
                          description: 'The status code of the redirect: 301, 302,
                            303, 307 or 308. Default: `302`.'
                          format: int32
                          maximum: 308
                          minimum: 300
                          type: integer
                        to:
                          description: The URL to redirect to. If regex is set, $1
                            or ${name} inserts a capture group, and $$ inserts a dollar
                            sign.
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                      required:
                      - to
                      type: object
                      x-kubernetes-validations:
                      - message: status must be 301, 302, 303, 307 or 308
                        rule: '!has(self.status) || self.status in [301, 302, 303,
                          307, 308]'
                    requestHeaders:
                      description: Changes the headers that the backend receives,
                        including Host and the headers that Brolly sets.
                      properties:
                        add:
                          additionalProperties:
                            maxLength: 8192
                            pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                            type: string
                          description: The headers to add. Existing headers with the
                            same name are kept.
                          maxProperties: 32
                          type: object
                          x-kubernetes-validations:
                          - message: keys must be header names
                            rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                        remove:
                          description: The headers to remove. Brolly applies remove
                            first, then set, then add.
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
                          description: The headers to set. They replace existing headers
                            with the same name.
                          maxProperties: 32
                          type: object
                          x-kubernetes-validations:
                          - message: keys must be header names
                            rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                      type: object
                    respond:
                      description: Returns a fixed response.
                      properties:
                        body:
                          description: The body of the response.
                          maxLength: 65536
                          pattern: ^[^\x00]*$
                          type: string
                        contentType:
                          description: 'The Content-Type header of the response. Default:
                            `text/plain; charset=utf-8`.'
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                        status:
                          description: 'The status code of the response. Default:
                            `200`.'
                          format: int32
                          maximum: 599
                          minimum: 200
                          type: integer
                      type: object
                    responseHeaders:
                      description: Changes the headers that the client receives, including
                        on responses that Brolly generates.
                      properties:
                        add:
                          additionalProperties:
                            maxLength: 8192
                            pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                            type: string
                          description: The headers to add. Existing headers with the
                            same name are kept.
                          maxProperties: 32
                          type: object
                          x-kubernetes-validations:
                          - message: keys must be header names
                            rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                        remove:
                          description: The headers to remove. Brolly applies remove
                            first, then set, then add.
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
                          description: The headers to set. They replace existing headers
                            with the same name.
                          maxProperties: 32
                          type: object
                          x-kubernetes-validations:
                          - message: keys must be header names
                            rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                      type: object
                    rewrite:
                      description: Changes the path and query that the backend receives.
                      properties:
                        regex:
                          description: The regular expression to search for in the
                            path and query. If it does not match, the request is not
                            changed.
                          maxLength: 1024
                          pattern: ^[^\x00]*$
                          type: string
                        replacement:
                          description: The text that replaces the first match. $1
                            or ${name} inserts a capture group, and $$ inserts a dollar
                            sign.
                          maxLength: 1024
                          pattern: ^[^\x00]*$
                          type: string
                      required:
                      - regex
                      - replacement
                      type: object
                    rewriteResponse:
                      description: Changes the addresses in the backend's redirects
                        and cookies.
                      properties:
                        cookieDomains:
                          description: Replaces the whole Domain attribute of cookies.
                          items:
                            properties:
                              from:
                                description: The text to find.
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                              to:
                                description: The text to put in its place.
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                            required:
                            - from
                            - to
                            type: object
                          maxItems: 16
                          type: array
                        cookiePaths:
                          description: Replaces the start of the Path attribute of
                            cookies.
                          items:
                            properties:
                              from:
                                description: The text to find.
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                              to:
                                description: The text to put in its place.
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                            required:
                            - from
                            - to
                            type: object
                          maxItems: 16
                          type: array
                        locations:
                          description: Replaces the start of the URL in the Location
                            and Refresh headers. The first entry that matches applies.
                          items:
                            properties:
                              from:
                                description: The text to find.
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                              to:
                                description: The text to put in its place.
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                            required:
                            - from
                            - to
                            type: object
                          maxItems: 16
                          type: array
                      type: object
                    template:
                      description: Replaces {{.Request.Header.Get "name"}} with the
                        value of that request header, in HTML, XML, JSON, JavaScript
                        and plain text responses.
                      properties:
                        maxSize:
                          description: 'The largest response to process. Larger responses
                            are not changed. Default: `1Mi`.'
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
                          description: 'Where to write the records: stdout, syslog://host:port?f=MAIL&sev=INFO
                            (UDP), syslog:///path (a local socket) or syslog:// (/dev/log).
                            Default: `stdout`.'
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
                      has(self.basicAuth), has(self.forwardAuth), has(self.jwt), has(self.mirror),
                      has(self.errorPages), has(self.rewriteResponse), has(self.compress)].exists_one(set,
                      set)'
                maxItems: 32
                type: array
              ingressClassName:
                description: 'The ingress class of the controller that serves this
                  FilterSet. Default: `brolly`.'
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
            required:
            - filters
            type: object
          status:
            description: The state of the object, as the replicas last observed it.
            properties:
              conditions:
                description: 'Accepted: the spec is valid. ResolvedRefs: every object
                  that the spec refers to exists. Ready: the object can serve traffic.
                  Only on a Route, EndpointsHealthy: no endpoint of its Pool is down,
                  and CertificateValid: its certificate is current and names its hosts.'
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
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
            type: object
        required:
        - spec
        title: FilterSet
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
        description: A Listener is a socket on which every replica accepts clients.
          The Listeners named http and https configure the built-in listeners.
        properties:
          spec:
            description: The address to listen on, and the settings of its connections.
            properties:
              address:
                description: 'The address to listen on: :port (all interfaces), ip:port
                  or unix:/path. The Listeners named http and https default to the
                  flags --http and --https. For all others, this field is required.'
                maxLength: 108
                pattern: ^(unix:/[^\x00-\x1f]+|(|localhost|[0-9.]+|\[[0-9A-Fa-f:.]+\]):[0-9]{1,5})$
                type: string
              http3:
                description: Also serves HTTP/3, on the UDP port with the same number.
                  It needs the protocol HTTPS with TLS 1.3. Defaults to the flag --http3.
                type: boolean
              ingressClassName:
                default: brolly
                description: The ingress class of the controller that opens this Listener.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              protocol:
                description: The protocol that clients use. Defaults to HTTP for the
                  Listener named http, and to HTTPS for all others.
                enum:
                - HTTP
                - HTTPS
                type: string
              proxyProtocol:
                default: false
                description: Requires a PROXY protocol header, version 1 or 2, at
                  the start of every connection. The client address in the header
                  is used only for connections from --trusted-proxies.
                type: boolean
              scope:
                description: An expression that a request must match to be served
                  on this Listener. Other requests get 404. The syntax is the same
                  as in a Route's match.expression.
                maxLength: 4096
                pattern: ^[^\x00]+$
                type: string
              tls:
                description: The TLS settings for client connections.
                properties:
                  cipherSuites:
                    description: The allowed cipher suites, by their IANA names. If
                      the list has no TLS 1.3 suite, all TLS 1.3 suites stay allowed.
                    items:
                      maxLength: 64
                      type: string
                      x-kubernetes-validations:
                      - message: unsupported cipher suite (RC4, 3DES and CBC are not
                          available); use TLS_AES_256_GCM_SHA384, TLS_AES_128_GCM_SHA256,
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
                    description: Requires every client to present a certificate that
                      chains to ca.crt in this Secret.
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
                    description: The Secret with the default certificate. It is used
                      when a client sends no server name (SNI), or a name for which
                      no Route has a certificate.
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
                    description: 'The maximum TLS version: "1.2" or "1.3".'
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: unsupported TLS version; use 1.2, 1.3
                      rule: self in ["1.2", "1.3"]
                  minVersion:
                    default: "1.2"
                    description: 'The minimum TLS version: "1.2" or "1.3".'
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: unsupported TLS version; use 1.2, 1.3
                      rule: self in ["1.2", "1.3"]
                  preferServerCipherSuites:
                    default: false
                    description: Selects the cipher suite by the order of cipherSuites
                      instead of the client's order.
                    type: boolean
                  sessionCacheSize:
                    default: 1024
                    description: The number of TLS sessions that each replica caches,
                      for clients that resume without a ticket. 0 disables the cache.
                    format: int32
                    maximum: 1000000
                    minimum: 0
                    type: integer
                  sessionTickets:
                    default: true
                    description: Allows clients to resume TLS sessions with session
                      tickets.
                    type: boolean
                type: object
                x-kubernetes-validations:
                - message: minVersion is above maxVersion
                  rule: self.minVersion <= self.maxVersion
            type: object
          status:
            description: The state of the object, as the replicas last observed it.
            properties:
              address:
                description: The address that the Listener is bound to.
                type: string
              conditions:
                description: 'Accepted: the spec is valid. ResolvedRefs: every object
                  that the spec refers to exists. Ready: the object can serve traffic.
                  Only on a Route, EndpointsHealthy: no endpoint of its Pool is down,
                  and CertificateValid: its certificate is current and names its hosts.'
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
                description: The replica that wrote this status. It includes what
                  the other replicas have found.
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
        - message: spec.address is required, except for the Listeners named http and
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
        description: A Pool is a group of endpoints that share a load-balancing strategy
          and a health check.
        properties:
          spec:
            default: {}
            description: The Pool's endpoints, and how Brolly selects, checks and
              connects to them.
            properties:
              circuitBreaker:
                description: Takes an endpoint out of rotation after several consecutive
                  requests to it fail.
                properties:
                  failOn:
                    default:
                    - NetworkError
                    - ServerError
                    description: 'What counts as a failure. NetworkError: no response,
                      or an incomplete response. ServerError: a 5xx status.'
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
                    description: The number of consecutive failures that open the
                      circuit.
                    format: int32
                    maximum: 100000
                    minimum: 1
                    type: integer
                  halfOpenRequests:
                    default: 1
                    description: The maximum number of trial requests in progress
                      while the circuit is half-open.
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
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  openFor:
                    default: 5s
                    description: How long the circuit stays open. The time doubles
                      each time the circuit opens again, and resets after the circuit
                      has stayed closed for maxOpenFor.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  successThreshold:
                    default: 2
                    description: The number of successful trial requests that close
                      the circuit. If the Pool has a healthCheck, one probe decides
                      instead.
                    format: int32
                    maximum: 1000
                    minimum: 1
                    type: integer
                  trialTimeout:
                    default: 2m
                    description: How long Brolly waits for the response to a trial
                      request. After this time, the circuit opens again.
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
                description: The limits and keep-alive settings of connections to
                  endpoints.
                properties:
                  idleTimeout:
                    default: 4s
                    description: How long Brolly keeps an idle connection. Set this
                      below the backend's own idle timeout, which is 5s in Node.js.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  maxIdle:
                    default: 100
                    description: The maximum number of idle connections per endpoint,
                      divided among the worker threads. 0 disables connection reuse.
                    format: int32
                    maximum: 100000
                    minimum: 0
                    type: integer
                  maxOpen:
                    default: 0
                    description: The maximum number of open connections from one replica
                      to each endpoint. At the limit, a request waits up to timeouts.connect
                      for a connection. 0 means no limit.
                    format: int32
                    maximum: 1000000
                    minimum: 0
                    type: integer
                  tcpKeepAlive:
                    default: 30s
                    description: The idle time before TCP keep-alive probes start.
                      0s disables them.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s up to 8760h, such as 250ms,
                        5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <=
                        duration('8760h')
                type: object
              defaultForService:
                description: Makes this Pool serve every Ingress path in its namespace
                  that names the same Service port as service does. The Pool's settings
                  then replace the annotations for timeouts, retries, protocol and
                  balancing. Of two such Pools, the older one wins.
                type: boolean
              hashOn:
                description: The header or cookie that IpHash uses instead of the
                  client's IP address. Requests without it use round robin.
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
                description: Active health checks. Brolly probes every endpoint, and
                  takes the endpoints that fail out of rotation.
                properties:
                  expectedStatus:
                    default: 200-299
                    description: 'The status codes that count as healthy: one code,
                      or codes and ranges separated by commas, such as 200-299,304.'
                    pattern: ^ *[1-5][0-9]{2}(-[1-5][0-9]{2})? *(, *[1-5][0-9]{2}(-[1-5][0-9]{2})?
                      *)*$
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be a status code from 100 to 599, or a list of
                        codes and ranges such as 200-299,304
                      rule: type(self) != int || (self >= 100 && self <= 599)
                  grpcService:
                    description: The name of the service that a GRPC probe asks about.
                      Defaults to the whole server.
                    maxLength: 8192
                    pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                    type: string
                  healthyThreshold:
                    default: 2
                    description: The number of consecutive successful probes that
                      make an unhealthy endpoint healthy again.
                    format: int32
                    maximum: 100
                    minimum: 1
                    type: integer
                  host:
                    description: The Host header of the probe. Defaults to the host
                      in the Backend's URL, or to the endpoint's address.
                    maxLength: 260
                    pattern: ^([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?$
                    type: string
                  interval:
                    default: 10s
                    description: The time between probes. Brolly varies it randomly
                      by up to 10%.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  method:
                    default: GET
                    description: The HTTP method of the probe.
                    maxLength: 32
                    pattern: ^[A-Z][-A-Z_]*$
                    type: string
                  path:
                    default: /
                    description: The path that the probe requests, with an optional
                      query. The path in a Backend's URL is not added to it.
                    maxLength: 1024
                    pattern: ^/[!$-;=?-_a-~]*$
                    type: string
                  port:
                    description: The port to probe. Defaults to the port that receives
                      requests.
                    format: int32
                    maximum: 65535
                    minimum: 1
                    type: integer
                  protocol:
                    description: 'The kind of probe. HTTP, the default: a request.
                      GRPC: a call of the standard gRPC health service, which must
                      answer SERVING. TCP: only a connection. The fields path, method
                      and expectedStatus apply only to HTTP.'
                    enum:
                    - HTTP
                    - GRPC
                    - TCP
                    type: string
                  scheme:
                    description: Whether probes use TLS. Defaults to the scheme that
                      requests use.
                    enum:
                    - HTTP
                    - HTTPS
                    type: string
                  startUnhealthy:
                    default: false
                    description: Sends no requests to a new endpoint until its first
                      probe succeeds.
                    type: boolean
                  timeout:
                    default: 2s
                    description: The time limit for a probe, from connecting until
                      the response headers arrive.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  unhealthyThreshold:
                    default: 3
                    description: The number of consecutive failed probes that take
                      an endpoint out of rotation.
                    format: int32
                    maximum: 100
                    minimum: 1
                    type: integer
                type: object
                x-kubernetes-validations:
                - message: grpcService needs the protocol GRPC
                  rule: '!has(self.grpcService) || (has(self.protocol) && self.protocol
                    == ''GRPC'')'
              hedge:
                description: Sends a copy of a slow request to a second endpoint,
                  and uses the first response with a status below 500. Only idempotent
                  requests without a body are hedged.
                properties:
                  delay:
                    description: How long to wait for a response before sending a
                      copy to another endpoint. Start with the Pool's p95 or p99 latency.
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
                    description: The maximum number of copies of one request, across
                      all of its retries.
                    format: int32
                    maximum: 10
                    minimum: 1
                    type: integer
                  onError:
                    default: true
                    description: Sends the next copy immediately after a network error
                      or a 5xx response, without waiting for delay.
                    type: boolean
                required:
                - delay
                type: object
              ingressClassName:
                default: brolly
                description: The ingress class of the controller that serves this
                  Pool and its Backends.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              latencyEjection:
                description: Takes an endpoint out of rotation when it is much slower
                  than the other endpoints.
                properties:
                  ejectFor:
                    default: 30s
                    description: How long an endpoint stays ejected. The time doubles
                      with each repeated ejection, and resets after the endpoint has
                      been in rotation for maxEjectFor.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  factor:
                    default: 3
                    description: An endpoint is ejected when its average time to first
                      byte is more than this factor times the Pool's median.
                    type: number
                    x-kubernetes-validations:
                    - message: must be above 1
                      rule: self > 1.0
                  halfLife:
                    default: 10s
                    description: The half-life of the moving average. After this time,
                      a response counts half as much.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  maxEjectFor:
                    default: 5m
                    description: The longest time that an endpoint stays ejected.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  maxEjectedPercent:
                    default: 30
                    description: The maximum percentage of endpoints that are ejected
                      at the same time. One endpoint can always be ejected.
                    format: int32
                    maximum: 100
                    minimum: 0
                    type: integer
                  minDelta:
                    default: 50ms
                    description: An endpoint is ejected only if its average is at
                      least this much above the Pool's median.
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
                    description: The number of endpoints that must each have minSamples
                      responses before any endpoint is ejected.
                    format: int32
                    maximum: 10000
                    minimum: 2
                    type: integer
                  minLatency:
                    default: 0s
                    description: An endpoint is ejected only if its average is at
                      least this long.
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
                    description: The number of responses that an endpoint must return
                      before it can be ejected or counts towards the median.
                    format: int32
                    maximum: 1000000
                    minimum: 1
                    type: integer
                  panicPercent:
                    default: 50
                    description: If more than this percentage of the endpoints are
                      out of rotation for any reason, all ejected endpoints return.
                    format: int32
                    maximum: 100
                    minimum: 0
                    type: integer
                type: object
              maxConcurrent:
                default: 0
                description: The maximum number of requests in progress from one replica
                  to each endpoint. If all endpoints are at the limit, the client
                  gets 503. 0 means no limit.
                format: int32
                maximum: 1000000
                minimum: 0
                type: integer
              outlierDetection:
                description: Whether Brolly ejects an endpoint that fails or is slow
                  while the others of its Service do well. If not set, the flag --outlier-detection
                  decides, which is on by default. circuitBreaker and latencyEjection
                  each replace it.
                type: boolean
              protocol:
                description: The HTTP version for connections to endpoints. If not
                  set, Brolly uses HTTP2 for h2c URLs, for Service ports with an HTTP/2
                  appProtocol, for gRPC calls and when TLS negotiates it. Otherwise
                  Brolly uses HTTP1.
                enum:
                - HTTP1
                - HTTP2
                type: string
              retry:
                description: Retries failed requests, on another endpoint if there
                  is one.
                properties:
                  backoff:
                    default: 100ms
                    description: The wait before the first retry. The actual wait
                      is random, between half of this time and all of it. The time
                      doubles with each retry.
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
                    description: The maximum number of retries and hedged requests
                      in 10s, as a percentage of the Pool's requests. 100 are always
                      allowed in that time.
                    format: int32
                    maximum: 1000
                    minimum: 0
                    type: integer
                  codes:
                    default:
                    - 502
                    - 503
                    - 504
                    description: The status codes to retry. A broken connection is
                      always retried, and a timeout counts as 504.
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
                    - message: must be a duration from 0s up to 8760h, such as 250ms,
                        5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <=
                        duration('8760h')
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
                    description: The methods to retry. Add a method that is not idempotent,
                      such as POST, only if your backend can safely receive such a
                      request twice.
                    items:
                      maxLength: 32
                      pattern: ^[A-Z][-A-Z_]*$
                      type: string
                    maxItems: 32
                    type: array
                  when:
                    description: An expression that decides whether to retry. It can
                      use IsNetworkError(), Attempts(), RequestMethod() and ResponseCode().
                      It replaces codes, methods and maxRetries, so POST requests
                      are also retried unless the expression checks the method. A
                      request is retried at most 10 times.
                    maxLength: 4096
                    pattern: ^[^\x00]+$
                    type: string
                type: object
              service:
                description: A Service whose endpoints belong to the Pool. This is
                  the same as one Backend with weight 1.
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
              slowStart:
                description: The time in which a new or recovered endpoint goes from
                  10% of its share of the requests to its whole share.
                maxLength: 32
                pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                type: string
                x-kubernetes-validations:
                - message: must be a duration above 0s and up to 8760h, such as 250ms,
                    5s or 1h30m
                  rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
              stickyCookie:
                description: Session affinity. Brolly sets an opaque cookie that keeps
                  each client on one endpoint.
                properties:
                  maxAge:
                    description: The lifetime of the cookie. If not set, the cookie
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
                description: 'How Brolly selects an endpoint. RoundRobin: each endpoint
                  in turn. Weighted: in proportion to the Backends'' weights. LeastConn:
                  the endpoint with the fewest requests in progress, relative to its
                  weight. IpHash: by a consistent hash of the client''s IP address,
                  or of hashOn. Random: at random, with equal probability.'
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
                description: The timeouts for connecting to endpoints, reading from
                  them and writing to them.
                properties:
                  connect:
                    default: 5s
                    description: The time to open a connection. After this time, Brolly
                      tries the next endpoint.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  read:
                    default: 60s
                    description: The longest time that a request or a WebSocket can
                      have no data in either direction.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  tlsHandshake:
                    default: 5s
                    description: The time to complete the TLS handshake. After this
                      time, Brolly tries the next endpoint.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                  write:
                    default: 60s
                    description: The longest time that an endpoint can go without
                      reading the request body.
                    maxLength: 32
                    pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration above 0s and up to 8760h, such as
                        250ms, 5s or 1h30m
                      rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                type: object
              tls:
                description: The TLS settings for connections to endpoints. Setting
                  this field turns TLS on for Services. The settings also apply to
                  https URLs.
                properties:
                  caSecretName:
                    description: The name of a Secret whose ca.crt is trusted instead
                      of the system's root certificates.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  cipherSuites:
                    description: The cipher suites to offer, by their IANA names.
                      If the list has no TLS 1.3 suite, all TLS 1.3 suites are still
                      offered.
                    items:
                      maxLength: 64
                      type: string
                      x-kubernetes-validations:
                      - message: unsupported cipher suite (RC4, 3DES and CBC are not
                          available); use TLS_AES_256_GCM_SHA384, TLS_AES_128_GCM_SHA256,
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
                    description: The name of a Secret with the client certificate
                      (tls.crt and tls.key) to present to endpoints that request one.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  insecureSkipVerify:
                    default: false
                    description: Accepts any certificate from the endpoint. Anyone
                      who can intercept the connection can then read and change the
                      traffic.
                    type: boolean
                  maxVersion:
                    default: "1.3"
                    description: 'The maximum TLS version: "1.2" or "1.3".'
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: unsupported TLS version; use 1.2, 1.3
                      rule: self in ["1.2", "1.3"]
                  minVersion:
                    default: "1.2"
                    description: 'The minimum TLS version: "1.2" or "1.3".'
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: unsupported TLS version; use 1.2, 1.3
                      rule: self in ["1.2", "1.3"]
                  serverName:
                    description: The server name to send in SNI and to verify in the
                      endpoint's certificate. Defaults to the host in the Backend's
                      URL, or to name.namespace.svc for a Service.
                    maxLength: 253
                    pattern: ^[-_.:0-9A-Za-z]+$
                    type: string
                  sessionResumption:
                    default: true
                    description: Resumes earlier TLS sessions, which makes new connections
                      faster.
                    type: boolean
                type: object
                x-kubernetes-validations:
                - message: minVersion is above maxVersion
                  rule: self.minVersion <= self.maxVersion
                - message: insecureSkipVerify would ignore caSecretName
                  rule: '!(self.insecureSkipVerify && has(self.caSecretName))'
              whenAllDown:
                default: Shed
                description: 'What happens when every endpoint is down. Shed: clients
                  get 503. FailOpen: Brolly uses the endpoints anyway.'
                enum:
                - Shed
                - FailOpen
                type: string
            type: object
          status:
            description: The state of the object, as the replicas last observed it.
            properties:
              conditions:
                description: 'Accepted: the spec is valid. ResolvedRefs: every object
                  that the spec refers to exists. Ready: the object can serve traffic.
                  Only on a Route, EndpointsHealthy: no endpoint of its Pool is down,
                  and CertificateValid: its certificate is current and names its hosts.'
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
                description: Up to 100 endpoints. Unhealthy endpoints are listed first.
                items:
                  properties:
                    address:
                      description: The address that Brolly connects to.
                      type: string
                    backend:
                      description: The Backend that the endpoint belongs to. Not set
                        for endpoints from the Pool's own service field.
                      type: string
                    cause:
                      description: Why the endpoint is down and, if there are several
                        replicas, on how many of them.
                      type: string
                    circuit:
                      description: 'The state of the endpoint''s circuit: Closed,
                        Open or HalfOpen. Set only if the Pool has a circuitBreaker.'
                      type: string
                    pod:
                      description: The name of the pod that has this address, if known.
                      type: string
                    since:
                      description: When the endpoint entered this state. Not set for
                        a pod that Brolly has never seen ready.
                      format: date-time
                      type: string
                    state:
                      description: Unknown (not probed yet), Healthy, Unhealthy, HalfOpen
                        (still down, but recovering), Ejected (failing or slow, unlike
                        the other endpoints) or NotReady (Kubernetes reports that
                        the pod is not ready).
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
                description: The ready replicas that do not answer the leader. This
                  status does not include what they have found.
                items:
                  type: string
                type: array
              observedBy:
                description: The replica that wrote this status. It includes what
                  the other replicas have found.
                type: string
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
              totalEndpoints:
                description: The number of endpoints, including pods that are not
                  ready, but not those of disabled Backends.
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
        description: A Route selects requests and sends them to a Pool.
        properties:
          spec:
            description: Which requests the Route matches, and where it sends them.
            properties:
              enabled:
                default: true
                description: Set this to false to disable the Route. Brolly then routes
                  requests as if the Route did not exist.
                type: boolean
              filters:
                description: The filters to apply to each request, in list order.
                  Each entry has exactly one filter.
                items:
                  properties:
                    basicAuth:
                      description: Requires a user name and password (HTTP Basic authentication).
                      properties:
                        realm:
                          description: 'The realm in the WWW-Authenticate header.
                            Some browsers show it in the login dialog. Default: `Restricted`.'
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                        secretName:
                          description: The name of a Secret that contains an htpasswd
                            file, in the key auth or in its only key.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - secretName
                      type: object
                    body:
                      description: Limits the size of the request body, and can buffer
                        the body before forwarding it.
                      properties:
                        buffer:
                          description: Reads the whole body before selecting an endpoint.
                            A slow client then does not occupy an endpoint, and a
                            request of any size can be retried.
                          properties:
                            memory:
                              description: 'The largest body to keep in memory. Larger
                                bodies are written to a temporary file. Default: `1Mi`.'
                              minimum: 0
                              pattern: ^([0-9]+\.?[0-9]*|\.[0-9]+)([kMGT]|[KMGT]i)?$
                              x-kubernetes-int-or-string: true
                          type: object
                        maxSize:
                          description: The maximum size of the request body. Larger
                            requests get 413. If not set, the limit is 100Mi with
                            buffer, and there is no limit without buffer.
                          minimum: 0
                          pattern: ^([0-9]+\.?[0-9]*|\.[0-9]+)([kMGT]|[KMGT]i)?$
                          x-kubernetes-int-or-string: true
                      type: object
                      x-kubernetes-validations:
                      - message: set maxSize, buffer or both
                        rule: has(self.maxSize) || has(self.buffer)
                    breaker:
                      description: A circuit breaker for the whole Route. It stops
                        sending requests to the Pool when a condition becomes true.
                      properties:
                        checkPeriod:
                          description: 'How often Brolly evaluates the condition.
                            Default: `100ms`.'
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration above 0s and up to 8760h,
                              such as 250ms, 5s or 1h30m
                            rule: duration(self) > duration('0s') && duration(self)
                              <= duration('8760h')
                        condition:
                          description: The condition that trips the breaker, such
                            as NetworkErrorRatio() > 0.5. It can use NetworkErrorRatio(),
                            LatencyAtQuantileMS(q) and ResponseCodeRatio(from, to,
                            ofFrom, ofTo), which cover the last 10s.
                          maxLength: 4096
                          pattern: ^[^\x00]+$
                          type: string
                        fallback:
                          description: The response to requests while the breaker
                            is tripped. If not set, clients get 503.
                          properties:
                            pool:
                              description: The name of another Pool to send the requests
                                to, in the same namespace.
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                            redirect:
                              description: Responds with a redirect.
                              properties:
                                regex:
                                  description: The regular expression to search for
                                    in the whole URL. If it does not match, the request
                                    continues to the next filter. If not set, every
                                    request is redirected.
                                  maxLength: 1024
                                  pattern: ^[^\x00]*$
                                  type: string
                                status:
                                  description: 'The status code of the redirect: 301,
                                    302, 303, 307 or 308. Default: `302`.'
                                  format: int32
                                  maximum: 308
                                  minimum: 300
                                  type: integer
                                to:
                                  description: The URL to redirect to. If regex is
                                    set, $1 or ${name} inserts a capture group, and
                                    $$ inserts a dollar sign.
                                  maxLength: 8192
                                  pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                  type: string
                              required:
                              - to
                              type: object
                              x-kubernetes-validations:
                              - message: status must be 301, 302, 303, 307 or 308
                                rule: '!has(self.status) || self.status in [301, 302,
                                  303, 307, 308]'
                            respond:
                              description: Returns a fixed response.
                              properties:
                                body:
                                  description: The body of the response.
                                  maxLength: 65536
                                  pattern: ^[^\x00]*$
                                  type: string
                                contentType:
                                  description: 'The Content-Type header of the response.
                                    Default: `text/plain; charset=utf-8`.'
                                  maxLength: 8192
                                  pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                  type: string
                                status:
                                  description: 'The status code of the response. Default:
                                    `200`.'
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
                          description: A webhook that each replica calls when its
                            breaker has recovered.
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
                              description: 'The HTTP method of the call. Default:
                                `POST`.'
                              maxLength: 32
                              pattern: ^[A-Z][-A-Z_]*$
                              type: string
                            secretName:
                              description: 'The name of a Secret with the webhook''s
                                settings. Its keys url, method and body replace the
                                fields with the same names. Its key headers adds headers,
                                one per line, such as "Authorization: Bearer abc".'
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
                          description: A webhook that each replica calls when its
                            breaker trips.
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
                              description: 'The HTTP method of the call. Default:
                                `POST`.'
                              maxLength: 32
                              pattern: ^[A-Z][-A-Z_]*$
                              type: string
                            secretName:
                              description: 'The name of a Secret with the webhook''s
                                settings. Its keys url, method and body replace the
                                fields with the same names. Its key headers adds headers,
                                one per line, such as "Authorization: Bearer abc".'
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
                          description: 'How long Brolly takes to increase traffic
                            to the Pool again after trippedFor. The statistics are
                            reset first, and the breaker can trip again during this
                            time. Default: `10s`.'
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration from 0s up to 8760h, such
                              as 250ms, 5s or 1h30m
                            rule: duration(self) >= duration('0s') && duration(self)
                              <= duration('8760h')
                        trippedFor:
                          description: 'How long the breaker stays tripped. During
                            this time, every request gets the fallback. Default: `10s`.'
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
                    compress:
                      description: Compresses responses with zstd, Brotli or gzip,
                        after all other filters.
                      properties:
                        brotliLevel:
                          description: 'The compression level of Brotli. Default:
                            `4`.'
                          format: int32
                          maximum: 6
                          minimum: 1
                          type: integer
                        encodings:
                          description: 'The encodings to offer. If the client accepts
                            several equally, the first is used. An empty list turns
                            compression off, even with the flag --compress. Default:
                            `["zstd","br","gzip"]`.'
                          items:
                            enum:
                            - zstd
                            - br
                            - gzip
                            type: string
                          maxItems: 3
                          type: array
                        gzipLevel:
                          description: 'The compression level of gzip. Default: `4`.'
                          format: int32
                          maximum: 9
                          minimum: 1
                          type: integer
                        minSize:
                          description: 'Responses with a smaller Content-Length are
                            not compressed. Default: `1Ki`.'
                          minimum: 0
                          pattern: ^([0-9]+\.?[0-9]*|\.[0-9]+)([kMGT]|[KMGT]i)?$
                          x-kubernetes-int-or-string: true
                        types:
                          description: The media types to compress, such as application/json,
                            text/* or */*+xml. Defaults to text, JSON, XML, JavaScript,
                            WebAssembly and uncompressed fonts.
                          items:
                            maxLength: 128
                            pattern: ^(\*|\*/\*(\+[-.0-9A-Za-z]+)?|[-.0-9A-Za-z]+/(\*|[-+._0-9A-Za-z]+))$
                            type: string
                          maxItems: 64
                          minItems: 1
                          type: array
                        zstdLevel:
                          description: 'The compression level of zstd. A higher level
                            gives smaller responses, and uses more CPU. Default: `3`.'
                          format: int32
                          maximum: 9
                          minimum: 1
                          type: integer
                      type: object
                    concurrencyLimit:
                      description: Limits the number of requests that each client
                        has in progress. Requests over the limit get 429.
                      properties:
                        key:
                          description: 'What identifies a client: client.ip or request.header.NAME.
                            If a request does not have that header, the client''s
                            IP address is used. Default: `client.ip`.'
                          maxLength: 143
                          pattern: ^(client\.ip|request\.header\.[-_.0-9A-Za-z]+)$
                          type: string
                        max:
                          description: The number of requests that each client can
                            have in progress. Each replica counts separately.
                          format: int32
                          maximum: 1000000
                          minimum: 1
                          type: integer
                      required:
                      - max
                      type: object
                    cors:
                      description: 'Handles cross-origin resource sharing (CORS):
                        responds to preflight requests, and adds CORS headers to responses.'
                      properties:
                        credentials:
                          description: 'Allows requests with cookies or an Authorization
                            header. Cannot be used with the origin *. Default: `false`.'
                          type: boolean
                        exposeHeaders:
                          description: The response headers that scripts from other
                            origins can read.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        headers:
                          description: The allowed request headers. * allows every
                            header.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        maxAge:
                          description: How long a browser can cache the response to
                            a preflight request.
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration from 0s up to 8760h, such
                              as 250ms, 5s or 1h30m
                            rule: duration(self) >= duration('0s') && duration(self)
                              <= duration('8760h')
                        methods:
                          description: 'The allowed methods. * allows every method.
                            Default: `["GET","HEAD","POST"]`.'
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 32
                          type: array
                        origins:
                          description: The allowed origins, such as https://shop.example.com
                            or https://*.example.com. * allows every origin.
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
                      - message: credentials cannot be used with the origin *
                        rule: '!has(self.credentials) || !(self.credentials && ''*''
                          in self.origins)'
                    errorPages:
                      description: Replaces the body of an error response with a page
                        from another Pool.
                      properties:
                        codes:
                          description: The statuses to replace, whether the backend
                            or Brolly returned them. The client still gets the same
                            status.
                          items:
                            format: int32
                            maximum: 599
                            minimum: 400
                            type: integer
                          maxItems: 64
                          minItems: 1
                          type: array
                        path:
                          description: The path to request from that Pool. The header
                            X-Code has the status. Defaults to /.
                          maxLength: 1024
                          pattern: ^/[!$-;=?-_a-~]*$
                          type: string
                        pool:
                          description: The name of the Pool that serves the pages,
                            in the same namespace.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - codes
                      - pool
                      type: object
                    expiresAt:
                      description: The time from which Brolly skips this filter, such
                        as 2027-01-31T18:00:00Z.
                      maxLength: 40
                      pattern: ^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?(Z|[-+][0-9]{2}:[0-9]{2})$
                      type: string
                    forwardAuth:
                      description: Asks an external authentication service whether
                        to allow each request.
                      properties:
                        responseHeaders:
                          description: The headers to copy from the authentication
                            service's 2xx response to the request. Brolly always removes
                            the client's own values of these headers.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        signIn:
                          description: The login URL to redirect the client to when
                            the authentication service returns 401. Brolly adds the
                            original URL as the query parameter rd.
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                        url:
                          description: The URL of the authentication service. It receives
                            a GET request with the client's headers. A 2xx response
                            allows the request. A 3xx or 4xx response is sent to the
                            client. After any other result, the client gets 502.
                          maxLength: 2048
                          pattern: ^https?://([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!$-;=?-_a-~]*)?$
                          type: string
                      required:
                      - url
                      type: object
                    ipFilter:
                      description: Allows or denies clients by IP address. Denied
                        clients get 403.
                      properties:
                        allow:
                          description: The only IP addresses and networks that are
                            allowed. An empty list denies every client.
                          items:
                            maxLength: 49
                            pattern: ^[0-9A-Fa-f]*[.:][0-9A-Fa-f.:]+(/[0-9]{1,3})?$
                            type: string
                          maxItems: 1024
                          type: array
                        deny:
                          description: The IP addresses and networks that are denied,
                            even if they are also in allow.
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
                    jwt:
                      description: Requires a signed JSON Web Token in the Authorization
                        header. Other requests get 401.
                      properties:
                        algorithms:
                          description: The only signature algorithms to accept. Defaults
                            to those that fit each key.
                          items:
                            enum:
                            - RS256
                            - RS384
                            - RS512
                            - PS256
                            - PS384
                            - PS512
                            - ES256
                            - ES384
                            - EdDSA
                            - HS256
                            - HS384
                            - HS512
                            type: string
                          maxItems: 16
                          minItems: 1
                          type: array
                        audiences:
                          description: The token's aud claim must contain one of these.
                            If not set, Brolly accepts a token for any audience.
                          items:
                            maxLength: 8192
                            pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                            type: string
                          maxItems: 32
                          type: array
                        caSecretName:
                          description: The name of a Secret whose key ca.crt has the
                            CAs to trust for jwksUrl. Defaults to the system's CAs.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        claimsToHeaders:
                          additionalProperties:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          description: 'The claims to send to the backend, each with
                            the name of its header, such as sub: X-User. Brolly always
                            removes the client''s own values of these headers.'
                          type: object
                        clockSkew:
                          description: 'How far the issuer''s clock may differ from
                            Brolly''s, for the claims exp and nbf. Default: `5s`.'
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration from 0s up to 8760h, such
                              as 250ms, 5s or 1h30m
                            rule: duration(self) >= duration('0s') && duration(self)
                              <= duration('8760h')
                        issuer:
                          description: The exact value that the token's iss claim
                            must have.
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                        jwksUrl:
                          description: The URL of the issuer's public keys, as a JSON
                            Web Key Set.
                          maxLength: 2048
                          pattern: ^https?://([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!$-;=?-_a-~]*)?$
                          type: string
                        refreshInterval:
                          description: 'How often Brolly downloads jwksUrl again.
                            A token with an unknown key id causes an earlier download.
                            Default: `5m`.'
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration above 0s and up to 8760h,
                              such as 250ms, 5s or 1h30m
                            rule: duration(self) > duration('0s') && duration(self)
                              <= duration('8760h')
                        requiredClaims:
                          description: The claims that the token must have, in addition
                            to iss and exp.
                          items:
                            properties:
                              name:
                                description: The name of the claim. Use dots for a
                                  nested claim, such as realm_access.roles.
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                              values:
                                description: The claim must be one of these values,
                                  or a list that contains one. If not set, any value
                                  is accepted.
                                items:
                                  maxLength: 8192
                                  pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                  type: string
                                maxItems: 64
                                minItems: 1
                                type: array
                            required:
                            - name
                            type: object
                          maxItems: 32
                          type: array
                        secretName:
                          description: 'The name of a Secret that contains the keys:
                            a JSON Web Key Set in jwks.json, PEM public keys or certificates
                            in key.pem, or a shared secret in hmac.'
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - issuer
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of jwksUrl and secretName
                        rule: has(self.jwksUrl) != has(self.secretName)
                      - message: caSecretName needs jwksUrl
                        rule: '!has(self.caSecretName) || has(self.jwksUrl)'
                    mirror:
                      description: Sends a copy of each request to another Pool, and
                        ignores that Pool's response.
                      properties:
                        percent:
                          description: 'The percentage of requests to copy. Default:
                            `100`.'
                          format: int32
                          maximum: 100
                          minimum: 0
                          type: integer
                        pool:
                          description: The name of the Pool that receives the copies,
                            in the same namespace.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - pool
                      type: object
                    rateLimit:
                      description: Limits the request rate of each client. Requests
                        over the limit get 429.
                      properties:
                        burst:
                          description: The number of requests that a client can send
                            at once after being idle. Defaults to the value of requests.
                          format: int32
                          maximum: 1000000000
                          minimum: 1
                          type: integer
                        global:
                          description: Counts the requests to all replicas together,
                            in the store that --rate-limit-store names. Without a
                            working store, the limit is divided among the ready replicas.
                            By default, each replica counts separately.
                          type: boolean
                        key:
                          description: 'What identifies a client: client.ip or request.header.NAME.
                            If a request does not have that header, the client''s
                            IP address is used. Default: `client.ip`.'
                          maxLength: 143
                          pattern: ^(client\.ip|request\.header\.[-_.0-9A-Za-z]+)$
                          type: string
                        period:
                          description: 'The period in which a client can send the
                            number of requests in the field requests. Default: `1s`.'
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration above 0s and up to 8760h,
                              such as 250ms, 5s or 1h30m
                            rule: duration(self) > duration('0s') && duration(self)
                              <= duration('8760h')
                        ratesFrom:
                          description: The name of a request header that contains
                            this client's rates as JSON, such as [{"PeriodSeconds":1,"Requests":2,"Burst":3}].
                            Only an earlier filter can set the header; a client cannot.
                            If the header is missing, the rate in this filter applies.
                          maxLength: 128
                          pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                          type: string
                        requests:
                          description: The number of requests that each client can
                            send per period.
                          format: int32
                          maximum: 1000000000
                          minimum: 1
                          type: integer
                      required:
                      - requests
                      type: object
                    redirect:
                      description: Responds with a redirect.
                      properties:
                        regex:
                          description: The regular expression to search for in the
                            whole URL. If it does not match, the request continues
                            to the next filter. If not set, every request is redirected.
                          maxLength: 1024
                          pattern: ^[^\x00]*$
                          type: string
                        status:
                          description: 'The status code of the redirect: 301, 302,
                            303, 307 or 308. Default: `302`.'
                          format: int32
                          maximum: 308
                          minimum: 300
                          type: integer
                        to:
                          description: The URL to redirect to. If regex is set, $1
                            or ${name} inserts a capture group, and $$ inserts a dollar
                            sign.
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                      required:
                      - to
                      type: object
                      x-kubernetes-validations:
                      - message: status must be 301, 302, 303, 307 or 308
                        rule: '!has(self.status) || self.status in [301, 302, 303,
                          307, 308]'
                    requestHeaders:
                      description: Changes the headers that the backend receives,
                        including Host and the headers that Brolly sets.
                      properties:
                        add:
                          additionalProperties:
                            maxLength: 8192
                            pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                            type: string
                          description: The headers to add. Existing headers with the
                            same name are kept.
                          maxProperties: 32
                          type: object
                          x-kubernetes-validations:
                          - message: keys must be header names
                            rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                        remove:
                          description: The headers to remove. Brolly applies remove
                            first, then set, then add.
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
                          description: The headers to set. They replace existing headers
                            with the same name.
                          maxProperties: 32
                          type: object
                          x-kubernetes-validations:
                          - message: keys must be header names
                            rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                      type: object
                    respond:
                      description: Returns a fixed response.
                      properties:
                        body:
                          description: The body of the response.
                          maxLength: 65536
                          pattern: ^[^\x00]*$
                          type: string
                        contentType:
                          description: 'The Content-Type header of the response. Default:
                            `text/plain; charset=utf-8`.'
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                        status:
                          description: 'The status code of the response. Default:
                            `200`.'
                          format: int32
                          maximum: 599
                          minimum: 200
                          type: integer
                      type: object
                    responseHeaders:
                      description: Changes the headers that the client receives, including
                        on responses that Brolly generates.
                      properties:
                        add:
                          additionalProperties:
                            maxLength: 8192
                            pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                            type: string
                          description: The headers to add. Existing headers with the
                            same name are kept.
                          maxProperties: 32
                          type: object
                          x-kubernetes-validations:
                          - message: keys must be header names
                            rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                        remove:
                          description: The headers to remove. Brolly applies remove
                            first, then set, then add.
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
                          description: The headers to set. They replace existing headers
                            with the same name.
                          maxProperties: 32
                          type: object
                          x-kubernetes-validations:
                          - message: keys must be header names
                            rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                      type: object
                    rewrite:
                      description: Changes the path and query that the backend receives.
                      properties:
                        regex:
                          description: The regular expression to search for in the
                            path and query. If it does not match, the request is not
                            changed.
                          maxLength: 1024
                          pattern: ^[^\x00]*$
                          type: string
                        replacement:
                          description: The text that replaces the first match. $1
                            or ${name} inserts a capture group, and $$ inserts a dollar
                            sign.
                          maxLength: 1024
                          pattern: ^[^\x00]*$
                          type: string
                      required:
                      - regex
                      - replacement
                      type: object
                    rewriteResponse:
                      description: Changes the addresses in the backend's redirects
                        and cookies.
                      properties:
                        cookieDomains:
                          description: Replaces the whole Domain attribute of cookies.
                          items:
                            properties:
                              from:
                                description: The text to find.
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                              to:
                                description: The text to put in its place.
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                            required:
                            - from
                            - to
                            type: object
                          maxItems: 16
                          type: array
                        cookiePaths:
                          description: Replaces the start of the Path attribute of
                            cookies.
                          items:
                            properties:
                              from:
                                description: The text to find.
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                              to:
                                description: The text to put in its place.
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                            required:
                            - from
                            - to
                            type: object
                          maxItems: 16
                          type: array
                        locations:
                          description: Replaces the start of the URL in the Location
                            and Refresh headers. The first entry that matches applies.
                          items:
                            properties:
                              from:
                                description: The text to find.
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                              to:
                                description: The text to put in its place.
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                            required:
                            - from
                            - to
                            type: object
                          maxItems: 16
                          type: array
                      type: object
                    template:
                      description: Replaces {{.Request.Header.Get "name"}} with the
                        value of that request header, in HTML, XML, JSON, JavaScript
                        and plain text responses.
                      properties:
                        maxSize:
                          description: 'The largest response to process. Larger responses
                            are not changed. Default: `1Mi`.'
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
                          description: 'Where to write the records: stdout, syslog://host:port?f=MAIL&sev=INFO
                            (UDP), syslog:///path (a local socket) or syslog:// (/dev/log).
                            Default: `stdout`.'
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
                      has(self.basicAuth), has(self.forwardAuth), has(self.jwt), has(self.mirror),
                      has(self.errorPages), has(self.rewriteResponse), has(self.compress)].exists_one(set,
                      set)'
                maxItems: 32
                type: array
              hostHeader:
                description: 'The Host header that the backend receives. Preserve:
                  the client''s Host. Upstream: the backend''s own name. Defaults
                  to Preserve for Services, and to Upstream for URLs.'
                enum:
                - Preserve
                - Upstream
                type: string
              ingressClassName:
                default: brolly
                description: The ingress class of the controller that serves this
                  Route.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              listeners:
                description: The names of the listeners that serve this Route. If
                  not set, every listener serves the Route.
                items:
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                  type: string
                maxItems: 32
                type: array
              match:
                default: {}
                description: The conditions for a request. A request must satisfy
                  every field that is set. An empty match matches every request.
                properties:
                  expression:
                    description: An expression that must be true for the request.
                      It can use Host, Path, Method, Header, HostRegexp, PathRegexp,
                      MethodRegexp and HeaderRegexp, combined with &&, || and !. In
                      the first four, <name> matches one DNS label or path segment.
                    maxLength: 4096
                    pattern: ^[^\x00]+$
                    type: string
                  headers:
                    additionalProperties:
                      maxLength: 1024
                      pattern: ^[^\x00]*$
                      type: string
                    description: The request must have all of these headers, with
                      matching values. A value is a literal, a glob with * and ?,
                      or a regular expression with the prefix "regex:".
                    maxProperties: 32
                    type: object
                    x-kubernetes-validations:
                    - message: keys must be header names
                      rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                  hosts:
                    description: The request's host must be one of these. Case, the
                      port and a trailing dot are ignored. * matches within one DNS
                      label, as in *.example.com.
                    items:
                      maxLength: 253
                      pattern: ^[-_*0-9A-Za-z]+(\.[-_*0-9A-Za-z]+)*\.?$
                      type: string
                    maxItems: 256
                    type: array
                  methods:
                    description: The request's method must be one of these.
                    items:
                      maxLength: 32
                      pattern: ^[A-Z][-A-Z_]*$
                      type: string
                    maxItems: 32
                    type: array
                  path:
                    description: The condition for the request's path. Before matching,
                      Brolly decodes unreserved characters and merges repeated slashes.
                    properties:
                      exact:
                        description: Matches exactly this path. /api and /api/ are
                          different paths.
                        maxLength: 1024
                        pattern: ^/[^?#\x00-\x1f\x7f]*$
                        type: string
                      glob:
                        description: A shell-style pattern for the whole path. * matches
                          any characters, including slashes. ? matches one character,
                          and [a-z] matches one character from a set.
                        maxLength: 1024
                        pattern: ^[^\x00]*$
                        type: string
                      prefix:
                        description: Matches paths that start with these whole segments.
                          /api matches /api and /api/users, but not /apis.
                        maxLength: 1024
                        pattern: ^/[^?#\x00-\x1f\x7f]*$
                        type: string
                      regex:
                        description: A regular expression to search for anywhere in
                          the path. Use ^ and $ to match the whole path.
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
                    description: The request must have all of these query parameters,
                      with matching values. Brolly URL-decodes the query first, and
                      reads + as a space. Values have the same syntax as in headers.
                    maxProperties: 32
                    type: object
                type: object
              pool:
                description: The name of the Pool that receives the requests, in the
                  same namespace. Optional if the Route has a respond or redirect
                  filter.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              priority:
                default: 100
                description: When several Routes match a request, the lowest number
                  wins. With equal priority, the more specific match wins, and then
                  the older Route.
                format: int32
                type: integer
              retry:
                description: The retry policy for this Route. It replaces the whole
                  retry of the Pool.
                properties:
                  backoff:
                    default: 100ms
                    description: The wait before the first retry. The actual wait
                      is random, between half of this time and all of it. The time
                      doubles with each retry.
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
                    description: The maximum number of retries and hedged requests
                      in 10s, as a percentage of the Pool's requests. 100 are always
                      allowed in that time.
                    format: int32
                    maximum: 1000
                    minimum: 0
                    type: integer
                  codes:
                    default:
                    - 502
                    - 503
                    - 504
                    description: The status codes to retry. A broken connection is
                      always retried, and a timeout counts as 504.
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
                    - message: must be a duration from 0s up to 8760h, such as 250ms,
                        5s or 1h30m
                      rule: duration(self) >= duration('0s') && duration(self) <=
                        duration('8760h')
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
                    description: The methods to retry. Add a method that is not idempotent,
                      such as POST, only if your backend can safely receive such a
                      request twice.
                    items:
                      maxLength: 32
                      pattern: ^[A-Z][-A-Z_]*$
                      type: string
                    maxItems: 32
                    type: array
                  when:
                    description: An expression that decides whether to retry. It can
                      use IsNetworkError(), Attempts(), RequestMethod() and ResponseCode().
                      It replaces codes, methods and maxRetries, so POST requests
                      are also retried unless the expression checks the method. A
                      request is retried at most 10 times.
                    maxLength: 4096
                    pattern: ^[^\x00]+$
                    type: string
                type: object
              stripPrefix:
                default: false
                description: Removes path.prefix or path.exact from the path. The
                  backend receives the removed part in X-Forwarded-Prefix.
                type: boolean
              timeout:
                description: The total time limit for the request and the response,
                  including their bodies. It replaces the Pool's timeouts.read.
                maxLength: 32
                pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                type: string
                x-kubernetes-validations:
                - message: must be a duration above 0s and up to 8760h, such as 250ms,
                    5s or 1h30m
                  rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
              tls:
                description: The certificate for this Route's hosts, the redirect
                  to HTTPS, and client certificates.
                properties:
                  clientCaSecretName:
                    description: Requires a client certificate that chains to ca.crt
                      in this Secret.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  ocsp:
                    description: Staples an OCSP response to the certificate.
                    properties:
                      period:
                        default: 1h
                        description: How often Brolly fetches a new OCSP response.
                          Brolly fetches one earlier if half of the current response's
                          validity period has passed.
                        maxLength: 32
                        pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration above 0s and up to 8760h, such
                            as 250ms, 5s or 1h30m
                          rule: duration(self) > duration('0s') && duration(self)
                            <= duration('8760h')
                      responders:
                        description: The URLs of the OCSP responders, which are tried
                          in order. Defaults to the URLs in the certificate.
                        items:
                          maxLength: 2048
                          pattern: ^https?://([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!$-;=?-_a-~]*)?$
                          type: string
                        maxItems: 8
                        type: array
                      skipSignatureCheck:
                        default: false
                        description: Staples OCSP responses without verifying their
                          signature.
                        type: boolean
                    type: object
                  passthrough:
                    description: Relays TLS connections for the Route's hosts to the
                      Pool without decrypting them. The Route then matches only on
                      hosts, and cannot have filters or any other setting that needs
                      the decrypted request.
                    type: boolean
                  redirect:
                    default: false
                    description: Redirects HTTP requests to HTTPS with status 308.
                      Paths under /.well-known/acme-challenge/ are not redirected.
                    type: boolean
                  secretName:
                    description: The name of a Secret with the certificate (tls.crt
                      and tls.key) for the Route's hosts. If the Route has no hosts,
                      the certificate is served for the names that it contains.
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
            - message: pool is required, unless the Route has a redirect or respond
                filter
              rule: has(self.pool) || (has(self.filters) && self.filters.exists(f,
                has(f.redirect) || has(f.respond)))
            - message: tls.passthrough would skip filters, timeout, retry, hostHeader,
                tls.secretName and tls.clientCaSecretName; remove them
              rule: '!has(self.tls) || !has(self.tls.passthrough) || !self.tls.passthrough
                || !((has(self.filters) && size(self.filters) > 0) || has(self.tls.clientCaSecretName)
                || has(self.tls.secretName) || has(self.timeout) || has(self.retry)
                || has(self.hostHeader))'
            - message: tls.passthrough needs match.hosts, and can match on nothing
                else
              rule: '!has(self.tls) || !has(self.tls.passthrough) || !self.tls.passthrough
                || (has(self.match) && has(self.match.hosts) && size(self.match.hosts)
                > 0 && !has(self.match.path) && !has(self.match.expression) && (!has(self.match.methods)
                || size(self.match.methods) == 0) && (!has(self.match.headers) ||
                size(self.match.headers) == 0) && (!has(self.match.query) || size(self.match.query)
                == 0))'
          status:
            description: The state of the object, as the replicas last observed it.
            properties:
              conditions:
                description: 'Accepted: the spec is valid. ResolvedRefs: every object
                  that the spec refers to exists. Ready: the object can serve traffic.
                  Only on a Route, EndpointsHealthy: no endpoint of its Pool is down,
                  and CertificateValid: its certificate is current and names its hosts.'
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
  name: brolly:brolly:viewer
rules:
  - apiGroups: [brolly.dev]
    resources: [listeners]
    verbs: [get, list]
  - apiGroups: [brolly.dev]
    resources: [pools, backends, routes]
    verbs: [get, list]
  - apiGroups: [networking.k8s.io]
    resources: [ingresses]
    verbs: [get, list]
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
  # To find the namespaces in which a dashboard user may have permissions.
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [rolebindings]
    verbs: [list]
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
  - apiGroups: [""]
    resources: [configmaps]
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
  name: brolly:brolly:viewer
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: brolly:brolly:viewer
subjects:
  - kind: ServiceAccount
    name: brolly-viewer
    namespace: "brolly"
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
  name: brolly-connect
  namespace: "brolly"
  labels:
    app.kubernetes.io/name: "brolly"
    app.kubernetes.io/instance: "brolly"
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list]
  - apiGroups: [""]
    resources: [pods/portforward]
    verbs: [get, create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: brolly-viewer-login
  namespace: "brolly"
  labels:
    app.kubernetes.io/name: "brolly"
    app.kubernetes.io/instance: "brolly"
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [""]
    resources: [serviceaccounts/token]
    resourceNames: [brolly-viewer]
    verbs: [create]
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
  # The key that the replicas share.
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: ["brolly-fleet"]
    verbs: [list, watch, patch]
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
  minReadySeconds: 30
  template:
    metadata:
      labels:
        app.kubernetes.io/instance: brolly
        app.kubernetes.io/name: brolly
        app.kubernetes.io/version: 0.1.0
        brolly.dev/viewer: brolly-viewer
    spec:
      serviceAccountName: brolly
      # A Service named brolly would otherwise set BROLLY_* variables, which is where flags are read from.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 65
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
            - --drain-delay=30s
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
            - name: peers
              containerPort: 10290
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
          env:
          - name: BROLLY_REPLICA_NAME
            valueFrom:
              fieldRef:
                apiVersion: v1
                fieldPath: metadata.name
          - name: BROLLY_FLEET_SERVICE
            value: brolly/brolly
          - name: BROLLY_FLEET_SECRET
            value: brolly-fleet
          - name: BROLLY_FLEET_LISTEN
            value: :10290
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
    brolly.dev/controller-namespace: "brolly"
  annotations:
    brolly.dev/settings: "[\"--ingress-class=brolly\"]"
spec:
  controller: brolly.dev/ingress-controller
