global:
  scrape_interval: 5s  # for thousands of loops, 15s or more
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: ffgate
    static_configs:
      # An entry a plant unit, with both gateways of its pair as targets.
      - targets: ["gateway:9464"]
        labels:
          unit: reactor
