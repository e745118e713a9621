# One of everything that the first release has. It must stay valid for that release, so add no newer field.
# The test adds the Services, the Secrets, the Lease and the Ingress, and replaces SERVER with a test server's URL.
apiVersion: brolly.dev/v1alpha1
kind: Listener
metadata: {name: inner}
spec: {protocol: HTTP, address: ":8081", scope: 'Host("route.test")'}
---
apiVersion: brolly.dev/v1alpha1
kind: Listener
metadata: {name: https}
spec:
  tls: {minVersion: "1.3"}
---
apiVersion: brolly.dev/v1alpha1
kind: Pool
metadata: {name: web}
spec:
  strategy: Weighted
  stickyCookie: {}
  healthCheck: {path: /healthz, timeout: 10s}
  circuitBreaker: {}
  latencyEjection: {}
  retry: {}
  hedge: {delay: 5s}
---
apiVersion: brolly.dev/v1alpha1
kind: Backend
metadata: {name: web-service}
spec:
  pool: web
  service: {name: a, port: http}
---
apiVersion: brolly.dev/v1alpha1
kind: Backend
metadata: {name: web-url}
spec:
  pool: web
  url: SERVER
  heartbeat: {leaseName: heartbeat}
---
apiVersion: brolly.dev/v1alpha1
kind: Pool
metadata: {name: shadow}
spec:
  service: {name: a, port: 80}
  strategy: IpHash
  hashOn: {header: X-User}
---
apiVersion: brolly.dev/v1alpha1
kind: Route
metadata: {name: web}
spec:
  match: {hosts: [route.test]}
  tls: {secretName: tls}
  pool: web
  filters:
    - ipFilter: {deny: [192.0.2.0/24]}
    - rateLimit: {requests: 100000}
    - concurrencyLimit: {max: 1000}
    - cors: {origins: ["*"]}
    - rewrite: {regex: ^/old, replacement: /new}
    - requestHeaders: {set: {X-Via: brolly}}
    - responseHeaders: {set: {X-Frame-Options: DENY}}
    - body: {buffer: {}}
    - template: {}
    - breaker:
        condition: NetworkErrorRatio() > 0.5
        fallback: {redirect: {to: /sorry}}
        onTripped: {url: SERVER/tripped}
    - mirror: {pool: shadow}
    - forwardAuth: {url: SERVER/auth}
---
apiVersion: brolly.dev/v1alpha1
kind: Route
metadata: {name: staff}
spec:
  match: {hosts: [staff.test]}
  filters:
    - trace: {}
    - basicAuth: {secretName: staff}
    - respond: {}
---
apiVersion: brolly.dev/v1alpha1
kind: Route
metadata: {name: moved}
spec:
  match: {hosts: [moved.test]}
  filters:
    - redirect: {to: "http://route.test/"}
      expiresAt: "2099-01-01T00:00:00Z"
