# The chart replaces job="brolly-metrics" with the job and namespace labels of the Helm release.
groups:
  - name: brolly
    rules:
      - alert: BrollyDown
        expr: absent(up{job="brolly-metrics"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot scrape any Brolly pod.
      - alert: BrollyPoolDown
        expr: max by (namespace, job, pool) (brolly_backend_up{job="brolly-metrics"}) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Pool {{ $labels.pool }} has no healthy endpoints.
      - alert: BrollyEndpointDown
        expr: min by (namespace, job, pool, address) (brolly_endpoint_up{job="brolly-metrics"}) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Endpoint {{ $labels.address }} of Pool {{ $labels.pool }} is down."
      # The minimum of 0.1 errors per second stops a single failure on a low-traffic Route from firing the alert.
      - alert: BrollyRouteFailing
        expr: |
          (sum by (namespace, job, route) (rate(brolly_proxy_responses_total{job="brolly-metrics", status=~"5.."}[5m])) > 0.1)
            / sum by (namespace, job, route) (rate(brolly_proxy_responses_total{job="brolly-metrics"}[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Route {{ $labels.route }} returns 5xx for {{ $value | humanizePercentage }} of requests.
      - alert: BrollyRefusingConnections
        expr: sum by (namespace, job, pod) (rate(brolly_proxy_connections_refused_total{job="brolly-metrics"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Pod {{ $labels.pod }} has reached its connection limit and is refusing new connections."
      - alert: BrollyMemoryHigh
        expr: max by (namespace, job, pod) (brolly_memory_used_bytes{job="brolly-metrics"} / brolly_memory_limit_bytes{job="brolly-metrics"}) > 0.65
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Pod {{ $labels.pod }} uses {{ $value | humanizePercentage }} of its memory limit. At 75% it starts to close connections."
      - alert: BrollySheddingLoad
        expr: sum by (namespace, job, pod) (rate(brolly_memory_shed_total{job="brolly-metrics", kind!="idle_connection"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Pod {{ $labels.pod }} is closing stalled transfers or refusing requests to stay under its memory limit."
      - alert: BrollyWatchStale
        expr: max by (namespace, job, pod) (brolly_watch_age_seconds{job="brolly-metrics"}) > 120
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Pod {{ $labels.pod }} gets no updates from the API server and is serving its last known configuration."
      - alert: BrollyWatchErrors
        expr: sum by (namespace, job, pod, kind) (rate(brolly_watch_errors_total{job="brolly-metrics"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Pod {{ $labels.pod }} keeps failing to read {{ $labels.kind }} objects from the API server. Its log has the cause."
      - alert: BrollyNoLeader
        expr: max by (namespace, job) (brolly_leader{job="brolly-metrics"}) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No Brolly pod is the leader, so object status and Events are not being updated.
      # A pod tries to reconnect every few seconds, so errors continue while the store is down, even without traffic.
      - alert: BrollyRateLimitStoreFailing
        expr: sum by (namespace, job, pod) (rate(brolly_rate_limit_store_errors_total{job="brolly-metrics"}[2m])) > 0.1
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "The rate limit store is down or slow, so pod {{ $labels.pod }} applies its own share of each global limit. Its log has the cause."
      - alert: BrollyReplicaUnreachable
        expr: max by (namespace, job, pod) (brolly_fleet_unreachable_replicas{job="brolly-metrics"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Pod {{ $labels.pod }} gets no answer from {{ $value }} of the other replicas, so status and the dashboard are incomplete. Its log has the cause."
      - alert: BrollyInvalidObjects
        expr: max by (namespace, job, kind) (brolly_invalid_objects{job="brolly-metrics"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} {{ $labels.kind }} objects are invalid or refer to a missing object. To find them, run kubectl get brolly -A -o wide, or check the Warning Events of Ingresses."
      - alert: BrollyCertificateExpiring
        expr: min by (namespace, job, secret) (brolly_certificate_expiry_timestamp_seconds{job="brolly-metrics"}) - time() < 7 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The certificate in Secret {{ $labels.secret }} expires in less than 7 days or has already expired.
