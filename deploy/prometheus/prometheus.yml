global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: rtd
    static_configs:
      - targets: ["rtd:9810"] # one for each daemon, such as "tractor.lan:9810"
