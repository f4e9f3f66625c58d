"""The MQTT source. `broker` and `client` also serve the MQTT output."""
