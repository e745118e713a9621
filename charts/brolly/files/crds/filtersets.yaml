# Generated from src/api by `BROLLY_REWRITE=1 cargo test`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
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
          A FilterSet is a list of filters that an HTTPRoute or a GRPCRoute uses through
          an ExtensionRef.
        properties:
          spec:
            description: The filters, and the controller that runs them.
            properties:
              filters:
                description: >-
                  The filters to apply to each request, in list order. Each entry has exactly one
                  filter, with the same fields as in a Route.
                items:
                  properties:
                    basicAuth:
                      description: Requires a user name and password (HTTP Basic authentication).
                      properties:
                        realm:
                          type: string
                          description: "The realm in the WWW-Authenticate header. Some browsers show it in the login dialog. Default: `Restricted`."
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                        secretName:
                          description: >-
                            The name of a Secret that contains an htpasswd file, in the key auth or in its
                            only key.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - secretName
                      type: object
                    body:
                      description: >-
                        Limits the size of the request body, and can buffer the body before forwarding
                        it.
                      properties:
                        buffer:
                          description: >-
                            Reads the whole body before selecting an endpoint. A slow client then does not
                            occupy an endpoint, and a request of any size can be retried.
                          properties:
                            memory:
                              x-kubernetes-int-or-string: true
                              description: "The largest body to keep in memory. Larger bodies are written to a temporary file. Default: `1Mi`."
                              minimum: 0
                              pattern: ^([0-9]+\.?[0-9]*|\.[0-9]+)([kMGT]|[KMGT]i)?$
                          type: object
                        maxSize:
                          description: >-
                            The maximum size of the request body. Larger requests get 413. If not set, the
                            limit is 100Mi with buffer, and there is no limit without buffer.
                          minimum: 0
                          pattern: ^([0-9]+\.?[0-9]*|\.[0-9]+)([kMGT]|[KMGT]i)?$
                          x-kubernetes-int-or-string: true
                      type: object
                      x-kubernetes-validations:
                      - message: set maxSize, buffer or both
                        rule: has(self.maxSize) || has(self.buffer)
                    breaker:
                      description: >-
                        A circuit breaker for the whole Route. It stops sending requests to the Pool
                        when a condition becomes true.
                      properties:
                        checkPeriod:
                          x-kubernetes-validations:
                          - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                            rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                          description: "How often Brolly evaluates the condition. Default: `100ms`."
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                        condition:
                          description: >-
                            The condition that trips the breaker, such as NetworkErrorRatio() > 0.5. It can
                            use NetworkErrorRatio(), LatencyAtQuantileMS(q) and ResponseCodeRatio(from, to,
                            ofFrom, ofTo), which cover the last 10s.
                          maxLength: 4096
                          pattern: ^[^\x00]+$
                          type: string
                        fallback:
                          description: >-
                            The response to requests while the breaker is tripped. If not set, clients get
                            503.
                          properties:
                            pool:
                              description: The name of another Pool to send the requests to, in the same namespace.
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                            redirect:
                              description: Responds with a redirect.
                              properties:
                                regex:
                                  description: >-
                                    The regular expression to search for in the whole URL. If it does not match,
                                    the request continues to the next filter. If not set, every request is redirected.
                                  maxLength: 1024
                                  pattern: ^[^\x00]*$
                                  type: string
                                status:
                                  type: integer
                                  description: "The status code of the redirect: 301, 302, 303, 307 or 308. Default: `302`."
                                  format: int32
                                  maximum: 308
                                  minimum: 300
                                to:
                                  description: >-
                                    The URL to redirect to. If regex is set, $1 or ${name} inserts a capture group,
                                    and $$ inserts a dollar sign.
                                  maxLength: 8192
                                  pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                  type: string
                              required:
                              - to
                              type: object
                              x-kubernetes-validations:
                              - message: status must be 301, 302, 303, 307 or 308
                                rule: "!has(self.status) || self.status in [301, 302, 303, 307, 308]"
                            respond:
                              description: Returns a fixed response.
                              properties:
                                body:
                                  description: The body of the response.
                                  maxLength: 65536
                                  pattern: ^[^\x00]*$
                                  type: string
                                contentType:
                                  type: string
                                  description: "The Content-Type header of the response. Default: `text/plain; charset=utf-8`."
                                  maxLength: 8192
                                  pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                status:
                                  type: integer
                                  description: "The status code of the response. Default: `200`."
                                  format: int32
                                  maximum: 599
                                  minimum: 200
                              type: object
                          type: object
                          x-kubernetes-validations:
                          - message: set exactly one of respond, redirect and pool
                            rule: "[has(self.respond), has(self.redirect), has(self.pool)].exists_one(set, set)"
                        onStandby:
                          description: A webhook that each replica calls when its breaker has recovered.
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
                              type: string
                              description: "The HTTP method of the call. Default: `POST`."
                              maxLength: 32
                              pattern: ^[A-Z][-A-Z_]*$
                            secretName:
                              description: "The name of a Secret with the webhook's settings. Its keys url, method and body replace the fields with the same names. Its key headers adds headers, one per line, such as \"Authorization: Bearer abc\"."
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                            url:
                              description: The URL to call.
                              maxLength: 2048
                              pattern: >-
                                ^https?://([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!$-;=?-_a-~]*)?$
                              type: string
                          type: object
                          x-kubernetes-validations:
                          - message: set url or secretName
                            rule: has(self.url) || has(self.secretName)
                        onTripped:
                          description: A webhook that each replica calls when its breaker trips.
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
                              type: string
                              description: "The HTTP method of the call. Default: `POST`."
                              maxLength: 32
                              pattern: ^[A-Z][-A-Z_]*$
                            secretName:
                              description: "The name of a Secret with the webhook's settings. Its keys url, method and body replace the fields with the same names. Its key headers adds headers, one per line, such as \"Authorization: Bearer abc\"."
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                            url:
                              description: The URL to call.
                              maxLength: 2048
                              pattern: >-
                                ^https?://([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!$-;=?-_a-~]*)?$
                              type: string
                          type: object
                          x-kubernetes-validations:
                          - message: set url or secretName
                            rule: has(self.url) || has(self.secretName)
                        recoverOver:
                          x-kubernetes-validations:
                          - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                            rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
                          description: "How long Brolly takes to increase traffic to the Pool again after trippedFor. The statistics are reset first, and the breaker can trip again during this time. Default: `10s`."
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                        trippedFor:
                          x-kubernetes-validations:
                          - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                            rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                          description: "How long the breaker stays tripped. During this time, every request gets the fallback. Default: `10s`."
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                      required:
                      - condition
                      type: object
                    compress:
                      description: Compresses responses with zstd, Brotli or gzip, after all other filters.
                      properties:
                        brotliLevel:
                          type: integer
                          description: "The compression level of Brotli. Default: `4`."
                          format: int32
                          maximum: 6
                          minimum: 1
                        encodings:
                          type: array
                          description: "The encodings to offer. If the client accepts several equally, the first is used. An empty list turns compression off, even with the flag --compress. Default: `[\"zstd\",\"br\",\"gzip\"]`."
                          items:
                            enum:
                            - zstd
                            - br
                            - gzip
                            type: string
                          maxItems: 3
                        gzipLevel:
                          type: integer
                          description: "The compression level of gzip. Default: `4`."
                          format: int32
                          maximum: 9
                          minimum: 1
                        minSize:
                          x-kubernetes-int-or-string: true
                          description: "Responses with a smaller Content-Length are not compressed. Default: `1Ki`."
                          minimum: 0
                          pattern: ^([0-9]+\.?[0-9]*|\.[0-9]+)([kMGT]|[KMGT]i)?$
                        types:
                          description: >-
                            The media types to compress, such as application/json, text/* or */*+xml.
                            Defaults to text, JSON, XML, JavaScript, WebAssembly and uncompressed fonts.
                          items:
                            maxLength: 128
                            pattern: ^(\*|\*/\*(\+[-.0-9A-Za-z]+)?|[-.0-9A-Za-z]+/(\*|[-+._0-9A-Za-z]+))$
                            type: string
                          maxItems: 64
                          minItems: 1
                          type: array
                        zstdLevel:
                          type: integer
                          description: "The compression level of zstd. A higher level gives smaller responses, and uses more CPU. Default: `3`."
                          format: int32
                          maximum: 9
                          minimum: 1
                      type: object
                    concurrencyLimit:
                      description: >-
                        Limits the number of requests that each client has in progress. Requests over
                        the limit get 429.
                      properties:
                        key:
                          type: string
                          description: "What identifies a client: client.ip or request.header.NAME. If a request does not have that header, the client's IP address is used. Default: `client.ip`."
                          maxLength: 143
                          pattern: ^(client\.ip|request\.header\.[-_.0-9A-Za-z]+)$
                        max:
                          description: >-
                            The number of requests that each client can have in progress. Each replica
                            counts separately.
                          format: int32
                          maximum: 1000000
                          minimum: 1
                          type: integer
                      required:
                      - max
                      type: object
                    cors:
                      description: "Handles cross-origin resource sharing (CORS): responds to preflight requests, and adds CORS headers to responses."
                      properties:
                        credentials:
                          type: boolean
                          description: "Allows requests with cookies or an Authorization header. Cannot be used with the origin *. Default: `false`."
                        exposeHeaders:
                          description: The response headers that scripts from other origins can read.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        headers:
                          description: The allowed request headers. * allows every header.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        maxAge:
                          description: How long a browser can cache the response to a preflight request.
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                            rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
                        methods:
                          type: array
                          description: "The allowed methods. * allows every method. Default: `[\"GET\",\"HEAD\",\"POST\"]`."
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 32
                        origins:
                          description: >-
                            The allowed origins, such as https://shop.example.com or https://*.example.com.
                            * allows every origin.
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
                        rule: "!has(self.credentials) || !(self.credentials && '*' in self.origins)"
                    errorPages:
                      description: Replaces the body of an error response with a page from another Pool.
                      properties:
                        codes:
                          description: >-
                            The statuses to replace, whether the backend or Brolly returned them. The
                            client still gets the same status.
                          items:
                            format: int32
                            maximum: 599
                            minimum: 400
                            type: integer
                          maxItems: 64
                          minItems: 1
                          type: array
                        path:
                          description: >-
                            The path to request from that Pool. The header X-Code has the status. Defaults
                            to /.
                          maxLength: 1024
                          pattern: ^/[!$-;=?-_a-~]*$
                          type: string
                        pool:
                          description: The name of the Pool that serves the pages, in the same namespace.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - codes
                      - pool
                      type: object
                    expiresAt:
                      description: The time from which Brolly skips this filter, such as 2027-01-31T18:00:00Z.
                      maxLength: 40
                      pattern: >-
                        ^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?(Z|[-+][0-9]{2}:[0-9]{2})$
                      type: string
                    forwardAuth:
                      description: Asks an external authentication service whether to allow each request.
                      properties:
                        responseHeaders:
                          description: >-
                            The headers to copy from the authentication service's 2xx response to the
                            request. Brolly always removes the client's own values of these headers.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        signIn:
                          description: >-
                            The login URL to redirect the client to when the authentication service returns
                            401. Brolly adds the original URL as the query parameter rd.
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                        url:
                          description: >-
                            The URL of the authentication service. It receives a GET request with the
                            client's headers. A 2xx response allows the request. A 3xx or 4xx response is sent to
                            the client. After any other result, the client gets 502.
                          maxLength: 2048
                          pattern: >-
                            ^https?://([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!$-;=?-_a-~]*)?$
                          type: string
                      required:
                      - url
                      type: object
                    ipFilter:
                      description: Allows or denies clients by IP address. Denied clients get 403.
                      properties:
                        allow:
                          description: >-
                            The only IP addresses and networks that are allowed. An empty list denies every
                            client.
                          items:
                            maxLength: 49
                            pattern: ^[0-9A-Fa-f]*[.:][0-9A-Fa-f.:]+(/[0-9]{1,3})?$
                            type: string
                          maxItems: 1024
                          type: array
                        deny:
                          description: The IP addresses and networks that are denied, even if they are also in allow.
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
                      description: >-
                        Requires a signed JSON Web Token in the Authorization header. Other requests
                        get 401.
                      properties:
                        algorithms:
                          description: The only signature algorithms to accept. Defaults to those that fit each key.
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
                          description: >-
                            The token's aud claim must contain one of these. If not set, Brolly accepts a
                            token for any audience.
                          items:
                            maxLength: 8192
                            pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                            type: string
                          maxItems: 32
                          type: array
                        caSecretName:
                          description: >-
                            The name of a Secret whose key ca.crt has the CAs to trust for jwksUrl.
                            Defaults to the system's CAs.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        claimsToHeaders:
                          additionalProperties:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          description: "The claims to send to the backend, each with the name of its header, such as sub: X-User. Brolly always removes the client's own values of these headers."
                          type: object
                        clockSkew:
                          x-kubernetes-validations:
                          - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                            rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
                          description: "How far the issuer's clock may differ from Brolly's, for the claims exp and nbf. Default: `5s`."
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                        issuer:
                          description: The exact value that the token's iss claim must have.
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                        jwksUrl:
                          description: The URL of the issuer's public keys, as a JSON Web Key Set.
                          maxLength: 2048
                          pattern: >-
                            ^https?://([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!$-;=?-_a-~]*)?$
                          type: string
                        refreshInterval:
                          x-kubernetes-validations:
                          - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                            rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                          description: "How often Brolly downloads jwksUrl again. A token with an unknown key id causes an earlier download. Default: `5m`."
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                        requiredClaims:
                          description: The claims that the token must have, in addition to iss and exp.
                          items:
                            properties:
                              name:
                                description: The name of the claim. Use dots for a nested claim, such as realm_access.roles.
                                maxLength: 8192
                                pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                                type: string
                              values:
                                description: >-
                                  The claim must be one of these values, or a list that contains one. If not set,
                                  any value is accepted.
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
                          description: "The name of a Secret that contains the keys: a JSON Web Key Set in jwks.json, PEM public keys or certificates in key.pem, or a shared secret in hmac."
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
                        rule: "!has(self.caSecretName) || has(self.jwksUrl)"
                    mirror:
                      description: Sends a copy of each request to another Pool, and ignores that Pool's response.
                      properties:
                        percent:
                          type: integer
                          description: "The percentage of requests to copy. Default: `100`."
                          format: int32
                          maximum: 100
                          minimum: 0
                        pool:
                          description: The name of the Pool that receives the copies, in the same namespace.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - pool
                      type: object
                    rateLimit:
                      description: Limits the request rate of each client. Requests over the limit get 429.
                      properties:
                        burst:
                          description: >-
                            The number of requests that a client can send at once after being idle.
                            Defaults to the value of requests.
                          format: int32
                          maximum: 1000000000
                          minimum: 1
                          type: integer
                        global:
                          description: >-
                            Counts the requests to all replicas together, in the store that
                            --rate-limit-store names. Without a working store, the limit is divided among the ready
                            replicas. By default, each replica counts separately.
                          type: boolean
                        key:
                          type: string
                          description: "What identifies a client: client.ip or request.header.NAME. If a request does not have that header, the client's IP address is used. Default: `client.ip`."
                          maxLength: 143
                          pattern: ^(client\.ip|request\.header\.[-_.0-9A-Za-z]+)$
                        period:
                          x-kubernetes-validations:
                          - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                            rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                          description: "The period in which a client can send the number of requests in the field requests. Default: `1s`."
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                        ratesFrom:
                          description: >-
                            The name of a request header that contains this client's rates as JSON, such as
                            [{"PeriodSeconds":1,"Requests":2,"Burst":3}]. Only an earlier filter can set the
                            header; a client cannot. If the header is missing, the rate in this filter
                            applies.
                          maxLength: 128
                          pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                          type: string
                        requests:
                          description: The number of requests that each client can send per period.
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
                          description: >-
                            The regular expression to search for in the whole URL. If it does not match,
                            the request continues to the next filter. If not set, every request is redirected.
                          maxLength: 1024
                          pattern: ^[^\x00]*$
                          type: string
                        status:
                          type: integer
                          description: "The status code of the redirect: 301, 302, 303, 307 or 308. Default: `302`."
                          format: int32
                          maximum: 308
                          minimum: 300
                        to:
                          description: >-
                            The URL to redirect to. If regex is set, $1 or ${name} inserts a capture group,
                            and $$ inserts a dollar sign.
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                      required:
                      - to
                      type: object
                      x-kubernetes-validations:
                      - message: status must be 301, 302, 303, 307 or 308
                        rule: "!has(self.status) || self.status in [301, 302, 303, 307, 308]"
                    requestHeaders:
                      description: >-
                        Changes the headers that the backend receives, including Host and the headers
                        that Brolly sets.
                      properties:
                        add:
                          additionalProperties:
                            maxLength: 8192
                            pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                            type: string
                          description: The headers to add. Existing headers with the same name are kept.
                          maxProperties: 32
                          type: object
                          x-kubernetes-validations:
                          - message: keys must be header names
                            rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                        remove:
                          description: The headers to remove. Brolly applies remove first, then set, then add.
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
                          description: The headers to set. They replace existing headers with the same name.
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
                          type: string
                          description: "The Content-Type header of the response. Default: `text/plain; charset=utf-8`."
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                        status:
                          type: integer
                          description: "The status code of the response. Default: `200`."
                          format: int32
                          maximum: 599
                          minimum: 200
                      type: object
                    responseHeaders:
                      description: >-
                        Changes the headers that the client receives, including on responses that
                        Brolly generates.
                      properties:
                        add:
                          additionalProperties:
                            maxLength: 8192
                            pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                            type: string
                          description: The headers to add. Existing headers with the same name are kept.
                          maxProperties: 32
                          type: object
                          x-kubernetes-validations:
                          - message: keys must be header names
                            rule: self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))
                        remove:
                          description: The headers to remove. Brolly applies remove first, then set, then add.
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
                          description: The headers to set. They replace existing headers with the same name.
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
                          description: >-
                            The regular expression to search for in the path and query. If it does not
                            match, the request is not changed.
                          maxLength: 1024
                          pattern: ^[^\x00]*$
                          type: string
                        replacement:
                          description: >-
                            The text that replaces the first match. $1 or ${name} inserts a capture group,
                            and $$ inserts a dollar sign.
                          maxLength: 1024
                          pattern: ^[^\x00]*$
                          type: string
                      required:
                      - regex
                      - replacement
                      type: object
                    rewriteResponse:
                      description: Changes the addresses in the backend's redirects and cookies.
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
                          description: Replaces the start of the Path attribute of cookies.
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
                          description: >-
                            Replaces the start of the URL in the Location and Refresh headers. The first
                            entry that matches applies.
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
                      description: >-
                        Replaces {{.Request.Header.Get "name"}} with the value of that request header,
                        in HTML, XML, JSON, JavaScript and plain text responses.
                      properties:
                        maxSize:
                          x-kubernetes-int-or-string: true
                          description: "The largest response to process. Larger responses are not changed. Default: `1Mi`."
                          minimum: 0
                          pattern: ^([0-9]+\.?[0-9]*|\.[0-9]+)([kMGT]|[KMGT]i)?$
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
                          type: string
                          description: "Where to write the records: stdout, syslog://host:port?f=MAIL&sev=INFO (UDP), syslog:///path (a local socket) or syslog:// (/dev/log). Default: `stdout`."
                          maxLength: 300
                          pattern: >-
                            ^(stdout|syslog://(/[^?\x00-\x1f]+|([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?)?(\?[=&0-9A-Za-z]*)?)$
                      type: object
                  type: object
                  x-kubernetes-validations:
                  - message: set exactly one filter in each entry
                    rule: "[has(self.rateLimit), has(self.concurrencyLimit), has(self.rewrite), has(self.redirect), has(self.respond), has(self.requestHeaders), has(self.responseHeaders), has(self.body), has(self.template), has(self.trace), has(self.breaker), has(self.ipFilter), has(self.cors), has(self.basicAuth), has(self.forwardAuth), has(self.jwt), has(self.mirror), has(self.errorPages), has(self.rewriteResponse), has(self.compress)].exists_one(set, set)"
                maxItems: 32
                type: array
              ingressClassName:
                type: string
                description: "The ingress class of the controller that serves this FilterSet. Default: `brolly`."
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
            required:
            - filters
            type: object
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
