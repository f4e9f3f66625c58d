"""Destinations for the outbox, one a file. Each options object has the `kinds` it wants, and opens an Output."""

from monitor.outputs.drain import Output
from monitor.outputs.influxdb import InfluxOptions
from monitor.outputs.mqtt import MqttOutputOptions
from monitor.outputs.webhook import WebhookOptions

__all__ = ["InfluxOptions", "MqttOutputOptions", "Output", "WebhookOptions"]
