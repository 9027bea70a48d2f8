# An example: merge these parts into your own prometheus.yml.
rule_files:
  - scrubd-rules.yml
  - scrubd-alerts.yml

scrape_configs:
  # The rules and the dashboard look for this job name.
  - job_name: scrubd
    scrape_interval: 30s
    static_configs:
      # To scrape other hosts, set `listen` under [metrics] in their scrubd.toml.
      - targets: ["127.0.0.1:9732"]
