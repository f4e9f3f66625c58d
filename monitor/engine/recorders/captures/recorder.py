"""Opening captures, and completing them."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from drivers.arrays import Floats, Integers
from monitor.engine.group import ChannelGroup
from monitor.engine.pending import PendingCommit
from monitor.engine.recorders import CountedBlock, Recorder
from monitor.engine.recorders.captures.events import LONGEST, OVERTIME, QUIET, EventFinder, Span
from monitor.engine.recorders.captures.keeping import SMALL_SOURCE, Keeper
from monitor.engine.recorders.captures.late import LateSignal
from monitor.engine.recorders.captures.ranking import Ranking
from monitor.engine.recorders.captures.ring import SignalRing
from monitor.engine.recorders.captures.timing import SampleTimes
from monitor.engine.recorders.captures.waveforms import AFTER, LEAD, Cutter, OpenCapture, median
from monitor.engine.suspects import Found
from monitor.history.assessment import counter_for
from monitor.history.audit import AuditTrail
from monitor.signals import Columns, State

PROMINENT = -1  # the sample of a block that lies furthest from the others
SHORTEST_SLOT, USUAL_SLOT, LONGEST_SLOT = 10, 100, 2048  # samples; the usual one is for an unknown rate
RING_SLOTS = 48
RING_SAMPLES = 4_000_000  # of all planes of a monitor, at 12 bytes each
LONGEST_PAUSE = 600.0  # seconds between two writes of an open capture
STEADY_PAUSE = 5.0  # seconds between two captures of a steady load in a large source
STEADY_MARGIN = 1.25  # by which a part of a steady load must beat the worst one before it


class CaptureRecorder(Recorder):
    """Its rows are the channels. Whatever happens in one event of a channel joins one capture."""

    def __init__(
        self,
        group: ChannelGroup,
        audit: AuditTrail,
        ranking: Ranking,
        pending: PendingCommit,
        *,
        one_in: float = 1.0,
        revision: int | None = None,
        late: LateSignal | None = None,
    ) -> None:
        """`one_in` gives its share of the memory for rings. Without `revision`, it records in the present one.
        With `late`, the group has one channel, whose neighbours are counted apart."""
        super().__init__(group.names)
        self._group, self._planes, self._audit, self._ranking = group, group.planes, audit, ranking
        self._pending, self._late, count = pending, late, len(group.names)
        self._ring, self._times = SignalRing(len(group.counters.names)), SampleTimes(group)
        self._revisions = [audit.revision(name, revision).number for name in group.counters.names]
        self._cutter = Cutter(group, self._ring, self._times, self._revisions)
        self._keeper = Keeper(group, self._cutter, self._times, audit, ranking, pending, late)
        room = int(RING_SAMPLES / one_in) // len(group.counters.names)
        self._longest_slot = max(SHORTEST_SLOT, min(LONGEST_SLOT, room // RING_SLOTS))
        self._finders = [EventFinder() for _ in range(count)]
        self._slot, self._slot_start = np.zeros((2, count), np.int64)  # its samples, and where the open one began
        self._slot_damage = np.zeros(count)
        self._unbroken_since = [0] * count
        self._steady_at = -np.inf  # when a large source last captured a steady load
        self._open: dict[int, list[OpenCapture]] = {}
        self._first_stop = np.full(count, np.inf)  # none of a channel's open captures stops earlier
        self.largest_suspect: dict[int, tuple[float, str]] = {}
        """By channel, the range and the id of its largest undecided one."""

    def on_block(self, block: CountedBlock) -> None:
        if len(block.stress.rows):
            self._complete_due()  # only now, since the alarms of a block follow it
            self._add(block)
        for found in block.suspects:
            self._on_suspect(found)

    def _add(self, block: CountedBlock) -> None:
        stress, planes = block.stress, self._planes
        times, broken = self._times.of(block)
        for channel in dict.fromkeys(planes.channel[broken].tolist()):
            self._break(channel, forget=True)
        self._ring.add(stress, times)
        if self._late and self._times.dated[0] and stress.rows[0] == 0:
            self._late.add(self._revisions[0], times[0, : stress.lengths[0]], stress.signals[0])
        channels, damage = stress.rows, block.damage
        if not planes.one_each:
            channels, firsts = planes.present(stress.rows)
            damage = np.fmax.reduceat(damage, firsts)
        self._slot_damage[channels] += np.fmax(damage, 0.0)
        counts = self._ring.count[planes.first[channels]]
        if len(due := channels[counts - self._slot_start[channels] >= self._slot[channels]]):
            self._end_slots(due, block)

    def _on_suspect(self, found: Found) -> None:
        channel, known = found.channel, found.known
        start = self._ring.count.item(found.row) + self._group.screened.lag(found.row) - found.age
        opened = next((each for each in self._open.get(channel, ()) if each.id == known.id), None)
        if not opened or (opened.suspect and opened.stop + QUIET * self._slot[channel] < start):
            opened = self._open_at(channel, start, start + found.length, lambda each: each.suspect in (None, known.id))
        opened.start, opened.stop = min(opened.start, start), max(opened.stop, start + found.length)
        if found.verdict.kind == "step":  # across a gap, it shows only beside what came before
            opened.earliest = 0
        if not opened.suspect:
            opened.repeats = not found.is_new
            if not (opened.repeats or opened.alarms or opened.plane is not None):
                opened.id = known.id
            times = self._ring.times(found.row, start, start + 1)
            if len(times) and opened.resumes is None and not self._times.dated[found.row]:
                opened.shift = found.date - times.item(0)
            opened.suspect = known.id
            opened.written, opened.due, opened.pause = 0, 0.0, 0.0
            if start < 0 and (opened.plane is not None or not opened.repeats):
                self._pending.changes.captures.append(self._cutter.of_glitch(opened, found))
                if opened.plane is None:
                    opened.plane, opened.resumes = found.row - self._planes.first.item(channel), known.end + 1e-3
        self._cutter.add_glitch(start, found)
        if not known.is_void and known.stress_range > self.largest_suspect.get(channel, (0.0, ""))[0]:
            self.largest_suspect[channel] = known.stress_range, known.id

    def on_alarm(self, channel: int, name: str, sample: int | None = None) -> str | None:
        """`sample` is the one of the latest block that raised it, or PROMINENT; without one it is
        about the present. Returns the id of its capture, or None if there is no signal to show."""
        row = self._planes.first.item(channel)
        if (count := self._count(channel)) == self._ring.first(row):
            return None
        position = count - 1 if sample is None else self._ring.latest(row) + sample
        if sample == PROMINENT:
            stress = self._ring.stress(row, position + 1, count).astype(np.float64)
            position = position + 1 + int(np.abs(stress - median(stress)).argmax()) if len(stress) else count - 1
        opened = self._open_at(channel, position, position + 1, lambda _: True)
        if name not in opened.alarms:
            opened.alarms.append(name)
            opened.written, opened.due, opened.pause = 0, 0.0, 0.0
        self._offer_id(channel, opened)
        return opened.id

    def on_silence(self, channels: Integers) -> None:
        """No after-part will come for these."""
        for channel in self._open.keys() & channels.tolist():
            self._break(channel)
        self._pending.state_changed |= any(
            opened.written < self._count(channel) and opened.plane is not None
            for channel, own in self._open.items()
            for opened in own
        )

    def on_gap(self, rows: Integers) -> None:
        self._times.on_gap(rows)
        for channel in dict.fromkeys(self._planes.channel[rows].tolist()):
            self._break(channel)

    def on_end(self) -> None:
        self.on_gap(self._planes.first)

    def on_correction(self, row: int, *, new_settings: bool) -> None:
        channel = self._planes.channel.item(row)
        revision = self._audit.revision(self._group.counters.names[row]).number
        if revision != self._revisions[row] or self._group.counters.shift[row]:
            self._break(channel, forget=True)  # a waveform has one zero and one scale
            self._open.pop(channel, None)
        self._revisions[row], self._finders[channel].worst_steady = revision, 0.0
        if new_settings:
            self._ranking.clear(self.names[channel])
        self._ranking.leave_out(self.names[channel], self._audit.voids)

    def before_commit(self) -> None:
        """What is still open is written as far as it has come, so that a kill does not lose it."""
        self._complete_due()
        now, stopping = self._pending.now(), self._pending.stopping
        for channel, (finder, more) in enumerate(zip(self._finders, self._slot_damage.tolist(), strict=True)):
            most = max(finder.event.worst if finder.event else 0.0, more)
            if most and (stopping or finder.stands_out(most)) and (event := self._event_so_far(channel)):
                self._on_event(channel, event, only_prominent=not stopping)
        for channel, own in self._open.items():
            for opened in own:
                is_due = opened.written < self._count(channel) and not 0 < opened.due - now <= opened.pause
                if is_due or (stopping and self._count(channel)):
                    self._write(channel, opened, with_neighbours=stopping or bool(opened.pause))  # an alarm is quick
                    opened.pause = min(2 * opened.pause or 1.0, LONGEST_PAUSE)
                    opened.due = now + opened.pause
                if opened.plane is not None:
                    self._offer_id(channel, opened)
        self._cutter.shared.forget()

    def snapshot(self) -> Columns:
        resumed = {channel: list(self._to_resume(channel)) for channel in self._open}
        every = range(len(self.names))
        return {"open": [resumed.get(each, []) for each in every], "largest": [*map(self.largest_suspect.get, every)]}

    def restore(self, row: int, state: State) -> None:
        if state["open"]:
            self._open[row], self._first_stop[row] = [OpenCapture(**each) for each in state["open"]], -np.inf
        for opened in self._open.get(row, ()):
            if opened.offered_until and not opened.suspect:
                self._group.screened.register.offered[row] = opened.id, opened.offered_until
        if state["largest"]:
            self.largest_suspect[row] = tuple(state["largest"])

    def _offer_id(self, channel: int, opened: OpenCapture) -> None:
        """It is made known before the verdict on its latest samples has come."""
        screen, held = self._group.screen, self._held(channel)
        if held and not opened.suspect and opened.stop + QUIET * self._slot[channel] > self._count(channel) - held:
            opened.offered_until = max(map(screen.samples, self._planes.of(channel)))
            self._group.screened.register.offered[channel] = opened.id, opened.offered_until

    def _held(self, channel: int) -> int:
        """The samples that await a verdict."""
        held = self._group.screen.held
        return max(len(held.get(row, ())) for row in self._planes.of(channel)) if held else 0

    def _to_resume(self, channel: int) -> Iterator[State]:
        """Those that have been written, as they stand to an empty ring."""
        for opened in self._open.get(channel, ()):
            if not (count := self._count(channel)):
                yield opened.state()
            elif opened.resumes is not None and opened.shift is None:  # not written since the restart before
                yield opened.state() | {"start": opened.start - count, "stop": opened.stop - count, "written": 0}
            elif opened.plane is not None and opened.shift is not None:
                last = self._times.last.item(self._planes.first[channel])
                resumes = last + opened.shift + self._times.step.item(self._planes.first[channel])
                start, stop = opened.start - count, opened.stop - count
                moved = {"start": start, "stop": stop, "earliest": 0, "written": 0, "shift": None, "resumes": resumes}
                yield opened.state() | moved

    def _count(self, channel: int) -> int:
        return int(self._ring.count.item(self._planes.first.item(channel)))

    def _end_slots(self, channels: Integers, block: CountedBlock) -> None:
        rows = self._planes.first[channels]
        self._follow_rate(channels, self._times.step[rows])
        full = self._ring.count[rows] - self._slot_start[channels] >= self._slot[channels]
        channels, rows = channels[full], rows[full]
        positions = channels, self._slot_start[channels], self._ring.count[rows], self._slot[channels]
        columns = (each.tolist() for each in (*positions, self._slot_damage[channels], self._times.date_before[rows]))
        for channel, start, stop, slot, damage, date in zip(*columns, strict=True):
            is_long = stop - start >= 2 * slot and damage
            add = self._finders[channel].add
            for part in self._divide(channel, start, stop, block) if is_long else [(start, stop, damage)]:
                if ended := add(*part, date, slot):
                    self._on_event(channel, ended)
        self._slot_start[channels], self._slot_damage[channels] = self._ring.count[rows], 0.0

    def _follow_rate(self, channels: Integers, steps: Floats) -> None:
        """A slot is a second, within bounds. It does not follow the jitter of a sender without a rate."""
        wanted = np.where(steps > 0, 1 / np.maximum(steps, 1e-9), USUAL_SLOT).round()
        wanted, slots = wanted.clip(SHORTEST_SLOT, self._longest_slot), self._slot[channels]
        if np.count_nonzero(changed := (wanted > 2 * slots) | (2 * wanted < slots)):
            self._slot[channels[changed]] = wanted[changed]
            self._ring.reserve(max(2048, RING_SLOTS * int(wanted[changed].max())))

    def _divide(self, channel: int, start: int, stop: int, block: CountedBlock) -> list[tuple[int, int, float]]:
        """A long block's slots with their damage, from a count of their own."""
        row, slot = channel, self._slot.item(channel)
        if not self._planes.one_each:
            own = self._planes.channel[block.stress.rows] == channel
            row = block.stress.rows[own].item(block.damage[own].argmax())
        counter = counter_for(self._group.counters.settings[row])
        counter.feed(self._ring.stress(row, max(start - AFTER * slot, self._unbroken_since[channel]), start))
        stress = self._ring.stress(row, start, stop).astype(np.float64)
        edges = [*range(0, len(stress) - slot + 1, slot), len(stress)]
        totals = [counter.damage]
        for first, last in pairwise(edges):
            counter.feed(stress[first:last])
            totals.append(counter.damage_and_overloads()[0])
        damages = (after - before if after > before else 0.0 for before, after in pairwise(totals))
        places = [start + edge for edge in edges]
        return list(zip(places, places[1:], damages, strict=False))

    def _event_so_far(self, channel: int) -> Span | None:
        if not (slot := self._slot.item(channel)):
            return None
        date, start = self._times.date_before.item(self._planes.first[channel]), self._slot_start.item(channel)
        return self._finders[channel].so_far(start, self._count(channel), self._slot_damage.item(channel), date, slot)

    def _on_event(self, channel: int, event: Span, *, only_prominent: bool = False, may_open: bool = True) -> None:
        """It joins an open capture, or opens one if it may be among the worst."""
        finder = self._finders[channel]
        prominent = event.died_down or finder.stands_out(event.worst)
        goes_on = any(each.start <= event.start < each.stop for each in self._open.get(channel, ()))
        if (prominent or goes_on) and (opened := self._near(channel, event.start, event.stop, lambda _: True)):
            opened.start, opened.stop = min(opened.start, event.start), max(opened.stop, event.stop)
            return
        if not may_open or event.damage <= self._ranking.threshold(self.names[channel], event.date):
            return
        if not prominent:
            if only_prominent or event.damage <= STEADY_MARGIN * finder.worst_steady:
                return
            if len(self.names) > SMALL_SOURCE and abs(self._pending.now() - self._steady_at) < STEADY_PAUSE:
                return
            if any(event.start < each.stop and each.start < event.stop for each in self._open.get(channel, ())):
                return
            finder.worst_steady, self._steady_at = event.damage, self._pending.now()
        opened = OpenCapture(event.start, event.stop, self._unbroken_since[channel], event.date, steady=not prominent)
        self._add_open(channel, opened)

    def _add_open(self, channel: int, opened: OpenCapture) -> None:
        self._open.setdefault(channel, []).append(opened)
        self._first_stop[channel] = min(self._first_stop[channel], opened.stop)

    def _near(self, channel: int, start: int, stop: int, fits: Callable[[OpenCapture], bool]) -> OpenCapture | None:
        slot = self._slot.item(channel)
        for opened in self._open.get(channel, ()):
            apart = max(start - opened.stop, opened.start - stop)
            length = max(stop, opened.stop) - min(start, opened.start)
            if apart < QUIET * slot and length <= (LONGEST + OVERTIME + LEAD) * slot and fits(opened):
                return opened
        return None

    def _open_at(self, channel: int, start: int, stop: int, fits: Callable[[OpenCapture], bool]) -> OpenCapture:
        if event := self._event_so_far(channel):
            self._on_event(channel, event, may_open=False)
        if opened := self._near(channel, start, stop, fits):
            opened.start, opened.stop = min(opened.start, start), max(opened.stop, stop)
            return opened
        since = self._unbroken_since[channel]
        date = self._times.date_before.item(self._planes.first[channel])
        opened = OpenCapture(start, stop, since if since <= start else 0, date)
        self._add_open(channel, opened)
        return opened

    def _complete_due(self) -> None:
        if not self._open:
            return
        counts = self._ring.count[self._planes.first]
        may_be_due = set(np.flatnonzero((counts > 0) & (self._first_stop <= counts - AFTER * self._slot)).tolist())
        for channel in [each for each in self._open if each in may_be_due] if may_be_due else ():
            passed = self._count(channel) - max(
                AFTER * self._slot.item(channel), self._held(channel) + QUIET * self._slot.item(channel)
            )
            if any(opened.stop <= passed for opened in self._open[channel]):
                if event := self._event_so_far(channel):  # it may prolong one
                    self._on_event(channel, event, may_open=False)
                self._complete(channel, passed)
            self._first_stop[channel] = min((each.stop for each in self._open.get(channel, ())), default=np.inf)

    def _break(self, channel: int, *, forget: bool = False) -> None:
        """The signal does not go on from here. With `forget`, no later waveform reaches back to it."""
        if not (count := self._count(channel)):
            if not forget:  # else these are the first samples since a restart
                self._open.pop(channel, None)
            return
        if event := self._event_so_far(channel):
            self._on_event(channel, event)
        self._complete(channel, count)
        self._finders[channel].event, self._slot_damage[channel] = None, 0.0
        self._slot_start[channel] = self._unbroken_since[channel] = count
        if forget:
            self._ring.oldest[self._planes.of(channel)] = count

    def _complete(self, channel: int, up_to: int) -> None:
        own = self._open.pop(channel, [])
        for opened in own:
            if opened.stop <= up_to:
                self._write(channel, opened, with_neighbours=True, is_complete=True)
        if rest := [opened for opened in own if opened.stop > up_to]:
            self._open[channel] = rest

    def _write(self, channel: int, opened: OpenCapture, *, with_neighbours: bool, is_complete: bool = False) -> None:
        opened.written, slot = self._count(channel) * with_neighbours, self._slot.item(channel)
        self._keeper.write(channel, opened, slot, with_neighbours=with_neighbours, is_complete=is_complete)
