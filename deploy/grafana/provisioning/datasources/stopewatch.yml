apiVersion: 1
datasources:
  - name: Metrics
    uid: metrics
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    jsonData: {timeInterval: 10s}  # as often as Prometheus scrapes
  - name: Catalogue
    uid: catalogue
    type: grafana-postgresql-datasource
    access: proxy
    url: postgres:5432
    user: grafana
    jsonData: {database: stopewatch, sslmode: disable, postgresVersion: 1500, maxOpenConns: 10}
    secureJsonData:
      password: $__file{/secrets/grafana/reader}
