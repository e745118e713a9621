# Where Brolly differs from ingress-nginx on purpose. A case names these in `differs`.
#
# `nginx` and `brolly` are regexes for the lines that only that proxy's transcript may have. `manual` must appear in
# docs/nginx-differences.md.

without-compatibility-mode:
  manual: Brolly keeps its own defaults
  nginx: '\w+ (x-scheme|x-forwarded-scheme): .*|auth host: 127.0.0.1'
  brolly: 'response server: .*|auth (host|x-forwarded-(host|port|proto)): .*'

request-id-on-errors:
  manual: "`X-Request-ID` on the proxy's own errors"
  brolly: 'response x-request-id: .*'

set-header-replaces:
  manual: "`proxy_set_header` for a header that ingress-nginx already sets"
  nginx: 'app x-forwarded-proto(: http|#2: https)'
  brolly: 'app x-forwarded-proto: https'

escaped-slash:
  manual: "`%2F` in a rewritten path"
  nginx: app GET /b/c
  brolly: app GET /b%2Fc

request-text-is-escaped:
  manual: Request text in a header or a URL
  nginx: 'app GET /search\?q=a&admin=1|response x-path: /a|response x-injected: 1'
  brolly: 'app GET /search\?q=a%26admin%3D1|response x-path: /a%0D%0AX-Injected: 1'

auth-refusal-is-relayed:
  manual: The auth service answers 3xx or 4xx
  nginx: 'status 500|body <html>.*'
  brolly: 'status (302|404)|body from auth|response location: https://o.test/'

auth-failure-502:
  manual: The auth service fails
  nginx: status 500
  brolly: status 502

auth-headers-not-forged:
  manual: The client's own `X-Original-URI` and `X-Forwarded-*`
  nginx: 'auth x-original-uri: /public'

client-certificate-403:
  manual: A missing or untrusted client certificate
  nginx: status 400
  brolly: status 403

errors-without-default-backend:
  manual: "`custom-http-errors` without a default backend"
  nginx: 'status 404|body <html>.*'
  brolly: status 500|body from app

only-refusals-cross-namespaces:
  manual: Another namespace's `server-snippet`
  nginx: body taken
  brolly: body from other|other .*

internal-redirects-stay-in-namespace:
  manual: A rewrite to another namespace's path
  nginx: 'status 200|body from other|response content-type: .*|other .*'
  brolly: 'status 500|body .*|response content-type: .*'

redirect-keeps-url:
  manual: Redirects to HTTPS, to or from `www`, and to a path
  nginx: 'response location: (https://[^/]+/a|http://[^/]+:80/a\?b=c|http://[^/:]+/there.*)'
  brolly: 'response location: (https://[^/]+/a/|http://[^/:]+/a\?b=c|http://[^/]+:8080/there.*|https://configmap[^/]+/a)'

forwarding-headers-everywhere:
  manual: A snippet's `location`, a mirror or an error backend
  brolly: '\w+ (x-forwarded-(for|host|port|proto)|x-real-ip|x-scheme|x-forwarded-scheme|x-request-id): .*'

cors-vary:
  manual: "`Vary` with `enable-cors`"
  brolly: 'response vary: Origin.*'

retry-after:
  manual: "`Retry-After` on the proxy's own 429 and 503"
  brolly: 'response retry-after: \d+'

forwarded-scheme:
  manual: "`$scheme` and `$server_port` behind a trusted proxy"
  nginx: 'auth x-original-url: http://.*|response x-values: http https 80 443 .*'
  brolly: 'auth x-original-url: https://.*|response x-values: https https 443 443 .*'

basic-charset:
  manual: The challenge of basic authentication
  nginx: 'response www-authenticate: Basic realm="[^"]*"'
  brolly: 'response www-authenticate: Basic realm="[^"]*", charset="UTF-8"'

sign-in-redirect:
  manual: The redirect of `auth-signin`
  nginx: 'response location: .*=http://[a-z0-9.-]+%2Fa.*'
  brolly: 'response location: .*=http%3A%2F%2F[a-z0-9.-]+%2Fa.*|response x-(added|more): 1'

before-filters:
  manual: A refused client certificate, a rewrite loop or a broken route
  brolly: 'response server: brolly'

hsts-everywhere:
  manual: "`Strict-Transport-Security`"
  brolly: 'response strict-transport-security: .*'

inner-blocks-work:
  manual: "`limit_except` or `location` in a `configuration-snippet`"
  nginx: status 503
  brolly: status 403

default-backend-request:
  manual: The request to a default backend
  nginx: 'errors GET /\?b=c|errors x-request-id#2: id-1'
  brolly: 'errors GET /|errors x-original-uri: /standby/a'

failed-error-page:
  manual: An `error_page` that itself answers with an intercepted error
  nginx: body <html>.*
  brolly: body from app

x-accel:
  manual: A backend's `X-Accel-*` headers
  brolly: 'response x-accel-.*'

one-question-mark:
  manual: "`rewrite` to `$request_uri`, for a request with a query"
  nginx: 'response location: https://o.test/twice\?b=c\?b=c'
  brolly: 'response location: https://o.test/twice\?b=c&b=c'

variables-are-not-shared:
  manual: A variable that only another Ingress defines
  nginx: 'status 200|body \[\]|response content-type: .*'
  brolly: 'status 500|body .*|response content-type: .*'
