# promtool unit tests for the chart's alerts, as rendered for the release brolly in the namespace edge.
# Each alert is tested with series that must fire it and with series that must not.
rule_files: [rules.json]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="brolly-metrics", namespace="edge", pod="a"}', values: 1x4 0x9}
      - {series: 'up{job="brolly-metrics", namespace="edge", pod="b"}', values: 0x14}
      - {series: 'up{job="brolly-metrics", namespace="other", pod="c"}', values: 1x14}
    alert_rule_test:
      - {alertname: BrollyDown, eval_time: 4m}
      - alertname: BrollyDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: Prometheus cannot scrape any Brolly pod.}

  - interval: 1m
    input_series:
      - {series: 'brolly_backend_up{job="brolly-metrics", namespace="edge", pool="a/dead", backend="a/x"}', values: 0x20}
      - {series: 'brolly_backend_up{job="brolly-metrics", namespace="edge", pool="a/half", backend="a/y"}', values: 0x20}
      - {series: 'brolly_backend_up{job="brolly-metrics", namespace="edge", pool="a/half", backend="a/z"}', values: 1x20}
      - {series: 'brolly_endpoint_up{job="brolly-metrics", namespace="edge", pool="a/half", address="y"}', values: 0x20}
      - {series: 'brolly_endpoint_up{job="brolly-metrics", namespace="edge", pool="a/half", address="z"}', values: 0x9 1x10}
    alert_rule_test:
      - {alertname: BrollyPoolDown, eval_time: 1m}
      - alertname: BrollyPoolDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: brolly-metrics, namespace: edge, pool: a/dead}
            exp_annotations: {summary: Pool a/dead has no healthy endpoints.}
      - alertname: BrollyEndpointDown
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: brolly-metrics, namespace: edge, pool: a/half, address: "y"}
            exp_annotations: {summary: Endpoint y of Pool a/half is down.}

  - interval: 1m
    input_series:
      - {series: 'brolly_proxy_responses_total{job="brolly-metrics", namespace="edge", route="a/bad", status="200"}', values: 0+540x20}
      - {series: 'brolly_proxy_responses_total{job="brolly-metrics", namespace="edge", route="a/bad", status="502"}', values: 0+60x20}
      - {series: 'brolly_proxy_responses_total{job="brolly-metrics", namespace="edge", route="a/busy", status="200"}', values: 0+6000x20}
      - {series: 'brolly_proxy_responses_total{job="brolly-metrics", namespace="edge", route="a/busy", status="500"}', values: 0+60x20}
      - {series: 'brolly_proxy_responses_total{job="brolly-metrics", namespace="edge", route="a/quiet", status="500"}', values: 0+1x20}
      - {series: 'brolly_proxy_connections_refused_total{job="brolly-metrics", namespace="edge", pod="a"}', values: 0+5x20}
      - {series: 'brolly_proxy_connections_refused_total{job="brolly-metrics", namespace="edge", pod="b"}', values: 7x20}
    alert_rule_test:
      - alertname: BrollyRouteFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: brolly-metrics, namespace: edge, route: a/bad}
            exp_annotations: {summary: Route a/bad returns 5xx for 10% of requests.}
      - alertname: BrollyRefusingConnections
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: brolly-metrics, namespace: edge, pod: a}
            exp_annotations: {summary: Pod a has reached its connection limit and is refusing new connections.}

  - interval: 1m
    input_series:
      - {series: 'brolly_watch_age_seconds{job="brolly-metrics", namespace="edge", pod="a", kind="Route"}', values: 0+60x20}
      - {series: 'brolly_watch_age_seconds{job="brolly-metrics", namespace="edge", pod="b", kind="Route"}', values: 45x20}
      - {series: 'brolly_watch_errors_total{job="brolly-metrics", namespace="edge", pod="a", kind="Secret"}', values: 0+60x20}
      - {series: 'brolly_watch_errors_total{job="brolly-metrics", namespace="edge", pod="b", kind="Route"}', values: 0 5 9x18}
      - {series: 'brolly_leader{job="brolly-metrics", namespace="edge", pod="a"}', values: 1x9 0x10}
      - {series: 'brolly_leader{job="brolly-metrics", namespace="edge", pod="b"}', values: 0x20}
      - {series: 'brolly_fleet_unreachable_replicas{job="brolly-metrics", namespace="edge", pod="a"}', values: 1x20}
      - {series: 'brolly_fleet_unreachable_replicas{job="brolly-metrics", namespace="edge", pod="b"}', values: 1x5 0x15}
      - {series: 'brolly_invalid_objects{job="brolly-metrics", namespace="edge", kind="Route"}', values: 2x20}
      - {series: 'brolly_invalid_objects{job="brolly-metrics", namespace="edge", kind="Pool"}', values: 0x20}
    alert_rule_test:
      - alertname: BrollyWatchStale
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: warning, job: brolly-metrics, namespace: edge, pod: a}
            exp_annotations: {summary: "Pod a gets no updates from the API server and is serving its last known configuration."}
      - alertname: BrollyWatchErrors
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: brolly-metrics, namespace: edge, pod: a, kind: Secret}
            exp_annotations: {summary: "Pod a keeps failing to read Secret objects from the API server. Its log has the cause."}
      - {alertname: BrollyReplicaUnreachable, eval_time: 5m}
      - alertname: BrollyReplicaUnreachable
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: brolly-metrics, namespace: edge, pod: a}
            exp_annotations: {summary: "Pod a gets no answer from 1 of the other replicas, so status and the dashboard are incomplete. Its log has the cause."}
      - {alertname: BrollyNoLeader, eval_time: 9m}
      - alertname: BrollyNoLeader
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: brolly-metrics, namespace: edge}
            exp_annotations: {summary: "No Brolly pod is the leader, so object status and Events are not being updated."}
      - alertname: BrollyInvalidObjects
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: brolly-metrics, namespace: edge, kind: Route}
            exp_annotations: {summary: "2 Route objects are invalid or refer to a missing object. To find them, run kubectl get brolly -A -o wide, or check the Warning Events of Ingresses."}

  - interval: 1m
    input_series:
      - {series: 'brolly_certificate_expiry_timestamp_seconds{job="brolly-metrics", namespace="edge", secret="a/soon"}', values: 86400x20}
      - {series: 'brolly_certificate_expiry_timestamp_seconds{job="brolly-metrics", namespace="edge", secret="a/late"}', values: 864000x20}
    alert_rule_test:
      - alertname: BrollyCertificateExpiring
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: brolly-metrics, namespace: edge, secret: a/soon}
            exp_annotations: {summary: The certificate in Secret a/soon expires in less than 7 days or has already expired.}

  - interval: 1m
    input_series:
      - {series: 'brolly_memory_limit_bytes{job="brolly-metrics", namespace="edge", pod="a"}', values: 100x20}
      - {series: 'brolly_memory_used_bytes{job="brolly-metrics", namespace="edge", pod="a"}', values: 70x20}
      - {series: 'brolly_memory_limit_bytes{job="brolly-metrics", namespace="edge", pod="b"}', values: 100x20}
      - {series: 'brolly_memory_used_bytes{job="brolly-metrics", namespace="edge", pod="b"}', values: 60x20}
      - {series: 'brolly_memory_shed_total{job="brolly-metrics", namespace="edge", pod="a", kind="stalled_transfer"}', values: 0+5x20}
      - {series: 'brolly_memory_shed_total{job="brolly-metrics", namespace="edge", pod="b", kind="idle_connection"}', values: 0+5x20}
    alert_rule_test:
      - {alertname: BrollyMemoryHigh, eval_time: 10m}
      - alertname: BrollyMemoryHigh
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: brolly-metrics, namespace: edge, pod: a}
            exp_annotations: {summary: "Pod a uses 70% of its memory limit. At 75% it starts to close connections."}
      - {alertname: BrollySheddingLoad, eval_time: 3m}
      - alertname: BrollySheddingLoad
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, job: brolly-metrics, namespace: edge, pod: a}
            exp_annotations: {summary: Pod a is closing stalled transfers or refusing requests to stay under its memory limit.}

  - interval: 1m
    input_series:
      - {series: 'brolly_rate_limit_store_errors_total{job="brolly-metrics", namespace="edge", pod="down"}', values: 0+20x20}
      - {series: 'brolly_rate_limit_store_errors_total{job="brolly-metrics", namespace="edge", pod="restart"}', values: 0x4 40x15}
      - {series: 'brolly_rate_limit_store_errors_total{job="brolly-metrics", namespace="edge", pod="rare"}', values: 0+1x20}
    alert_rule_test:
      - {alertname: BrollyRateLimitStoreFailing, eval_time: 2m}
      - alertname: BrollyRateLimitStoreFailing
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, job: brolly-metrics, namespace: edge, pod: down}
            exp_annotations:
              summary: The rate limit store is down or slow, so pod down applies its own share of each global limit. Its log has the cause.
