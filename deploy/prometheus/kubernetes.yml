# For a Prometheus in the cluster. A unit's headless Service lists both of its gateways.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: ffgate
    dns_sd_configs:
      - type: A
        port: 9464
        names:  # a line a plant unit
          - ffgate-unit-a.default.svc.cluster.local
    relabel_configs:
      - source_labels: [__meta_dns_name]
        regex: 'ffgate-([^.]+)\..*'
        target_label: unit
