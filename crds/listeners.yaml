# Generated from src/api by `BROLLY_REWRITE=1 cargo test`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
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
          A Listener is a socket on which every replica accepts clients. The Listeners
          named http and https configure the built-in listeners.
        properties:
          spec:
            description: The address to listen on, and the settings of its connections.
            properties:
              address:
                description: "The address to listen on: :port (all interfaces), ip:port or unix:/path. The Listeners named http and https default to the flags --http and --https. For all others, this field is required."
                maxLength: 108
                pattern: ^(unix:/[^\x00-\x1f]+|(|localhost|[0-9.]+|\[[0-9A-Fa-f:.]+\]):[0-9]{1,5})$
                type: string
              http3:
                description: >-
                  Also serves HTTP/3, on the UDP port with the same number. It needs the protocol
                  HTTPS with TLS 1.3. Defaults to the flag --http3.
                type: boolean
              ingressClassName:
                default: brolly
                description: The ingress class of the controller that opens this Listener.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              protocol:
                description: >-
                  The protocol that clients use. Defaults to HTTP for the Listener named http,
                  and to HTTPS for all others.
                enum:
                - HTTP
                - HTTPS
                type: string
              proxyProtocol:
                default: false
                description: >-
                  Requires a PROXY protocol header, version 1 or 2, at the start of every
                  connection. The client address in the header is used only for connections from
                  --trusted-proxies.
                type: boolean
              scope:
                description: >-
                  An expression that a request must match to be served on this Listener. Other
                  requests get 404. The syntax is the same as in a Route's match.expression.
                maxLength: 4096
                pattern: ^[^\x00]+$
                type: string
              tls:
                description: The TLS settings for client connections.
                properties:
                  cipherSuites:
                    description: >-
                      The allowed cipher suites, by their IANA names. If the list has no TLS 1.3
                      suite, all TLS 1.3 suites stay allowed.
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
                  clientCaSecret:
                    description: >-
                      Requires every client to present a certificate that chains to ca.crt in this
                      Secret.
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
                    description: >-
                      The Secret with the default certificate. It is used when a client sends no
                      server name (SNI), or a name for which no Route has a certificate.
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
                  preferServerCipherSuites:
                    default: false
                    description: >-
                      Selects the cipher suite by the order of cipherSuites instead of the client's
                      order.
                    type: boolean
                  sessionCacheSize:
                    default: 1024
                    description: >-
                      The number of TLS sessions that each replica caches, for clients that resume
                      without a ticket. 0 disables the cache.
                    format: int32
                    maximum: 1000000
                    minimum: 0
                    type: integer
                  sessionTickets:
                    default: true
                    description: Allows clients to resume TLS sessions with session tickets.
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
              observedBy:
                description: >-
                  The replica that wrote this status. It includes what the other replicas have
                  found.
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
        - message: spec.address is required, except for the Listeners named http and https
          rule: has(self.spec.address) || self.metadata.name in ['http', 'https']
        - message: spec.tls needs the protocol HTTPS
          rule: "!has(self.spec.tls) || (has(self.spec.protocol) ? self.spec.protocol == 'HTTPS' : self.metadata.name != 'http')"
    served: true
    storage: true
    subresources:
      status: {}
