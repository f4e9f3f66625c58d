"""How long alarms wait for others, so that a storm makes few messages."""

import math
from collections.abc import Sequence

from monitor.message import Message

GATHER = 1.0  # seconds for which any alarm waits for others of the same event
FIRST_PAUSE = 5.0
LONGEST_FOR_NEW = {"critical": 10.0, "warning": 60.0, "info": 60.0}


class Pacer:
    """The pause after a message doubles while a storm lasts. An alarm that is new to the storm waits less."""

    def __init__(self, longest_pause: float) -> None:
        self._longest = longest_pause
        self._pause = 0.0
        self._sent_at = -math.inf
        self._waiting_since: float | None = None
        self._told: set[tuple[str, str]] = set()  # the alarms whose raise has been sent in this storm

    def wait(self, alarms: Sequence[Message], now: float) -> float:
        """The seconds until these should be sent."""
        if self._waiting_since is None:
            self._waiting_since = now
            if now - self._sent_at > self._longest:  # the storm is over
                self._pause, self._told = 0.0, set()
        limits = (LONGEST_FOR_NEW[severity] for key, severity in _raised(alarms).items() if key not in self._told)
        due = max(self._waiting_since + min(GATHER, self._longest), self._sent_at + min([self._pause, *limits]))
        return max(0.0, due - now)

    def on_sent(self, alarms: Sequence[Message], now: float) -> None:
        self._pause = min(self._longest, max(FIRST_PAUSE, 2 * self._pause))
        self._sent_at, self._waiting_since = now, None
        self._told.update(_raised(alarms))


def _raised(alarms: Sequence[Message]) -> dict[tuple[str, str], str]:
    bodies = (alarm.body for alarm in alarms)
    return {(body["name"], body["channel"]): body["severity"] for body in bodies if body["change"] == "raised"}
