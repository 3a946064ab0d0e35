apiVersion: 1
providers:
  - name: rtd
    type: file
    options:
      path: /etc/grafana/dashboards
