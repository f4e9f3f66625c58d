"""Keeping up with a broker that sends only so many unacknowledged messages, and does not say how many."""

import math
import random

FIRST_WAIT = 1.0  # seconds of silence, at the most messages seen in flight, before they are acknowledged as a test
SHORTEST_SILENCE = 0.05
FIRST_TRUST, LONGEST_TRUST = 30.0, 600.0  # seconds for which a limit is used before it is tested again
LAG_STEP = 5.0
LEAST_IDLE = 0.2  # the share of a step in which a source that keeps up has nothing to do


class InFlightLimit:
    """Learns the limit of one connection, and says when an early commit is due. Times are monotonic seconds.

    A broker at its limit falls silent, and sends again as soon as it is acknowledged. A slow sender falls silent too,
    but takes no notice of acknowledgements. Each commit wears a card, so while that is what happens the tests get
    rarer. A sender can also resume just then by chance, so a limit is trusted only for a while.
    """

    def __init__(self, round_trip: float) -> None:
        self._round_trip = round_trip
        self._limit = self._in_flight = 0  # the limit is the most seen in flight, until a stall shows the true one
        self._wait, self._trust = _varied(FIRST_WAIT), FIRST_TRUST
        self._trusted_until = self._arrived = -math.inf
        self._asked = False
        self._acknowledged: tuple[float, int] | None = None  # when, and how many were in flight, since the last message

    def on_message(self, now: float) -> None:
        if self._acknowledged:
            self._judge(now, *self._acknowledged)
        self._arrived, self._acknowledged, self._asked = now, None, False
        self._in_flight += 1
        if self._in_flight > 2 * self._limit or (self._in_flight > self._limit and now >= self._trusted_until):
            self._limit, self._trust, self._trusted_until = self._in_flight, FIRST_TRUST, -math.inf

    def on_acknowledged(self, count: int, now: float) -> None:
        if count:
            self._acknowledged = self._acknowledged or (now, self._in_flight)
            self._in_flight -= count

    def take_commit(self, now: float) -> bool:
        """True once when a commit falls due. Asking again while it is being written would cost a second one."""
        due = now >= self.commit_due()
        self._asked |= due
        return due

    def commit_due(self) -> float:
        """When to ask for a commit, unless another message comes first."""
        if self._asked or not self._in_flight or self._in_flight < self._limit:
            return math.inf
        return self._arrived + (0 if self._arrived < self._trusted_until else self._wait)

    def held_until(self) -> float:
        """Until when a silence is of our making, and no sign that nothing waits at the broker."""
        if self._arrived >= self._trusted_until:
            return -math.inf
        if self._in_flight >= self._limit:
            return math.inf
        return self._acknowledged[0] + 2 * self._round_trip + SHORTEST_SILENCE if self._acknowledged else -math.inf

    def _judge(self, now: float, acknowledged: float, in_flight: int) -> None:
        silence, response = acknowledged - self._arrived, now - acknowledged - self._round_trip
        trusted = self._arrived < self._trusted_until
        if in_flight < self._limit:  # a limit in bytes holds fewer of larger messages; this takes better evidence
            stalled = silence > FIRST_WAIT / 2 and response < silence / 100
        else:
            stalled = not trusted and silence > SHORTEST_SILENCE and response < silence / 8
        if stalled:
            self._limit, self._trusted_until = in_flight, now + self._trust
            self._wait, self._trust = _varied(FIRST_WAIT), min(4 * self._trust, LONGEST_TRUST)
        elif not trusted and silence >= self._wait and in_flight >= self._limit:
            self._wait = _varied(1.5 * self._wait)


def _varied(seconds: float) -> float:
    """So that the tests do not stay in step with a sender."""
    return seconds * random.uniform(1.1, 1.7)


class Lag:
    """For how long a source has not caught up. A message does not say how long it has waited at the broker."""

    def __init__(self, now: float) -> None:
        self._step_began = self._caught_up = now
        self._idle = 0.0

    def on_idle(self, seconds: float) -> None:
        """Nothing came for so long, though the broker was free to send."""
        self._idle += max(seconds, 0)

    def seconds(self, now: float) -> float:
        if (step := now - self._step_began) >= LAG_STEP:
            if self._idle >= LEAST_IDLE * step:
                self._caught_up = now
            self._step_began, self._idle = now, 0.0
        return round(self._step_began - self._caught_up, 1)
