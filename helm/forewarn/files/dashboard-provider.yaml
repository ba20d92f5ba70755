# Put this in Grafana's provisioning/dashboards, and the dashboards folder at the path below.
apiVersion: 1
providers:
  - name: forewarn
    folder: Forewarn
    type: file
    options:
      path: /var/lib/grafana/dashboards/forewarn
