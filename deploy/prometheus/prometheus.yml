global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: bursa
    # To scrape another machine, set admin.metrics_listen in its exchange.toml and use that address.
    static_configs:
      # Add one such entry for each partition, with its leader and its standbys as the targets.
      - targets: ["127.0.0.1:7103"]
        labels: {partition: "1"}
