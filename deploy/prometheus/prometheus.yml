global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: rtod
    authorization: { credentials_file: /state/prometheus.token }
    static_configs:
      - targets: ["127.0.0.1:8080"]
