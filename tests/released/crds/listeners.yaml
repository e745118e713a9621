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
          A Listener is a socket that every replica serves. One named http or https
          refines the one that a flag made.
        properties:
          spec:
            description: Where to listen, and how.
            properties:
              address:
                description: ":port for all addresses, ip:port, or unix:/path. Left out of http or https, it is the flag's."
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
                description: HTTP or HTTPS. Left out, it is HTTPS, except for the Listener named http.
                enum:
                - HTTP
                - HTTPS
                type: string
              proxyProtocol:
                default: false
                description: >-
                  Every connection must begin with a PROXY header, of version 1 or 2. It is
                  believed only from --trusted-proxies.
                type: boolean
              scope:
                description: >-
                  Only the requests for which this holds are served here. It is written as a
                  Route's match.expression is.
                maxLength: 4096
                pattern: ^[^\x00]+$
                type: string
              tls:
                description: How TLS is terminated.
                properties:
                  cipherSuites:
                    description: >-
                      The ciphers to agree to, by their IANA names. A list without any of TLS 1.3
                      leaves those as they are.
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
                  clientCaSecret:
                    description: Every client must show a certificate that leads to this Secret's ca.crt.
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
                      The certificate for clients that name no host, or one that no Route has a
                      certificate for. Without it, their handshakes fail.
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
                  preferServerCipherSuites:
                    default: false
                    description: Picks the cipher by the order of cipherSuites, and not by the client's.
                    type: boolean
                  sessionCacheSize:
                    default: 1024
                    description: >-
                      How many sessions each replica keeps for clients that resume without a ticket.
                      0 keeps none.
                    format: int32
                    maximum: 1000000
                    minimum: 0
                    type: integer
                  sessionTickets:
                    default: true
                    description: Lets clients resume a session by a ticket that they keep.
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
              observedBy:
                description: The replica whose view this is. Each replica judges health for itself.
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
        - message: spec.address is required, except of the Listeners named http and https
          rule: has(self.spec.address) || self.metadata.name in ['http', 'https']
        - message: spec.tls needs the protocol HTTPS
          rule: "!has(self.spec.tls) || (has(self.spec.protocol) ? self.spec.protocol == 'HTTPS' : self.metadata.name != 'http')"
    served: true
    storage: true
    subresources:
      status: {}
