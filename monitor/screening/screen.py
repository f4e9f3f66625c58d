"""Dividing each plane's signal into load and suspects."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats, Integers
from monitor.screening import opening, verdicts
from monitor.screening import scan as s
from monitor.screening.repetition import Series
from monitor.screening.verdicts import LONGEST_IMPOSSIBLE, WINDOW, Before, Verdict
from monitor.signals import Columns, Part, SignalBlock, State, values_of

_NONE = np.empty(0)
_SAVED = slice(s.LEAST)


class Limits(NamedTuple):
    """Of one plane, in MPa."""

    least: float  # smaller jumps are not looked at
    impossible: float  # a change of stress that no material carries; infinite where the scale may be arbitrary
    zero: float  # the stress of a reading of 0, before any tare


class Piece(NamedTuple):
    """Consecutive samples that have been judged, as they were measured."""

    samples: Floats
    verdict: Verdict | None = None  # None for load
    place: int = 0  # of a suspect: the samples before it
    reverses: bool = False  # it is a step that takes back the one before
    continues: bool = False  # it is more of the suspect before
    withdrawn: Sequence[int] = ()  # the places of earlier suspects that have now proved to be load


class Screen(Part):
    """After a jump it holds a plane's samples, until there are enough for a verdict."""

    saved = ("judged",)

    def __init__(self, names: Sequence[str], limits: Sequence[Limits]) -> None:
        super().__init__(names)
        self._limits = list(limits)
        self._states = np.zeros((len(names), len(s.COLUMNS)))
        self.judged = np.zeros(len(names), np.int64)  # samples
        self._unjudged: dict[int, Floats] = {}
        self.held = self._unjudged
        """The samples that have not been released, by row."""
        self._first: dict[int, Floats] = {}  # what has been judged, until there is enough to know the signal by
        self._series: dict[int, list[Series]] = {}  # of pulses, and of steps
        self._waits = np.ones(len(names), bool)  # in `_unjudged` or in `_first`
        self._interval = np.zeros(len(names))
        self.tare = np.zeros(len(names))
        self.review: Callable[[int, Piece], Piece] = lambda _, piece: piece
        """Is given the row and the outcome of each verdict. Whoever knows what follows may release it as load."""
        for row, each in enumerate(limits):
            self.reset(row, each)

    def process(self, stress: SignalBlock) -> dict[int, list[Piece]]:
        """By row, what has now been judged. A row that is not among them is load, as it came."""
        rows, waits = stress.rows, self._waits[stress.rows]
        passed = stress.lengths * ~waits
        s.scan(self._states, rows, stress.values, passed, 0)
        self.judged[rows] += passed
        if not len(stopped := (passed < stress.lengths).nonzero()[0]):
            return {}
        self._interval[rows[stopped]] = stress.seconds[stopped] / stress.lengths[stopped]
        loads, rests = {}, {}
        for at, row, count, length in zip(
            *(each.tolist() for each in (stopped, rows[stopped], passed[stopped], stress.lengths[stopped])), strict=True
        ):
            loads[row], rest = stress.values[at, :count], stress.values[at, count:length]
            rests[row] = np.concatenate([self._unjudged[row], rest]) if row in self._unjudged else rest
        self._begin(rests, opening.SAMPLES)
        return {row: _joined([Piece(loads[row]), *self._judge(row, rest, ended=False)]) for row, rest in rests.items()}

    def flush(self, rows: Integers) -> dict[int, list[Piece]]:
        """Judge what is held by itself, since nothing follows it."""
        holding = self._unjudged.keys() & rows.tolist()
        for row in holding:
            self._begin({row: self._unjudged[row]}, opening.FEWEST)
        return {row: _joined(list(self._judge(row, self._unjudged[row], ended=True))) for row in sorted(holding)}

    def samples(self, row: int) -> int:
        """All that it has been given."""
        return self.judged.item(row) + len(self._unjudged.get(row, _NONE))

    def can_flush(self, row: int) -> bool:
        """Whether all that it holds are a few first samples, with nothing odd about them."""
        return row in self._first and opening.looks_even(np.append(self._first[row], self._unjudged.get(row, _NONE)))

    def on_gap(self, rows: Integers) -> None:
        """On a row that holds samples, the next one is taken to follow them."""
        rows = rows[~np.isin(rows, list(self._unjudged))]
        self._states[rows[self.judged[rows] > 0], s.AFTER_GAP] = True

    def follow(self, row: int, low: float, high: float, known: tuple[float, float]) -> None:
        """Before the first sample: somewhat earlier, the signal lay between these. `known` is its long range."""
        state = self._states[row]
        state[[s.LONG_LOW_BEFORE, s.LONG_HIGH_BEFORE]] = known
        state[[s.LAST, s.AFTER_GAP]] = (low + high) / 2, True
        state[[s.LOW, s.LOW_BEFORE, s.LONG_LOW]], state[[s.HIGH, s.HIGH_BEFORE, s.LONG_HIGH]] = low, high

    def resume(self, earlier: "Screen") -> None:
        """Before the first sample: go on after a gap, from a screen of the same planes that holds nothing."""
        self._states, self.judged, self._first = earlier._states, earlier.judged, earlier._first
        self._series, self._waits = earlier._series, earlier._waits
        self.on_gap(np.arange(len(self.names)))

    def set_tare(self, row: int, tare: float) -> None:
        moved, self.tare[row] = self.tare[row] - tare, tare
        self._states[row, s.LEVELS] += moved
        for samples in self._unjudged, self._first:
            if row in samples:
                samples[row] = samples[row] + moved

    def reset(self, row: int, limits: Limits) -> None:
        """For another signal. It must hold nothing."""
        state = self._states[row]
        state[:] = 0.0
        state[[s.RESOLUTION, s.LONG_LOW, s.LONG_LOW_BEFORE, s.CEILING]] = np.inf
        state[[s.LONG_HIGH, s.LONG_HIGH_BEFORE, s.FLOOR]] = -np.inf
        state[[s.LEAST, s.MARGIN]] = limits.least, limits.impossible / 20
        self._limits[row], self._first[row], self._waits[row], self.judged[row] = limits, _NONE, True, 0
        self._series.pop(row, None)

    def _judge(self, row: int, samples: Floats, *, ended: bool) -> Iterator[Piece]:
        accepted = 0
        if row in self._first:
            if ended:
                self._first[row] = np.append(self._first[row], samples)
                self.judged[row] += len(samples)
                yield Piece(samples)
                samples = _NONE
        else:
            while True:
                passed = np.array([len(samples)], np.int64)
                s.scan(self._states, np.array([row], np.int64), samples[None], passed, accepted)
                load, samples = samples[: passed.item()], samples[passed.item() :]
                self.judged[row] += len(load)
                yield Piece(load)
                if not len(samples) or (len(samples) < self._needed(row, samples) and not ended):
                    break
                piece = self._verdict(row, samples, ended=ended)
                samples, accepted = samples[len(piece.samples) :], int(piece.verdict is None)
                self.judged[row] += len(piece.samples)
                yield self.review(row, piece)
        self._unjudged.pop(row, None)
        if len(samples):
            self._unjudged[row] = samples.copy()
        self._waits[row] = row in self._unjudged or row in self._first

    def _begin(self, signals: Mapping[int, Floats], fewest: int) -> None:
        """Learn each new signal from its first samples, if it has so many. Several must have equally many."""
        known = {
            row: np.concatenate([first, samples[: opening.SAMPLES - len(first)]])
            for row, samples in signals.items()
            if (first := self._first.get(row)) is not None and len(first) + len(samples) >= fewest
        }
        for row, usual in zip(known, opening.usual_of(np.array([*known.values()])) if known else (), strict=True):
            first, state = self._first.pop(row), self._states[row].tolist()
            state[s.STEP_BEFORE], state[s.RESOLUTION] = usual.calm, usual.resolution
            state[s.COUNT] = len(first)  # so frames begin at the same samples, whether or not some went ahead
            if len(first) or not state[s.AFTER_GAP]:
                last = state[s.LAST] = first.item(-1) if len(first) else usual.start
                moved = last - min(max(last, usual.low), usual.high)
                state[s.LOW] = state[s.LOW_BEFORE] = state[s.LONG_LOW] = usual.low + moved
                state[s.HIGH] = state[s.HIGH_BEFORE] = state[s.LONG_HIGH] = usual.high + moved
            elif (lacking := usual.high - usual.low - (state[s.LONG_HIGH] - state[s.LONG_LOW])) > 0:
                state[s.LONG_LOW] -= lacking / 2
                state[s.LONG_HIGH] += lacking / 2
            self._states[row] = state

    def _before(self, row: int) -> Before:
        state = self._states[row].tolist()
        low, high = min(state[s.LOW], state[s.LOW_BEFORE]), max(state[s.HIGH], state[s.HIGH_BEFORE])
        lowest, highest = s.long_envelope(state)
        resolution = state[s.RESOLUTION] if state[s.RESOLUTION] < np.inf else 0.0
        calm, zero = max(state[s.STEP], state[s.STEP_BEFORE], resolution), self._limits[row].zero - self.tare.item(row)
        extremes = low, high, min(lowest, low), max(highest, high)
        return Before(state[s.LAST], state[s.SLOPE], calm, *extremes, resolution, bool(state[s.AFTER_GAP]), zero)

    def _excursion(self, row: int, samples: Floats) -> int | None:
        """As in `verdicts.excursion`; 0 if the signal does not go far."""
        floor, ceiling = self._states[row, [s.FLOOR, s.CEILING]].tolist()
        if floor <= samples[0] <= ceiling:
            return 0
        return verdicts.excursion(samples[:LONGEST_IMPOSSIBLE], floor, ceiling)

    def _needed(self, row: int, samples: Floats) -> int:
        if len(samples) < WINDOW or len(samples) >= LONGEST_IMPOSSIBLE or self._excursion(row, samples) is not None:
            return WINDOW
        return WINDOW if self._abrupt(row, samples, ended=False) else LONGEST_IMPOSSIBLE

    def _abrupt(self, row: int, samples: Floats, *, ended: bool) -> Verdict | None:
        before, window = self._before(row), samples[:WINDOW]
        is_first = not (self.judged[row] or before.after_gap)
        return verdicts.glitch(window, before, ended=ended) or (None if is_first else verdicts.step(window, before))

    def _verdict(self, row: int, samples: Floats, *, ended: bool) -> Piece:
        """A piece without samples if the first is load."""
        state, verdict = self._states[row], self._abrupt(row, samples, ended=ended)
        if not verdict and (length := self._excursion(row, samples)) != 0:
            far = samples[:LONGEST_IMPOSSIBLE]
            if not (verdict := verdicts.impossible(far, length, self._before(row), self._limits[row].impossible)):
                low, high = far[:length].min(), far[:length].max()
                state[s.FLOOR], state[s.CEILING] = min(state[s.FLOOR], low), max(state[s.CEILING], high)
        if not verdict:
            return Piece(_NONE)
        piece = self._in_series(row, Piece(samples[: len(verdict.corrected)], verdict, self.judged.item(row)), verdict)
        if verdict := piece.verdict:
            state[s.LAST], state[s.SLOPE], state[s.AFTER_GAP] = verdict.corrected[-1], 0.0, False
            state[s.LEVELS] += verdict.step
        return piece

    def _in_series(self, row: int, piece: Piece, verdict: Verdict) -> Piece:
        both, state, is_step = self._series.setdefault(row, [Series(), Series()]), self._states[row], bool(verdict.step)
        if both[is_step].is_reversed_by(verdict, piece.place):
            size = both[is_step].size
            verdict = verdict._replace(corrected=verdict.corrected + (verdict.step + size), step=-size)
            piece = piece._replace(verdict=verdict, reverses=True)
        elif not both[is_step].is_like(verdict, piece.place):
            both[is_step] = Series()
        series, peak = both[is_step], piece.samples[np.abs(piece.samples - verdict.corrected).argmax()]
        was_flat = not (state[s.STEP] or state[s.STEP_BEFORE])
        series.add(verdict, piece.place, float(peak), self._interval.item(row), was_flat=was_flat)
        if not series.is_load or verdict.gap_jump:
            return piece
        state[s.USUAL_JUMP], state[s.USUAL_UNTIL], both[is_step] = series.largest, state[s.COUNT] + s.LONG, Series()
        return Piece(_NONE, withdrawn=series.places)

    def snapshot(self) -> Columns:
        rows = range(len(self.names))
        return super().snapshot() | {
            "state": self._states[:, _SAVED].tolist(),
            "held": [self._unjudged[row].tolist() if row in self._unjudged else None for row in rows],
            "first": [self._first[row].tolist() if row in self._first else None for row in rows],
            "series": [[*map(values_of, self._series[row])] if row in self._series else None for row in rows],
        }

    def restore(self, row: int, state: State) -> None:
        super().restore(row, state)
        self._states[row, _SAVED] = state["state"]
        del self._first[row]
        for key, samples in ("held", self._unjudged), ("first", self._first):
            if state[key] is not None:
                samples[row] = np.array(state[key], dtype=np.float64)
        if state["series"]:
            self._series[row] = [Series(*each) for each in state["series"]]
        self._waits[row] = row in self._unjudged or row in self._first


def _joined(pieces: list[Piece]) -> list[Piece]:
    """With as few pieces of load as can be, and no empty ones."""
    joined: list[Piece] = []
    load: list[Floats] = []
    for piece in [*pieces, None]:
        if piece and not (piece.verdict or piece.withdrawn):
            load += [piece.samples] * bool(len(piece.samples))
            continue
        if load:
            joined.append(Piece(load[0] if len(load) == 1 else np.concatenate(load)))
        joined += [piece] if piece else []
        load = []
    return joined
