"""The cycles behind a plane's total, period by period, in the stress as it is now assessed."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from drivers.arrays import Floats
from monitor.counting import DamageCounter, Tally
from monitor.fatigue.curves import curve
from monitor.history.assessment import counter_on, tare_of
from monitor.history.corrected import Corrected
from monitor.history.cycle_table import CycleTable
from monitor.history.records import Period, Revision, SuspectState
from monitor.history.recount import is_taken_out, stress_factor


class Cycles(NamedTuple):
    """Stresses are in MPa."""

    counts: Floats
    ranges: Floats
    means: Floats

    def times(self, factor: float) -> "Cycles":
        return self._replace(counts=self.counts * factor)


class LifeCycles:
    """Joins the residues of a part's periods as `recount` does, but gives the cycles and not their damage.

    At any moment, the total is the damage of all that `close` has given, and of the `rises`.
    """

    def __init__(self, life: Sequence[Revision], states: Mapping[str, SuspectState], saved: Mapping[str, Any]) -> None:
        """`saved` is a `snapshot`, or empty."""
        self._life, self._states = life, states
        self._at, self._shift = int(saved.get("at", 0)), float(saved.get("shift", 0.0))
        self._begin(np.array(saved.get("residue", [])))

    @property
    def revision(self) -> Revision:
        return self._life[self._at]

    def snapshot(self) -> dict[str, Any]:
        return {"at": self._at, "shift": self._shift, "residue": self.counter.tally().residue.tolist()}

    def rises(self) -> Cycles:
        """Those of the residue, each as one cycle."""
        residue = self.counter.residue
        rising = np.diff(residue) > 0
        low, high = residue[:-1][rising], residue[1:][rising]
        return Cycles(np.ones(len(low)), high - low, (low + high) / 2)

    def close(self, period: Period) -> Cycles:
        """The closed cycles of the next period, and those that it closes of earlier ones."""
        factor, count = stress_factor(self.revision), Corrected(period.tally, period.cycles)
        if is_taken_out(period, self._states.get(period.suspect or "")):
            count = Corrected.of(period)
        moved = self._shift - period.shift * factor
        self._shift -= count.step * factor
        if period.void:
            return Cycles(*np.empty((3, 0)))
        self.counter.feed(Tally.from_bytes(count.tally).residue * factor + moved)
        own, across = CycleTable.from_bytes(count.cycles).scaled(factor), CycleTable.of(self.counter.take_closed())
        kept = own.stress_range >= self.counter.gate * (1 - 2e-5)  # a table's ranges are rounded
        return Cycles(
            np.concatenate([own.count[kept], across.count]),
            np.concatenate([own.stress_range[kept], across.stress_range]),
            np.concatenate([own.mean[kept] + moved, across.mean]),
        )

    def enter_next(self) -> None:
        """Move to the next revision. The caller books the `rises` before this, and takes back those after it."""
        before, residue = self.revision.assessed, self.counter.tally().residue
        self._at += 1
        assessed = self.revision.assessed
        if self.revision.link in ("cut", "split"):
            residue, self._shift = np.empty(0), 0.0
        else:
            factor = assessed["scf"] / before["scf"]
            residue, self._shift = residue * factor, self._shift * factor
            if assessed.get("tare") != before.get("tare"):
                residue, self._shift = residue + tare_of(before) * factor - tare_of(assessed) - self._shift, 0.0
        self._begin(residue)

    def _begin(self, residue: Floats) -> None:
        self.curve = curve(self.revision.assessed["curve"])  # without safety factors
        self.counter: DamageCounter = counter_on(self.revision.assessed, record=True)
        self.counter.feed(residue)
