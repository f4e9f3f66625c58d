"""A message as the JSON that MQTT and webhooks carry."""

import json
from datetime import UTC, datetime, timedelta

from monitor.message import Message

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def as_json(monitor: str, message: Message, **overrides: str) -> bytes:
    time = EPOCH + timedelta(microseconds=message.time_ns // 1000)  # fromtimestamp ends in 2038 on 32-bit ARM
    stamp = {"id": f"{monitor}-{message.time_ns}", "time": time.isoformat(timespec="milliseconds")[:-6] + "Z"}
    return json.dumps(message.body | stamp | overrides, separators=(",", ":")).encode()
