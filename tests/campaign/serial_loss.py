"""What the serial channel may lose. The kept samples of the channel `number` say just which lines were counted."""

import bisect
from typing import NamedTuple

import numpy as np

from tests.campaign.senders import FIRST_NUMBER, SERIAL_LOAD

FIRST_LINES = 2  # after the port opens: one is cut, and the next shows how many columns a line has


class Loss(NamedTuple):
    """The seconds of signal that a kill took back: all of them, and those that the machine's delays do not explain."""

    life: int
    seconds: float
    own: float


def lines(lives, numbers, stress, gaps, unplugged):
    """`stress` is that of the lines with the `numbers`. `unplugged` has the number of each line that was cut."""
    if not len(numbers):
        yield "serial: nothing was counted"
        return
    if (np.diff(numbers) <= 0).any():
        yield "serial: a line's number fell, so a line was cut or counted twice"
        return
    if len(stress) != len(numbers) or not np.allclose(stress, np.take(SERIAL_LOAD, numbers, mode="wrap"), 0, 1e-3):
        yield "serial: the samples are not those of the lines that were counted"
    spells = np.searchsorted(sorted([*(life.first_line for life in lives), *unplugged]), numbers, "right")
    if gaps != (interruptions := len(set(spells.tolist())) - 1):
        yield f"serial: {gaps} gaps were recorded for {interruptions} interruptions"
    if holes := numbers[1:][(np.diff(numbers) > 1) & (np.diff(spells) == 0)].tolist():
        yield f"serial: lines are missing in {len(holes)} places while the port was open, first before {holes[0]}"
    for count, (life, own) in enumerate(_by_life(lives, numbers), 1):
        if life.open_line and own and life.ending != "unplugged" and own[0] > life.open_line + FIRST_LINES:
            yield f"serial, life {count}: the first {own[0] - life.open_line} lines were lost"
        if life.ending == "SIGTERM" and (lost := life.last_line - max([life.open_line + FIRST_LINES, *own])) > 0:
            yield f"serial, life {count}: SIGTERM lost {lost} lines"


def losses(lives, numbers, sent_at, delays):
    """One for each kill with the port open."""
    for count, (life, own) in enumerate(_by_life(lives, numbers), 1):
        if life.open_line and life.ending not in ("SIGTERM", "unplugged"):
            first_lost = max([life.open_line - 1, *own[-1:]]) + 1 - FIRST_NUMBER
            since = min([life.ended, *sent_at[first_lost : first_lost + 1]])
            yield Loss(count, life.ended - since, max(0.0, life.ended - since - delays.between(since, life.ended)))


def _by_life(lives, numbers):
    numbers = numbers.tolist()
    starts = [bisect.bisect_left(numbers, life.first_line) for life in lives]
    for life, start, stop in zip(lives, starts, [*starts[1:], None], strict=True):
        yield life, numbers[start:stop]
