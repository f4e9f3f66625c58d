"""Whether a channel still reads the gauge that its total was counted from. Another gauge has another zero."""

import ast
import re
import zlib
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

from drivers.source import Position
from monitor.settings.live_channel import LiveChannelSettings

SIMULATOR = "simulator"
SCALING = {"scale": None, "sensitivity": None, "full_scale": None, "polarity": "bipolar", "encoding": "signed"}
"""The keys by which wire formats turn counts into readings, with what leaving one out means."""

Signal = str | int | None
Bound = tuple[str | None, str | None]
"""The origin and the name of the signal that a gauge was read from; None if none has come."""


class ConfiguredInput(NamedTuple):
    """Where the configuration says that a channel's readings come from. Its fields are stored under their names."""

    source: str
    kind: str | None  # the source's `type`; None where it is not known
    address: int | None  # a checksum, since a URL may hold a password
    topics: list[str]
    signals: list[Signal]
    scaling: dict[str, Any] | None = None

    @classmethod
    def of(cls, own: str, channel: LiveChannelSettings, source: Any) -> Self:
        address = [str(getattr(source, key, "")) for key in ("url", "port", "unit_id", "path", "pattern")]
        kind, topics = getattr(source, "type", type(source).__name__), _listed(getattr(source, "topic", None) or ())
        signals = _listed(channel.signals or channel.signal)
        wire, registers = getattr(source, "format", None), getattr(source, "registers", {})
        scaling = {f"format.{key}": value or SCALING[key] for key, value in (wire or ()) if key in SCALING}
        for at, (name, register) in enumerate(registers.items(), 1):
            if name in signals or at in signals or (signals == [None] and (name == own or len(registers) == 1)):
                scaling[f"registers.{name}.scale"] = register.scale
        return cls(channel.source, kind, zlib.crc32(ascii(address).encode()), topics, signals, scaling)

    @classmethod
    def of_format_1(cls, configured: str, positions: dict[str, Position]) -> Self | None:
        """It has the text of a tuple, and then maybe more. Only the simulator's position shows its type."""
        for end in re.finditer(r"\)", configured):
            with suppress(SyntaxError, ValueError):
                source, topics, signals = ast.literal_eval(configured[: end.end()])
                kind = SIMULATOR if positions.get(source, {}).keys() == {"samples", "rate"} else None
                return cls(source, kind, None, _listed(topics or ()), _listed(signals))
        return None

    def source_change(self, new: Self, origin: str | None) -> str:
        """In words; empty for the same source, which may have a new name or a new address, but not both."""
        if self.kind and self.kind != new.kind:
            return f"source from {self.source!r} ({self.kind}) to {new.source!r} ({new.kind})"
        for key, value in (self.scaling or {}).items():
            if (now := (new.scaling or {}).get(key, value)) != value:
                return f"the source's {key} from {value!r} to {now!r}"
        if set(self.topics) != set(new.topics) and not (origin and any(_matches(each, origin) for each in new.topics)):
            return f"topic from {_in_words(self.topics)} to {_in_words(new.topics)}"
        at_same_place = self.address == new.address if self.address is not None else bool(self.topics)
        return "" if self.source == new.source or at_same_place else f"source from {self.source!r} to {new.source!r}"

    def signal_change(self, new: Self, channel: str, bound: Sequence[Bound]) -> str:
        """In words; empty for the same signals, which may now be called by the names that they came under."""

        def same(old: Signal, now: Signal, origin: str | None, name: str | None) -> bool:
            return old == now or (name is not None and str(now or channel) in (name, f"{origin}/{name}"))

        pairs = zip(self.signals, new.signals, bound, strict=False)
        if len(self.signals) == len(new.signals) and all(same(old, now, *own) for old, now, own in pairs):
            return ""
        return f"signal from {_in_words(self.signals)} to {_in_words(new.signals)}"


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _in_words(values: Sequence[Signal]) -> str:
    return ", ".join(repr(value) for value in values if value) or "none"


def _matches(pattern: str, topic: str) -> bool:
    levels = re.escape(pattern).replace(r"\+", "[^/]*").replace(r"/\#", "(/.*)?").replace(r"\#", ".*")
    return bool(re.fullmatch(levels, topic))
