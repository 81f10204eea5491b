global:
  scrape_interval: 15s
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: beammap
    static_configs:
      - targets: ["beammap:8080"]
