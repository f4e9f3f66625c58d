"""Which of the captures that have been cut go into the next commit, and with what."""

from monitor.engine.group import ChannelGroup
from monitor.engine.pending import PendingCommit
from monitor.engine.recorders.captures.late import LateSignal
from monitor.engine.recorders.captures.ranking import Ranking
from monitor.engine.recorders.captures.timing import SampleTimes
from monitor.engine.recorders.captures.waveforms import Cut, Cutter, OpenCapture
from monitor.history.audit import AuditTrail
from monitor.history.captures import LISTED, Allowance, Capture, new_id

BACKLOG = 64  # captures in one commit, as when hours are counted in a second
SMALL_SOURCE = 16  # channels; in a larger one, a steady load is captured on one at a time, and without neighbours


class Keeper:
    """Writes the open captures of one group, unless they have turned out too small, or to be another's event."""

    def __init__(
        self,
        group: ChannelGroup,
        cutter: Cutter,
        times: SampleTimes,
        audit: AuditTrail,
        ranking: Ranking,
        pending: PendingCommit,
        late: LateSignal | None,
    ) -> None:
        self._names, self._first = group.names, group.planes.first
        self._cutter, self._times, self._audit, self._ranking = cutter, times, audit, ranking
        self._pending, self._late = pending, late
        self._latest: dict[int, list[tuple[OpenCapture, tuple[int, ...], float]]] = {}
        """By row, the last two that were written, with their extremes and their damage."""

    def write(self, channel: int, opened: OpenCapture, slot: int, *, with_neighbours: bool, is_complete: bool) -> None:
        is_owed = bool(opened.alarms or (opened.suspect and not opened.repeats))
        if is_owed or not opened.suspect or opened.plane is not None:
            with_neighbours &= is_owed or is_complete or self._pending.stopping  # those of a mere event can wait
            cut = self._cutter.cut(channel, opened, slot)
            if cut and self._is_wanted(channel, opened, cut, is_owed=is_owed) and self._is_first(channel, opened, cut):
                self._keep(channel, opened, cut, is_owed=is_owed, with_neighbours=with_neighbours, ranks=is_complete)
        if is_complete and opened.suspect and opened.resumes is None:  # the glitch may lie on a truck
            load = OpenCapture(opened.start, opened.stop + slot, opened.earliest, opened.date, shift=opened.shift)
            cut = self._cutter.cut(channel, load, slot, corrected=True)
            if cut and self._is_wanted(channel, load, cut, is_owed=False):
                cut = cut._replace(capture=cut.capture._replace(beneath=opened.suspect))
                self._keep(channel, load, cut, is_owed=False, with_neighbours=True, ranks=True)

    def _is_ranked(self, channel: int, opened: OpenCapture, cut: Cut) -> bool:
        capture = cut.capture
        return not opened.suspect and capture.damage > self._ranking.threshold(self._names[channel], capture.time)

    def _is_wanted(self, channel: int, opened: OpenCapture, cut: Cut, *, is_owed: bool) -> bool:
        if not (is_wanted := is_owed or opened.plane is not None or self._is_ranked(channel, opened, cut)):
            opened.shift = None
        return is_wanted

    def _is_first(self, channel: int, opened: OpenCapture, cut: Cut) -> bool:
        """An event's figures reach beyond its slots, so two that are close may both find the same rise. Then only the
        more damaging is kept, under the id that has been written."""
        others = [each for each in self._latest.get(cut.row, ()) if each[0] is not opened]
        for other, extremes, damage in others if opened.is_plain and opened.plane is None else ():
            if other.plane is None or other.suspect or set(extremes).isdisjoint(cut.extremes):
                continue
            if cut.capture.damage <= damage:
                opened.shift = None
                return False
            if other.is_plain and other.resumes is None:
                opened.id, other.id, other.plane, other.shift = other.id, new_id(), None, None
                self._ranking.remove(self._names[channel], damage)
                break
        self._latest[cut.row] = [*others[-1:], (opened, cut.extremes, cut.capture.damage)]
        return True

    def _keep(
        self, channel: int, opened: OpenCapture, cut: Cut, *, is_owed: bool, with_neighbours: bool, ranks: bool
    ) -> None:
        name, capture = self._names[channel], cut.capture
        if capture.id != opened.id:
            capture = capture._replace(id=opened.id)
        opened.plane, allowance = cut.row - self._first.item(channel), self._allowance()
        if capture.continued or allowance.admits_own(capture, lambda: not self._ranking.rank(name, capture.damage)):
            capture = capture._replace(waveforms=(own := self._cutter.own_waveform(cut),))
            allowance.spent += len(own.times)  # at least: each takes over three bytes, but may be shared
            if with_neighbours and allowance.admits_neighbours(capture):
                capture = self._with_neighbours(channel, opened, capture, is_owed=is_owed)
        if ranks and not capture.continued and self._is_ranked(channel, opened, cut):
            self._ranking.add(name, capture.damage, capture.time)
            if self._audit.voids:
                self._ranking.leave_out(name, self._audit.voids)
        (captures := self._pending.changes.captures).append(capture)
        if len(captures) >= BACKLOG and len(captures).bit_count() <= 2:  # ever more rarely
            captures[:] = map(self._ranking.trimmed, captures)
        self._pending.state_changed = True

    def _allowance(self) -> Allowance:
        allowance = self._pending.allowance or Allowance()
        allowance.advance(self._pending.now())
        return allowance

    def _with_neighbours(self, channel: int, opened: OpenCapture, capture: Capture, *, is_owed: bool) -> Capture:
        is_rare = not opened.steady or len(self._names) <= SMALL_SOURCE
        if is_owed or (is_rare and self._ranking.rank(self._names[channel], capture.damage) < LISTED):
            (own,) = capture.waveforms
            capture = capture._replace(waveforms=(own, *self._cutter.neighbours(channel, own, opened.shift or 0.0)))
            if self._late and self._times.dated[0]:
                self._late.waiting.append(capture)
        return capture
