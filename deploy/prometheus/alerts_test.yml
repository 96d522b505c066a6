# promtool test rules deploy/prometheus/alerts_test.yml
# Each fault begins after nine quiet minutes.

rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="bursa"}', values: 1x9 0x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: BursaDown, exp_alerts: []}
      - eval_time: 19m
        alertname: BursaDown
        exp_alerts:
          - exp_labels: {severity: critical, job: bursa}
            exp_annotations:
              summary: The server does not answer. Its log says why it stopped.

  - interval: 1m
    input_series:
      - {series: 'bursa_up{job="bursa", instance="a"}', values: 1x9 0x10}
      - {series: 'bursa_up{job="bursa", instance="standby"}', values: 0x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: BursaNotTakingOrders, exp_alerts: []}
      - eval_time: 19m
        alertname: BursaNotTakingOrders
        exp_alerts:
          - exp_labels: {severity: critical, job: bursa}
            exp_annotations:
              summary: A server runs, but none takes orders.

  # A partition that trades does not hide one that has stopped.
  - interval: 1m
    input_series:
      - {series: 'bursa_up{job="bursa", partition="1", instance="a"}', values: 1x20}
      - {series: 'bursa_up{job="bursa", partition="1", instance="b"}', values: 0x20}
      - {series: 'bursa_up{job="bursa", partition="2", instance="c"}', values: 1x9 0x10}
      - {series: 'bursa_up{job="bursa", partition="2", instance="d"}', values: 0x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: BursaNotTakingOrders, exp_alerts: []}
      - eval_time: 19m
        alertname: BursaNotTakingOrders
        exp_alerts:
          - exp_labels: {severity: critical, job: bursa, partition: "2"}
            exp_annotations:
              summary: A server runs, but none takes orders.

  # The same holds without partition labels. Here a and b are healthy, and c and d lose their
  # quorum.
  - interval: 1m
    input_series:
      - {series: 'bursa_up{instance="a"}', values: 1x20}
      - {series: 'bursa_up{instance="b"}', values: 0x20}
      - {series: 'bursa_up{instance="c"}', values: 1x9 0x10}
      - {series: 'bursa_up{instance="d"}', values: 0x20}
      - {series: 'bursa_standby{instance="a"}', values: 0x20}
      - {series: 'bursa_standby{instance="b"}', values: 1x20}
      - {series: 'bursa_standby{instance="c"}', values: 0x20}
      - {series: 'bursa_standby{instance="d"}', values: 1x9 0x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: BursaNotReady, exp_alerts: []}
      - eval_time: 19m
        alertname: BursaNotReady
        exp_alerts:
          - exp_labels: {severity: warning, instance: c}
            exp_annotations:
              summary: A server neither takes orders nor follows a leader. Its /health says why.
          - exp_labels: {severity: warning, instance: d}
            exp_annotations:
              summary: A server neither takes orders nor follows a leader. Its /health says why.

  - interval: 1m
    input_series:
      - {series: 'bursa_commit_seconds_bucket{le="0.05"}', values: 0+100x9 900x10}
      - {series: 'bursa_commit_seconds_bucket{le="0.25"}', values: 0+100x20}
      - {series: 'bursa_commit_seconds_bucket{le="+Inf"}', values: 0+100x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: BursaSlowCommits, exp_alerts: []}
      - eval_time: 19m
        alertname: BursaSlowCommits
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Over 1% of commits take more than 50 ms. Look at the disk.

  - interval: 1m
    input_series:
      - {series: 'bursa_pending_requests', values: 10x9 8192x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: BursaBacklog, exp_alerts: []}
      - eval_time: 19m
        alertname: BursaBacklog
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The queue is over half full. Clients send faster than the server matches.

  - interval: 1m
    input_series:
      - {series: 'bursa_rejections_total{reason="tick"}', values: 0+60x9 1440+900x10}
      - {series: 'bursa_requests_total', values: 0+1000x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: BursaManyRejections, exp_alerts: []}
      - eval_time: 19m
        alertname: BursaManyRejections
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Most requests are rejected. bursa_rejections_total has the reasons.

  - interval: 1m
    input_series:
      - {series: 'bursa_failed_logins_total', values: 0+1x9 40+30x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: BursaFailedLogins, exp_alerts: []}
      - eval_time: 19m
        alertname: BursaFailedLogins
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Many logins fail. The log has their addresses.

  - interval: 1m
    input_series:
      - {series: 'bursa_connections_refused_total', values: 3x9 4+1x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: BursaConnectionsRefused, exp_alerts: []}
      - eval_time: 19m
        alertname: BursaConnectionsRefused
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Connections are turned away at a limit.

  - interval: 1m
    input_series:
      - {series: 'bursa_feed_dropped_total', values: 3x9 4+1x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: BursaFeedDropping, exp_alerts: []}
      - eval_time: 19m
        alertname: BursaFeedDropping
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Feed datagrams cannot be sent. Look at the interface and its buffers.

  - interval: 1m
    input_series:
      - {series: 'bursa_retransmissions_total', values: 0+10x9 690+600x10}
      - {series: 'bursa_feed_datagrams_total', values: 0+1000x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: BursaFeedLossy, exp_alerts: []}
      - eval_time: 19m
        alertname: BursaFeedLossy
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Subscribers ask again for over 5% of the feed.

  - interval: 1m
    input_series:
      - {series: 'bursa_attention{kind="margin_call"}', values: 0x9 1x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: BursaNeedsAPerson, exp_alerts: []}
      - eval_time: 19m
        alertname: BursaNeedsAPerson
        exp_alerts:
          - exp_labels: {severity: warning, kind: margin_call}
            exp_annotations:
              summary: Something needs the attention of the operator. `bursa admin DIR status` says what to do.

  # A fault is reported at once and by only one alert, even if it is already over.
  - interval: 1m
    input_series:
      - {series: 'bursa_attention{kind="storage"}', values: 0x9 1x10}
      - {series: 'bursa_attention{kind="descriptors"}', values: 0x9 1 0x10}
      - {series: 'bursa_attention{kind="clock"}', values: 0x9 1x10}
      - {series: 'bursa_attention{kind="failure"}', values: 0x9 1x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: BursaMishap, exp_alerts: []}
      - {eval_time: 19m, alertname: BursaNeedsAPerson, exp_alerts: []}
      - eval_time: 11m
        alertname: BursaMishap
        exp_alerts:
          - exp_labels: {severity: critical, kind: storage}
            exp_annotations: &incident
              summary: The server has met a fault and is still trading. `bursa admin DIR status` says what it is.
          - {exp_labels: {severity: critical, kind: descriptors}, exp_annotations: *incident}
          - {exp_labels: {severity: critical, kind: clock}, exp_annotations: *incident}
          - {exp_labels: {severity: critical, kind: failure}, exp_annotations: *incident}
