"""Publishing samples to a broker as the native JSON message."""

import contextlib
import json
import secrets
import time

from drivers.broker import BrokerOptions
from drivers.paced import PacedSource, length


async def publish(source: PacedSource, broker: BrokerOptions, topic: str) -> None:
    """Raises aiomqtt.MqttError if the broker cannot be reached, or is lost."""
    boot = secrets.token_hex(4)
    async with broker.client(f"fatigue-simulator-{boot}") as client, contextlib.aclosing(source.play()) as blocks:
        start, seq, sent = time.time(), 0, 0
        async for block in blocks:
            assert block.rate
            signals = {name: samples.round(3).tolist() for name, samples in block.signals.items()}
            message = {
                "boot": boot,
                "seq": seq,
                "time": start + sent / block.rate,
                "rate": block.rate,
                "signals": signals,
            }
            await client.publish(topic, json.dumps(message, separators=(",", ":")), qos=1)
            seq, sent = seq + 1, sent + length(block)
