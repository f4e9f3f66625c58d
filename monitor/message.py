"""What the monitor publishes, and the queue from which an output takes it."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

from pydantic_core import PydanticSerializationError, to_json

Kind = Literal["status", "matrix", "alarm", "event", "statistics", "digest", "stop"]
"""A `stop` tells an output that holds messages back to send them now, as the monitor is stopping."""

UNDELIVERED = "undelivered"
"""The name of the alarm about dropped messages."""

_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]+")


@dataclass(frozen=True, slots=True)
class Message:
    """One entry of the outbox. The body is plain JSON, with null for a figure that is unknown or infinite."""

    kind: Kind
    time_ns: int
    """Unique within a monitor, so it also identifies a message that is sent twice."""
    body: dict[str, Any]


def json_of(document: Any) -> bytes:
    """In ASCII. `to_json` is several times as fast as `json`, with the same numbers."""
    with suppress(PydanticSerializationError):  # half a surrogate pair, in a name that a sender chose
        if (text := to_json(document, inf_nan_mode="constants")).isascii():
            return text
        return _BEYOND_ASCII.sub(lambda match: json.dumps(match[0])[1:-1], text.decode()).encode()
    return json.dumps(document, separators=(",", ":")).encode()


class Drops(NamedTuple):
    """What one output has dropped in the monitor's whole life."""

    messages: int = 0
    alarms: int = 0  # of those
    alarming: int = 0  # all but the alarm about dropped messages, which would otherwise raise itself for ever
    reason: str = ""  # for the last of these

    def plus(self, messages: list[Message], reason: str) -> "Drops":
        alarms = [message.body for message in messages if message.kind == "alarm"]
        alarming = len(messages) - sum((body.get("name"), body.get("channel")) == (UNDELIVERED, "") for body in alarms)
        counts = self.messages + len(messages), self.alarms + len(alarms), self.alarming + alarming
        return Drops(*counts, reason if alarming else self.reason)


class OutputHealth(NamedTuple):
    """How an output's deliveries go."""

    failing: bool | None  # None until the first try since the start has ended
    error: str | None
    drops: Drops


class Queue(Protocol):
    """One output's share of the outbox."""

    warning: str | None
    """A guarantee that the destination weakens, for the status."""

    async def take(self) -> list[Message]:
        """Wait for messages and return a batch of the oldest. They come again until they are `done`."""

    async def done(self, messages: list[Message]) -> None:
        """These are delivered, or were refused for good."""

    def drop(self, messages: list[Message], reason: str) -> None:
        """Count these as refused for good, before they are `done`."""

    def report(self, error: str | None) -> None:
        """Say why delivery is failing, for the status; None when it works."""
