# Grafana fills in the variables from its environment. Without braces, a $ in a password is not expanded again.
apiVersion: 1
datasources:
  - name: Fatigue
    uid: fatigue-influxdb
    type: influxdb
    access: proxy
    isDefault: true
    url: $INFLUXDB_URL
    user: $INFLUXDB_USER
    jsonData:
      version: InfluxQL
      dbName: fatigue
      httpMode: GET
    secureJsonData:
      password: $INFLUXDB_PASSWORD
