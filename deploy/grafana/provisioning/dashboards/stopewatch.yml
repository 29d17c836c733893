apiVersion: 1
providers:
  - name: Stopewatch
    folder: Stopewatch
    type: file
    options: {path: /etc/grafana/dashboards}
