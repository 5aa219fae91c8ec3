apiVersion: 1
providers:
  - name: ffgate
    type: file
    options:
      path: /etc/grafana/dashboards
