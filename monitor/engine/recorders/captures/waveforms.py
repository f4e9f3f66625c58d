"""Cutting a capture out of the ring."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from monitor.counting import DamageCounter
from monitor.engine.group import ChannelGroup
from monitor.engine.recorders.captures.ring import SignalRing, narrowed
from monitor.engine.recorders.captures.sharing import SharedStress
from monitor.engine.recorders.captures.timing import SampleTimes
from monitor.engine.suspects import Found
from monitor.history.assessment import counter_for
from monitor.history.captures import (
    NO_STRESS,
    NO_TIMES,
    Capture,
    Stresses,
    Waveform,
    largest_rise,
    new_id,
    range_and_damage,
)
from monitor.settings.channel import ChannelSettings
from monitor.signals import State

BEFORE, AFTER = 5, 6  # slots of waveform around an event
LEAD, LONGEST_LEAD = 2, 12  # slots; a rise does little damage at first, and the fall after it none
MOST_SAMPLES = 16384  # in a waveform
MOST_NEIGHBOURS, NEIGHBOUR_SAMPLES = 15, 65536
LARGE_SOURCE, NEIGHBOURS_IN_LARGE = 64, 4  # channels


@dataclass(slots=True)
class OpenCapture:
    """One whose after-part has yet to come. Its fields are stored."""

    start: int  # the positions of its event
    stop: int
    earliest: int  # of its waveform
    date: float  # no later than its event
    id: str = field(default_factory=new_id)
    alarms: list[str] = field(default_factory=list)
    suspect: str | None = None
    repeats: bool = False  # that suspect has a capture already
    steady: bool = False
    plane: int | None = None  # within its channel, once it has been written
    shift: float | None = None  # from the ring's times to dates
    resumes: float | None = None  # after a restart: the date of the next sample
    written: int = 0  # the position up to which it has been, with its neighbours
    due: float = 0.0  # the date at which it may be written again
    pause: float = 0.0  # the seconds until then; they double
    offered_until: int = 0  # a suspect that the screen finds before this place takes its id

    @property
    def is_plain(self) -> bool:
        """It is kept only as one of the worst events."""
        return not (self.suspect or self.alarms)

    def state(self) -> State:
        return {name: getattr(self, name) for name in self.__slots__} | {"alarms": self.alarms.copy()}


class Cut(NamedTuple):
    """A capture whose waveform has no samples yet, and where in the ring they are."""

    capture: Capture
    row: int
    first: int  # the position of `shown`
    shown: Stresses
    extremes: tuple[int, ...]  # the positions of the two ends of its range


class Cutter:
    """Makes captures from the ring of one group."""

    def __init__(self, group: ChannelGroup, ring: SignalRing, times: SampleTimes, revisions: Sequence[int]) -> None:
        self._group, self._ring, self._times, self._revisions = group, ring, times, revisions
        self.shared = SharedStress(ring)
        self._glitches: dict[int, deque[tuple[int, Found]]] = {}  # by row, with their positions

    def add_glitch(self, position: int, found: Found) -> None:
        glitches = self._glitches.setdefault(found.row, deque())
        glitches.append((position, found))
        while glitches and glitches[0][0] + glitches[0][1].length < self._ring.first(found.row):
            glitches.popleft()

    def cut(self, channel: int, opened: OpenCapture, slot: int, *, corrected: bool = False) -> Cut | None:
        """It shows the stress as measured, unless `corrected`. Its figures are without the glitches of other suspects.
        None if the ring holds nothing of it."""
        ring, row, is_plain = self._ring, self._plane(channel, opened, slot), opened.is_plain
        oldest = max(opened.start - (LONGEST_LEAD + BEFORE) * slot, opened.earliest, ring.first(row))
        stress = ring.stress(row, oldest, opened.stop + AFTER * slot)
        start = _lead(stress, oldest, opened, slot)
        first = max(start - BEFORE * slot, oldest)
        if not len(stress := stress[first - oldest :]):
            return None
        shown = self._edited(row, stress, first, lambda _: corrected)
        stress = self._edited(row, stress, first, lambda found: found.id != opened.suspect)
        start = min(max(0, start - first), len(stress) - 1)
        stop = min(max(start + 1, opened.stop + LEAD * slot - first), len(stress))
        least = 0.03 * _range(stress[start:stop])
        while not opened.suspect and stop + slot <= len(stress) and stress[stop + slot - 1] < stress[stop - 1] - least:
            stop += slot  # it is still falling
        event, middle = stress[start:stop].astype(np.float64), median(stress[:: len(stress) // 500 + 1])
        ends = largest_rise(event) if is_plain else sorted([int(event.argmin()), int(event.argmax())])
        peak = start + ends[abs(event.item(ends[1]) - middle) > abs(event.item(ends[0]) - middle)]
        if is_plain and len(held := self._group.screen.held.get(row, ())):
            # They may be a glitch, with a restart before their verdict. So they are shown, but not in the figures.
            if (judged := ring.count.item(row) + self._group.screened.lag(row) - len(held) - first) <= 0:
                return None
            event = stress[min(start, judged - 1) : min(stop, judged)].astype(np.float64)
        times = [ring.time(row, first + each) for each in (peak, start, stop - 1)]
        if opened.shift is None:
            opened.shift = self._shift(row, opened, times[0], ring.time(row, first))
        dates = times[0] + opened.shift, times[1] + opened.shift, times[2] + opened.shift
        counter = _counter(self._group.counters.settings[row])
        figures = range_and_damage(event, counter, suspect=bool(opened.suspect), alarm=bool(opened.alarms))
        own, continued = self._waveform(row, NO_TIMES, NO_STRESS, opened.shift), opened.resumes is not None
        capture = Capture(opened.id, *dates, *figures, opened.suspect, tuple(opened.alarms), (own,), continued)
        begin = max(0, min(peak - MOST_SAMPLES // 2, len(stress) - MOST_SAMPLES))
        extremes = first + start + ends[0], first + start + ends[1]
        return Cut(capture, row, first + begin, shown[begin : begin + MOST_SAMPLES], extremes)

    def own_waveform(self, cut: Cut) -> Waveform:
        times, offset = (
            self._ring.times(cut.row, cut.first, cut.first + len(cut.shown)),
            cut.capture.waveforms[0].offset,
        )
        times += offset
        return self._waveform(cut.row, times, cut.shown.copy(), offset)

    def of_glitch(self, opened: OpenCapture, found: Found) -> Capture:
        """With only its own samples, for one that came before a restart, and so is not in the ring."""
        shift, settings = self._group.counters.shift.item(found.row), self._group.counters.settings[found.row]
        times = np.linspace(found.date, found.known.end, found.length)
        own = self._waveform(found.row, times, narrowed(found.raw + shift))
        stress = narrowed(np.append(found.verdict.corrected[0], found.raw) + shift)
        figures = range_and_damage(stress, _counter(settings), suspect=True)
        dates, alarms = (found.date, found.date, found.known.end), tuple(opened.alarms)
        if opened.plane is not None:  # the store has them already
            own = own._replace(times=NO_TIMES, stress=NO_STRESS)
        return Capture(opened.id, *dates, *figures, found.id, alarms, (own,))

    def neighbours(self, channel: int, own: Waveform, shift: float) -> Iterator[Waveform]:
        """The nearest in the order of the configuration, over the same time."""
        group, ring, row = self._group, self._ring, self._group.planes.first.item(channel)
        for other_row in group.critical(
            np.array(nearest(channel, len(group.names), len(own.times)), np.int64)
        ).tolist():
            if ring.count[other_row] and own.times[0] < own.times[-1]:
                moved = shift + self._times.offset(other_row) - self._times.offset(row)
                start, stop = ring.between(other_row, own.times[0] - moved, own.times[-1] - moved)
                if 0 < stop - start <= NEIGHBOUR_SAMPLES:
                    times, stress = ring.times(other_row, start, stop), self.shared.read(other_row, start, stop)
                    times = own.times if np.array_equal(times := times + moved, own.times) else times  # to save memory
                    yield self._waveform(other_row, times, stress, moved)

    def _edited(self, row: int, samples: Stresses, first: int, corrects: Callable[[Found], bool]) -> Stresses:
        """The ring has a glitch as it is counted: corrected where it was void from the start."""
        if not (glitches := self._glitches.get(row)):
            return samples
        stress, shift = samples.astype(np.float64), self._group.counters.shift.item(row)
        for position, found in reversed(glitches):
            if found.known.is_void != corrects(found) and first - found.length < position < first + len(stress):
                at, verdict = position - first + np.arange(found.length), found.verdict
                held, after = (at >= 0) & (at < len(stress)), slice(at[-1] + 1, None)
                if found.known.is_void:
                    stress[at[held]] += (found.raw - verdict.corrected)[held]
                    stress[after] += verdict.step
                else:
                    stress[at[held]] = verdict.corrected[held] + shift
                    stress[after] -= verdict.step
        return narrowed(stress)

    def _waveform(self, row: int, times: Floats, stress: Stresses, offset: float = 0.0) -> Waveform:
        group, plane = self._group, self._group.counters.names[row]
        return Waveform(group.names[group.planes.channel.item(row)], plane, self._revisions[row], times, stress, offset)

    def _plane(self, channel: int, opened: OpenCapture, slot: int) -> int:
        """The row of the one that has been written, or else of that with the largest range."""

        def stress_range(row: int) -> float:
            stress = self._ring.stress(row, opened.start - LEAD * slot, opened.stop + slot)
            return _range(stress) if len(stress) else 0.0

        if self._group.planes.one_each:
            return channel
        rows = self._group.planes.of(channel)
        return max(rows, key=stress_range) if opened.plane is None else rows[opened.plane]

    def _shift(self, row: int, opened: OpenCapture, peak: float, first: float) -> float:
        """An event is dated back from the latest arrival, but not past an earlier one: a replay outruns the clock."""
        if self._times.dated[row]:
            return 0.0
        if opened.resumes is not None:
            return opened.resumes - first
        return max(self._times.offset(row), opened.date - peak)


def _counter(settings: ChannelSettings) -> DamageCounter:
    """With next to no matrix, which would take longer than the count, unless the damage depends on that."""
    if settings.quantize:
        return counter_for(settings)
    return DamageCounter(settings.design_curve, settings.gate, mean_stress=settings.mean_stress, classes=2)


def _lead(stress: Stresses, oldest: int, opened: OpenCapture, slot: int) -> int:
    """Where the event begins: a little before it did damage, and earlier still if the stress was on its way.
    `stress` begins at the position `oldest`."""
    first = max(opened.start - LONGEST_LEAD * slot, oldest)
    stress, at = stress[first - oldest : max(0, opened.stop - oldest)], opened.start - LEAD * slot - first
    if opened.suspect or not slot <= at < len(stress):
        return first + max(0, at)
    least = 0.03 * _range(stress[at:])
    while at >= slot and (level := stress.item(at)) - stress.item(at - slot) > least:
        if float(stress[at - slot : at].max()) - level >= least:
            break
        at -= slot
    return first + at


def _range(stress: Floats | Stresses) -> float:
    """For so few samples, this is far quicker than `min` and `max`."""
    return float(stress.item(stress.argmax()) - stress.item(stress.argmin()))


def median(values: Floats | Stresses) -> float:
    """Numpy's own takes several times as long for so few, and imports a large module on its first call."""
    ranked = np.sort(values)
    return float(
        ranked[len(ranked) // 2] if len(ranked) % 2 else (ranked[len(ranked) // 2 - 1] + ranked[len(ranked) // 2]) / 2
    )


def nearest(channel: int, channels: int, samples: int) -> list[int]:
    """The neighbours of one of a source's channels, for a waveform of that many samples."""
    most = min(MOST_NEIGHBOURS if channels <= LARGE_SOURCE else NEIGHBOURS_IN_LARGE, NEIGHBOUR_SAMPLES // samples)
    others = (other for other in range(max(0, channel - most), min(channels, channel + most + 1)) if other != channel)
    return sorted(sorted(others, key=lambda other: abs(other - channel))[:most])
