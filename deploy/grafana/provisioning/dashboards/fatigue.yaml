apiVersion: 1
providers:
  - name: fatigue-monitor
    folder: Fatigue
    type: file
    options:
      path: /etc/grafana/dashboards
