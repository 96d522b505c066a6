groups:
  - name: bursa
    rules:
      - alert: BursaDown
        expr: up{job="bursa"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The server does not answer. Its log says why it stopped.

      # Only one of a partition's servers takes orders. prometheus.yml assigns servers to
      # partitions.
      - alert: BursaNotTakingOrders
        expr: max by (job, partition) (bursa_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A server runs, but none takes orders.

      - alert: BursaNotReady
        expr: bursa_up + bursa_standby == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: A server neither takes orders nor follows a leader. Its /health says why.

      - alert: BursaSlowCommits
        expr: histogram_quantile(0.99, rate(bursa_commit_seconds_bucket[5m])) > 0.05
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of commits take more than 50 ms. Look at the disk.

      - alert: BursaBacklog
        expr: avg_over_time(bursa_pending_requests[2m]) > 4096
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The queue is over half full. Clients send faster than the server matches.

      - alert: BursaManyRejections
        expr: sum without (reason) (rate(bursa_rejections_total[5m])) > 0.5 * rate(bursa_requests_total[5m]) + 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Most requests are rejected. bursa_rejections_total has the reasons.

      - alert: BursaFailedLogins
        expr: increase(bursa_failed_logins_total[5m]) > 20
        labels: {severity: warning}
        annotations:
          summary: Many logins fail. The log has their addresses.

      - alert: BursaConnectionsRefused
        expr: increase(bursa_connections_refused_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Connections are turned away at a limit.

      - alert: BursaFeedDropping
        expr: increase(bursa_feed_dropped_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Feed datagrams cannot be sent. Look at the interface and its buffers.

      - alert: BursaFeedLossy
        expr: rate(bursa_retransmissions_total[5m]) > 0.05 * rate(bursa_feed_datagrams_total[5m]) + 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Subscribers ask again for over 5% of the feed.

      - alert: BursaNeedsAPerson
        expr: bursa_attention{kind!~"storage|descriptors|clock|failure|index"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Something needs the attention of the operator. `bursa admin DIR status` says what to do.

      - alert: BursaIndexStopped
        expr: bursa_attention{kind="index"} > 0
        labels: {severity: critical}
        annotations:
          summary: A product has no current index price, so its mark price and its liquidations do not follow the market.

      - alert: BursaMishap
        expr: max_over_time(bursa_attention{kind=~"storage|descriptors|clock|failure"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The server has met a fault and is still trading. `bursa admin DIR status` says what it is.
