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
              filters:
                description: >-
                  What happens to a request on its way, in this order. Each entry has exactly one
                  filter.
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
                          description: A Secret that holds an htpasswd file, in its key auth or in its only key.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - secretName
                      type: object
                    body:
                      description: Limits the request's body, and can read it whole before it is forwarded.
                      properties:
                        buffer:
                          description: >-
                            Reads the body whole first, so that a slow client ties up no endpoint and any
                            size can be retried.
                          properties:
                            memory:
                              default: 1Mi
                              description: A larger body goes to a temporary file.
                              minimum: 0
                              pattern: ^([0-9]+\.?[0-9]*|\.[0-9]+)([kMGT]|[KMGT]i)?$
                              x-kubernetes-int-or-string: true
                          type: object
                        maxSize:
                          description: >-
                            A larger body gets 413. Left out, there is no limit or, with buffer, one of
                            100Mi.
                          minimum: 0
                          pattern: ^([0-9]+\.?[0-9]*|\.[0-9]+)([kMGT]|[KMGT]i)?$
                          x-kubernetes-int-or-string: true
                      type: object
                      x-kubernetes-validations:
                      - message: set maxSize, buffer or both
                        rule: has(self.maxSize) || has(self.buffer)
                    breaker:
                      description: Stops sending the Route's requests to its Pool while a condition holds.
                      properties:
                        checkPeriod:
                          default: 100ms
                          description: How often the condition is checked.
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                            rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                        condition:
                          description: "When to trip: a condition on NetworkErrorRatio(), LatencyAtQuantileMS(q) and ResponseCodeRatio(from, to, ofFrom, ofTo), over the last 10s."
                          maxLength: 4096
                          pattern: ^[^\x00]+$
                          type: string
                        fallback:
                          description: What requests get in place of the Pool. Left out, it is 503.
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
                                  description: What to look for in the whole URL. Without a match the request goes on.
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
                                  description: The Location. With regex, $1 or ${name} is a group, and $$ is a dollar sign.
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
                            rule: "[has(self.respond), has(self.redirect), has(self.pool)].exists_one(set, set)"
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
                              description: "A Secret whose keys url, method and body replace these fields, and whose key headers adds to them, with a line such as \"Authorization: Bearer abc\" for each."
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
                              description: "A Secret whose keys url, method and body replace these fields, and whose key headers adds to them, with a line such as \"Authorization: Bearer abc\" for each."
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
                          default: 10s
                          description: >-
                            How long traffic then takes to ramp up, with fresh statistics. The condition
                            can trip it again meanwhile.
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                            rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
                        trippedFor:
                          default: 10s
                          description: How long all requests get the fallback.
                          maxLength: 32
                          pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                          type: string
                          x-kubernetes-validations:
                          - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                            rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                      required:
                      - condition
                      type: object
                    concurrencyLimit:
                      description: Answers 429 to a client that has too many requests in flight.
                      properties:
                        key:
                          default: client.ip
                          description: "What tells clients apart: client.ip, or request.header.NAME. A request without that header goes by its address."
                          maxLength: 143
                          pattern: ^(client\.ip|request\.header\.[-_.0-9A-Za-z]+)$
                          type: string
                        max:
                          description: How many requests each client may have in flight at each replica.
                          format: int32
                          maximum: 1000000
                          minimum: 1
                          type: integer
                      required:
                      - max
                      type: object
                    cors:
                      description: Answers preflights, and lets pages of other origins read responses.
                      properties:
                        credentials:
                          default: false
                          description: Lets pages send cookies and Authorization. It cannot go with the origin *.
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
                          description: The request headers that are allowed, or * for all.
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
                          - message: must be a duration from 0s up to 8760h, such as 250ms, 5s or 1h30m
                            rule: duration(self) >= duration('0s') && duration(self) <= duration('8760h')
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
                          description: >-
                            The origins that are allowed, such as https://shop.example.com or
                            https://*.example.com, or * for all.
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
                        rule: "!(self.credentials && '*' in self.origins)"
                    expiresAt:
                      description: From this time on, the entry is skipped. Write it as in 2027-01-31T18:00:00Z.
                      maxLength: 40
                      pattern: >-
                        ^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?(Z|[-+][0-9]{2}:[0-9]{2})$
                      type: string
                    forwardAuth:
                      description: Asks another service whether each request may pass.
                      properties:
                        responseHeaders:
                          description: Headers to copy from a 2xx to the request. The client's own are always removed.
                          items:
                            maxLength: 128
                            pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                            type: string
                          maxItems: 64
                          type: array
                        signIn:
                          description: Where a 401 sends the client, with the URL that it wanted in the parameter rd.
                          maxLength: 8192
                          pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
                          type: string
                        url:
                          description: >-
                            Gets a GET with each request's headers. A 2xx lets the request pass, a 3xx or
                            4xx goes to the client, and anything else refuses it.
                          maxLength: 2048
                          pattern: >-
                            ^https?://([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!$-;=?-_a-~]*)?$
                          type: string
                      required:
                      - url
                      type: object
                    ipFilter:
                      description: Answers 403 by the client's address.
                      properties:
                        allow:
                          description: Only these addresses and networks may pass. An empty list lets nobody pass.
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
                      description: Sends copies of requests to another Pool, and ignores its answers.
                      properties:
                        percent:
                          default: 100
                          description: The share of requests to copy.
                          format: int32
                          maximum: 100
                          minimum: 0
                          type: integer
                        pool:
                          description: The Pool that gets the copies, in the same namespace.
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
                          description: How many may come at once, after a pause. Left out, it is requests.
                          format: int32
                          maximum: 1000000000
                          minimum: 1
                          type: integer
                        key:
                          default: client.ip
                          description: "What tells clients apart: client.ip, or request.header.NAME. A request without that header goes by its address."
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
                          - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                            rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                        ratesFrom:
                          description: >-
                            A header, set by an earlier filter, that holds this client's own rates, such as
                            [{"PeriodSeconds":1,"Requests":2,"Burst":3}]. Without it the fixed rate applies.
                            A client cannot set it.
                          maxLength: 128
                          pattern: ^[-!#$%&'*+.^_`|~0-9A-Za-z]+$
                          type: string
                        requests:
                          description: How many requests each client may send in a period, to each replica.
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
                          description: What to look for in the whole URL. Without a match the request goes on.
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
                          description: The Location. With regex, $1 or ${name} is a group, and $$ is a dollar sign.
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
                      description: Changes the headers that are forwarded, Brolly's own and Host included.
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
                          description: Headers to set, in place of any of the same name.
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
                      description: Changes the headers of every response, Brolly's own answers included.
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
                          description: Headers to set, in place of any of the same name.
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
                          description: What to look for in the path and query. Without a match they stay as they are.
                          maxLength: 1024
                          pattern: ^[^\x00]*$
                          type: string
                        replacement:
                          description: >-
                            What replaces the first match. $1 or ${name} is a group, and $$ is a dollar
                            sign.
                          maxLength: 1024
                          pattern: ^[^\x00]*$
                          type: string
                      required:
                      - regex
                      - replacement
                      type: object
                    template:
                      description: >-
                        Fills {{.Request.Header.Get "name"}} in HTML, XML, JSON, JavaScript and plain
                        text responses.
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
                          description: >-
                            stdout, syslog://host:port?f=MAIL&sev=INFO over UDP, syslog:///path, or
                            syslog:// for /dev/log.
                          maxLength: 300
                          pattern: >-
                            ^(stdout|syslog://(/[^?\x00-\x1f]+|([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?)?(\?[=&0-9A-Za-z]*)?)$
                          type: string
                      type: object
                  type: object
                  x-kubernetes-validations:
                  - message: set exactly one filter in each entry
                    rule: "[has(self.rateLimit), has(self.concurrencyLimit), has(self.rewrite), has(self.redirect), has(self.respond), has(self.requestHeaders), has(self.responseHeaders), has(self.body), has(self.template), has(self.trace), has(self.breaker), has(self.ipFilter), has(self.cors), has(self.basicAuth), has(self.forwardAuth), has(self.mirror)].exists_one(set, set)"
                maxItems: 32
                type: array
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
              listeners:
                description: The names of the listeners to serve on. Left out, it is all.
                items:
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                  type: string
                maxItems: 32
                type: array
              match:
                default: {}
                description: >-
                  What a request must look like. Every part that is given must hold; with none,
                  every request matches.
                properties:
                  expression:
                    description: >-
                      A condition on Host, Path, Method and Header, in whose strings <name> stands
                      for one label or segment, and on HostRegexp, PathRegexp, MethodRegexp and
                      HeaderRegexp, joined by &&, || and !.
                    maxLength: 4096
                    pattern: ^[^\x00]+$
                    type: string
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
                description: >-
                  The name of the Pool that takes the requests, in the same namespace. It may be
                  left out where a filter answers.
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
              tls:
                description: The certificate for this Route's hosts, and what clients must do by way of TLS.
                properties:
                  clientCaSecretName:
                    description: >-
                      Every request must come with a client certificate that leads to this Secret's
                      ca.crt.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  ocsp:
                    description: Staples an OCSP response to the certificate.
                    properties:
                      period:
                        default: 1h
                        description: How often to ask. It is sooner if half of the response's life has passed.
                        maxLength: 32
                        pattern: ^(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration above 0s and up to 8760h, such as 250ms, 5s or 1h30m
                          rule: duration(self) > duration('0s') && duration(self) <= duration('8760h')
                      responders:
                        description: The URLs to ask, in turn. Left out, they are those that the certificate names.
                        items:
                          maxLength: 2048
                          pattern: >-
                            ^https?://([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!$-;=?-_a-~]*)?$
                          type: string
                        maxItems: 8
                        type: array
                      skipSignatureCheck:
                        default: false
                        description: Staples a response without checking who signed it.
                        type: boolean
                    type: object
                  redirect:
                    default: false
                    description: >-
                      Answers plain HTTP with a 308 to HTTPS, except under
                      /.well-known/acme-challenge/.
                    type: boolean
                  secretName:
                    description: >-
                      A Secret whose tls.crt and tls.key are served for the Route's hosts or, if it
                      has none, for the certificate's.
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
              rule: "!self.stripPrefix || (has(self.match) && has(self.match.path) && (has(self.match.path.prefix) || has(self.match.path.exact)))"
            - message: pool is required, unless a redirect or respond filter answers
              rule: >-
                has(self.pool) || (has(self.filters) && self.filters.exists(f, has(f.redirect)
                || has(f.respond)))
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
