"""Summing up each plane's signal for the 10-minute statistics."""

import base64
import math
import secrets

import numpy as np

from drivers.arrays import Integers
from monitor.counting import DamageCounter
from monitor.engine.group import ChannelGroup
from monitor.engine.pending import PendingCommit
from monitor.engine.recorders import CountedBlock, Recorder
from monitor.history.assessment import Assessment
from monitor.history.audit import AuditTrail
from monitor.history.merging import STATISTICS_SECONDS
from monitor.history.records import Fragment
from monitor.history.statistics import PowerSum, interval_of
from monitor.signals import Columns, SampleBuffer, SignalBlock, State
from monitor.signals.stamps import DATED, POSITION, SEGMENT, START

IDLE = 5.0  # seconds without samples, after which an open fragment goes to the table as it is so far
IDLE_AGAIN = 60.0  # and then no sooner than this, or a slow sender would cause it with every sample
GATHERED = 512  # samples


class StatisticsRecorder(Recorder):
    """Keeps each plane's open fragment. One ends with its interval, and wherever late samples could follow it."""

    saved = "key", "revision", "first", "samples", "seconds", "low", "high", "mean", "squares", "damage"

    def __init__(
        self, group: ChannelGroup, audit: AuditTrail, pending: PendingCommit, revision: int | None = None
    ) -> None:
        """Without `revision`, it records in the present one."""
        super().__init__(group.counters.names)
        self._audit, self._pending, self._revision, count = audit, pending, revision, len(self.names)
        self.key, self.revision, self.samples = np.zeros((3, count), np.int64)
        self.first = np.zeros((count, 5))  # the stamps of the first block
        self.seconds, self.low, self.high, self.mean, self.damage = np.zeros((5, count))
        self.squares = np.zeros(count)  # of the deviations from the mean
        self.unwritten = np.zeros(count, bool)  # whether the table lacks some of it
        self._powers = np.zeros(count)  # of the cycles that closed before a restart
        self._counters: dict[int, DamageCounter] = {}
        self._gathered = SampleBuffer(count)  # what those have yet to count
        self._sum: tuple[Assessment, PowerSum] | None = None  # the latest; neighbours mostly have the same
        self._fed, self._fed_at, self._written_at = np.zeros(count, bool), np.zeros(count), np.zeros(count)

    def on_block(self, block: CountedBlock) -> None:
        stress, stamps, rows = block.stress, block.stamps, block.stress.rows
        first = self.first[rows]
        begins = first[:, START] // STATISTICS_SECONDS != stamps[:, START] // STATISTICS_SECONDS
        begins |= (first[:, SEGMENT] != stamps[:, SEGMENT]) | (self.samples[rows] == 0)
        for at in begins.nonzero()[0].tolist():
            self._begin(rows.item(at))
            self.first[rows[at]] = stamps[at]
        self._feed(stress)
        self._add_moments(stress)
        self.low[rows] = np.minimum(self.low[rows], stress.low)
        self.high[rows] = np.maximum(self.high[rows], stress.high)
        self.seconds[rows] += stress.seconds
        self.damage[rows] += block.damage
        self.unwritten[rows] = self._fed[rows] = True

    def _feed(self, stress: SignalBlock) -> None:
        """A call of a counter costs more than the samples of a short block, so those gather first."""
        if stress.values.shape[1] >= GATHERED:
            for row, signal in zip(stress.rows.tolist(), stress.signals, strict=True):
                self._counter(row).feed(signal)
            return
        self._gathered.add(stress)
        for row in stress.rows[self._gathered.size[stress.rows] >= GATHERED].tolist():
            self._counter(row)

    def _counter(self, row: int) -> DamageCounter:
        """Up to date."""
        if self._gathered.size[row]:
            self._counters[row].feed(self._gathered.take(row))
        return self._counters[row]

    def _add_moments(self, stress: SignalBlock) -> None:
        """By Chan's update, which a large static stress does not spoil."""
        rows, count, last = stress.rows, stress.lengths, stress.values[:, -1]
        sums, squares = stress.moments()
        mean, before = sums / count, self.samples[rows]
        squares = np.maximum(0.0, squares - count * mean * mean)
        step, share = last + mean - self.mean[rows], count / (before + count)
        self.squares[rows] += squares + step * step * before * share
        self.mean[rows] += step * share
        self.samples[rows] = before + count

    def on_gap(self, rows: Integers) -> None:
        for row in rows.tolist():
            self.close(row)

    def on_end(self) -> None:
        self.on_gap(np.arange(len(self.names)))

    def on_correction(self, row: int, *, new_settings: bool) -> None:
        self.close(row)

    def close(self, row: int) -> None:
        if self.samples[row]:
            self._pending.changes.fragments.append(self._fragment(row, is_open=False))
            self.samples[row], self.unwritten[row] = 0, False
            del self._counters[row]

    def before_commit(self) -> None:
        pending, now = self._pending, self._pending.now()
        self._fed_at[self._fed], self._fed[:] = now, False
        due = (abs(now - self._fed_at) >= IDLE) & (abs(now - self._written_at) >= IDLE_AGAIN) | pending.stopping
        if pending.recounted:
            due |= [name in pending.recounted for name in self.names]
        for row in (due & self.unwritten).nonzero()[0].tolist():
            pending.changes.fragments.append(self._fragment(row, is_open=True))
            self.unwritten[row], self._written_at[row] = False, now

    def snapshot(self) -> Columns:
        counts = [self._count(row) if row in self._counters else (0.0, b"") for row in range(len(self.names))]
        residues = [base64.b64encode(residue).decode() for _, residue in counts]
        return super().snapshot() | {"powers": [powers for powers, _ in counts], "residue": residues}

    def restore(self, row: int, state: State) -> None:
        super().restore(row, state)
        if fragment := saved_fragment(self.names[row], state):
            self._powers[row], self._counters[row] = fragment.powers, self._new_counter(row)
            self._counters[row].feed(np.frombuffer(fragment.residue, "<f8"))
            self.unwritten[row] = True

    def _begin(self, row: int) -> None:
        self.close(row)
        self.key[row] = secrets.randbits(31)
        self.revision[row] = self._audit.revision(self.names[row], self._revision).number
        self.seconds[row] = self.mean[row] = self.squares[row] = self.damage[row] = self._powers[row] = 0.0
        self.low[row], self.high[row], self._counters[row] = np.inf, -np.inf, self._new_counter(row)

    def _new_counter(self, row: int) -> DamageCounter:
        counted = self._audit.revision(self.names[row], self.revision.item(row)).counted
        if not self._sum or self._sum[0] != counted:
            self._sum = counted, PowerSum.on(counted)
        return self._sum[1].counter()

    def _count(self, row: int) -> tuple[float, bytes]:
        powers, residue = self._counter(row).closed_damage_and_residue()
        return self._powers.item(row) + powers, residue.astype("<f8", copy=False).tobytes()

    def _fragment(self, row: int, *, is_open: bool) -> Fragment:
        state = {name: getattr(self, name)[row].tolist() for name in self.saved}
        return _fragment(self.names[row], state, *self._count(row), is_open)


def saved_fragment(name: str, state: State) -> Fragment | None:
    """The open one in a plane's saved state, unless it is empty."""
    residue = base64.b64decode(state["residue"])
    return _fragment(name, state, state["powers"], residue, True) if state["samples"] else None


def _fragment(name: str, state: State, powers: float, residue: bytes, is_open: bool) -> Fragment:
    first, samples = state["first"], state["samples"]
    place = int(first[SEGMENT]), first[POSITION], first[START]
    moments = state["low"], state["high"], state["mean"], math.sqrt(state["squares"] / samples)
    return Fragment(
        *(name, interval_of(first[START]), state["revision"], *place, state["key"], bool(first[DATED]), is_open),
        *(samples, state["seconds"], *moments, state["damage"], powers, residue),
    )
