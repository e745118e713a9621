# The chart replaces job="brolly-metrics" with the job and namespace of its release.
groups:
  - name: brolly
    rules:
      - alert: BrollyDown
        expr: absent(up{job="brolly-metrics"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No Brolly pod can be scraped.
      - alert: BrollyPoolDown
        expr: max by (namespace, job, pool) (brolly_backend_up{job="brolly-metrics"}) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Pool {{ $labels.pool }} has no usable endpoint.
      - alert: BrollyEndpointDown
        expr: min by (namespace, job, pool, address) (brolly_endpoint_up{job="brolly-metrics"}) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.address }} of Pool {{ $labels.pool }} is out of rotation."
      # The floor keeps one failure on a quiet Route from alerting.
      - alert: BrollyRouteFailing
        expr: |
          (sum by (namespace, job, route) (rate(brolly_proxy_responses_total{job="brolly-metrics", status=~"5.."}[5m])) > 0.1)
            / sum by (namespace, job, route) (rate(brolly_proxy_responses_total{job="brolly-metrics"}[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Route {{ $labels.route }} answers {{ $value | humanizePercentage }} of requests with 5xx.
      - alert: BrollyRefusingConnections
        expr: sum by (namespace, job, pod) (rate(brolly_proxy_connections_refused_total{job="brolly-metrics"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} is at its connection limit."
      - alert: BrollyWatchStale
        expr: max by (namespace, job, pod) (brolly_watch_age_seconds{job="brolly-metrics"}) > 120
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} hears nothing from the API server, and serves what it last knew."
      - alert: BrollyNoLeader
        expr: max by (namespace, job) (brolly_leader{job="brolly-metrics"}) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No Brolly pod holds the Lease, so status and Events are out of date.
      - alert: BrollyInvalidObjects
        expr: max by (namespace, job, kind) (brolly_invalid_objects{job="brolly-metrics"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} of kind {{ $labels.kind }} are invalid; kubectl get brolly -A -o wide shows which."
      - alert: BrollyCertificateExpiring
        expr: min by (namespace, job, secret) (brolly_certificate_expiry_timestamp_seconds{job="brolly-metrics"}) - time() < 7 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The certificate in Secret {{ $labels.secret }} has less than a week left.
