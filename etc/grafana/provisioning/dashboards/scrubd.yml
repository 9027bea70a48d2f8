# For /etc/grafana/provisioning/dashboards/. Put scrubd.json in the directory named below.
apiVersion: 1
providers:
  - name: scrubd
    type: file
    options:
      path: /var/lib/grafana/dashboards/scrubd
