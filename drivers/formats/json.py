"""The native message, of which only `signals` is required.

{"boot": "7f3a", "seq": 17, "time": 1700000000.25, "rate": 100, "signals": {"g1": [12.5, 13.1]}}
"""

import math
from typing import Any

from drivers.block import Block, Samples
from drivers.formats import Malformed, Memory, Message, PayloadDecoder, PayloadFormat, Refuse
from drivers.formats._json import load
from drivers.formats._readings import quote, samples
from drivers.limits import LONGEST_NAME, MOST_SIGNALS

LONGEST_BOOT = 64


class Format(PayloadFormat):
    def payload_decoder(self, topic: str, memory: Memory, refuse: Refuse) -> PayloadDecoder:
        return decode


def decode(payload: bytes) -> Message:
    message = load(payload)
    if type(message) in (int, float):
        raise Malformed('it is a bare number; set format = "number"')
    if not isinstance(message, dict) or not isinstance(message.get("signals"), dict):
        raise Malformed(f'{quote(payload)} has no signals; send {{"signals": {{"NAME": [1.5, 2.5]}}}}')
    if len(message["signals"]) > MOST_SIGNALS:
        raise Malformed(f"it has more than {MOST_SIGNALS} signals")
    try:
        signals = {name: _readings(name, sent) for name, sent in message["signals"].items() if sent != []}
        rate, time, seq = (_number(message, key) for key in ("rate", "time", "seq"))
    except OverflowError:
        raise Malformed("a number in it is too large") from None
    if rate is not None and not 1e-6 <= rate <= 1e9:
        raise Malformed("rate must be from 1e-6 to 1e9 Hz")
    if seq is not None and not (0 <= seq <= 2**64 and seq.is_integer()):
        raise Malformed("seq must be a whole number from 0 to 2^64")
    boot = message.get("boot")
    if boot is not None and (type(boot) not in (str, int, float) or len(str(boot)) > LONGEST_BOOT):
        raise Malformed(f"boot must be a number, or text of at most {LONGEST_BOOT} characters")
    return Message(
        [Block(signals, rate=rate, time=time, keyed=True)] if signals else [],
        boot=None if boot is None else str(boot),
        seq=None if seq is None else int(message["seq"]),
    )


def _readings(name: str, sent: Any) -> Samples:
    if len(name) > LONGEST_NAME or not name.isprintable():
        raise Malformed(f"the name {quote(name)} must be at most {LONGEST_NAME} printable characters")
    readings = sent if isinstance(sent, list) else [sent]
    if not set(map(type, readings)) <= {int, float, type(None)}:  # numpy would take true for 1
        raise Malformed(f"the signal {quote(name)} must hold only numbers and null")
    return samples(readings)


def _number(message: dict[str, Any], key: str) -> float | None:
    value = message.get(key)
    if value is None:
        return None
    if type(value) not in (int, float) or not math.isfinite(value):
        raise Malformed(f"{key} must be a number")
    return float(value)
