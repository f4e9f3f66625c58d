"""The samples of each plane that await a verdict."""

import numpy as np

from drivers.arrays import Floats
from monitor.counting import DamageCounter
from monitor.history.recount import DamageRate
from monitor.signals import State


class HeldSamples:
    """They follow the open period, and belong to no count yet. A row may hold time, with samples that no figure has."""

    def __init__(self, rows: int) -> None:
        self.samples: dict[int, Floats] = {}  # with the shift
        self.seconds, self.damage = np.zeros((2, rows))  # what they add to the row's
        self.rates: dict[int, DamageRate] = {}  # the row's, block by block, as if nothing were held
        self.counts: dict[int, tuple[int, DamageCounter]] = {}
        """An open period of so many samples, followed by the held ones. It is kept while those only grow."""

    def __contains__(self, row: int) -> bool:
        return row in self.samples

    def put(self, row: int, samples: Floats | None) -> None:
        before, count = self.samples.pop(row, None), self.counts.pop(row, None)
        self.rates.pop(row, None)
        if samples is not None:
            self.samples[row] = samples
            if count and before is not None and samples.tobytes().startswith(before.tobytes()):
                count[1].feed(samples[len(before) :])
                self.counts[row] = count

    def move(self, row: int, shift: float) -> None:
        """Follow a recount, which changes the row's shift by this much, and outdates its rate."""
        if row in self:
            self.samples[row] = self.samples[row] + shift
        self.rates.pop(row, None)
        self.counts.pop(row, None)

    def rate(self, row: int, counted: DamageRate, window: float | None) -> DamageRate:
        """The rate of what is counted, followed by the held samples."""
        known = self.rates.get(row) or counted
        rate = DamageRate(known.damage, known.seconds)
        if row in self and row not in self.rates:
            rate.add(self.damage.item(row), self.seconds.item(row), window)
        return rate

    def state(self, row: int, rate: DamageRate) -> State:
        state: State = {"held_seconds": self.seconds.item(row)}
        if row in self:
            state["held"], state["rate"] = self.samples[row].tolist(), (rate.damage, rate.seconds)
        return state

    def restore(self, row: int, state: State) -> None:
        self.seconds[row] = state["held_seconds"]
        if "held" in state:
            self.samples[row] = np.array(state["held"], dtype=np.float64)
            self.rates[row] = DamageRate(*state["rate"])


def saved_held(state: State) -> Floats:
    """The samples that follow the open period's count, in a plane's saved state."""
    return np.array((state.get("suspects") or {}).get("held", ()), dtype=np.float64)
