"""One channel of a running monitor, for the work that is done a channel at a time: the page, and commands."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from monitor.counting import DamageCounter
from monitor.counting.cells import finer
from monitor.engine.backfill import Backfilled
from monitor.engine.clock import Moment
from monitor.engine.live import LiveGroup
from monitor.engine.recorders.trace import Trace
from monitor.engine.screened import limits_of
from monitor.history.assessment import DAMAGE_KEYS, assessment_of, damage_settings, differences, tare_of
from monitor.history.audit import AuditTrail
from monitor.history.records import Period, PresentState, Revision, Suspect
from monitor.history.recount import Recount, enter
from monitor.history.revisions import tared
from monitor.history.samples import Checkpoint, Note
from monitor.settings.live_channel import LiveChannelSettings
from monitor.signals import SavedParts
from monitor.signals.stamps import END
from monitor.words import finite

if TYPE_CHECKING:
    from monitor.spectral import Psd


class NewHistory(NamedTuple):
    """A recount of a plane's closed periods, and the revisions that it was made on."""

    revisions: list[Revision]
    recount: Recount


def as_counted(settings: LiveChannelSettings, revision: Revision) -> LiveChannelSettings:
    """A changed curve or gate does not apply until the user has said what becomes of the old total."""
    return settings.model_copy(update=damage_settings(revision.assessed))


class Channel:
    """A view of one channel's rows in its group. Its figures are those of its most damaged plane."""

    def __init__(self, live: LiveGroup, number: int, settings: LiveChannelSettings, audit: AuditTrail) -> None:
        self.name, self.settings = live.names[number], settings
        self._live, self._group, self._counters, self._audit = live, live.group, live.group.counters, audit
        self._number, self._numbers = number, np.array([number])
        self._rows = {self._counters.names[row]: row for row in self._group.planes.of(number)}
        self.planes = dict(zip(self._rows, settings.planes().values(), strict=True))
        """Their configured settings, by the names under which they are stored. The first has the channel's."""

    @property
    def _critical(self) -> int:
        return max(self._rows.values(), key=self._counters.damage.item)

    @property
    def damage(self) -> float:
        return self._counters.damage.item(self._critical)

    @property
    def measured_seconds(self) -> float:
        return self._counters.measured_seconds.item(self._rows[self.name])

    @property
    def sample_time(self) -> float | None:
        """The date of its latest live sample."""
        return finite(self._group.stamps.item(self._number, END))

    @property
    def arrival_time(self) -> float | None:
        """The same, where that is the date of its arrival."""
        return None if self._group.sender_date(self._number) else self.sample_time

    @property
    def has_counted(self) -> bool:
        return bool(self._counters.figures(self._rows[self.name]).samples)

    @property
    def changed_settings(self) -> str:
        """How the configuration differs from the settings that the total rests on; empty if it does not."""
        changes = (self._audit.change(name, assessment_of(plane)) for name, plane in self.planes.items())
        return next(filter(None, changes), "")

    def lifetime(self) -> DamageCounter:
        return self._counters.lifetime(self._critical)

    def shown_count(self) -> tuple[DamageCounter, bool]:
        """A copy of the count to draw, and whether it is without the undecided suspects."""
        whole, clean = self.lifetime(), self._counters.clean.get(self._critical)
        fine = finer(whole, clean.past if clean else None)
        return (copy.copy(fine), True) if fine else (whole, False)

    def psd(self) -> "Psd | None":
        """None without `spectral`, or with too little signal."""
        return self._live.spectra.psd(self._critical)

    def trace(self) -> Trace:
        assert self._live.traces  # a monitor with a page keeps them
        return self._live.traces.trace(self._critical)

    def present_state(self, now: float) -> PresentState:
        unmeasured = self._group.span_seconds.item(self._number) - self.measured_seconds
        life, period = (
            self._audit.life(self._counters.names[self._critical]),
            self._live.periods.open_period(self._critical),
        )
        damage = self.damage if math.isfinite(self.damage) else math.inf
        return PresentState(life, now, damage, self.settings.allowable, unmeasured, period)

    def evaluate_outlook(self, figures: Mapping[str, Any], seconds: float) -> None:
        self._live.alarms.evaluate_outlook(self._number, figures, seconds)

    def running_mean(self, *, saved_will_do: bool) -> float | None:
        """The running mean in MPa, which a tare would make zero. None if the channel is not measuring."""
        tare, row = self._group.conditioner.tare, self._critical
        if self._live.silence.silent[self._number] or not (saved_will_do or tare.has_samples(row)):
            return None
        level = tare.running_mean(row) * self._counters.settings[row].mpa_per_unit - tare.offset.item(row)
        level += self._counters.shift.item(row)
        return None if math.isnan(level) else level

    def open_period(self) -> Period | None:
        """Of the first plane, without its counts."""
        return self._live.periods.preview(self._rows[self.name])

    def close_period(self, *, at_once: bool = True) -> None:
        """Without `at_once`, not before its last samples have had their verdict."""
        for row in self._rows.values():
            self._live.periods.close(row, at_once=at_once)

    def close_judged(self) -> None:
        """All but the samples that await a verdict."""
        for row in self._rows.values():
            self._live.periods.close_judged(row)
            self._live.statistics.close(row)

    @property
    def is_shifted(self) -> bool:
        """By a step that is void."""
        return bool(self._counters.shift[list(self._rows.values())].any())

    def on_decided(self, suspects: Sequence[str], undecided: Iterable[Suspect]) -> None:
        self._group.screened.register.forget(suspects)
        self._live.captures.largest_suspect.pop(self._number, None)
        if largest := max(((each.stress_range, each.id) for each in undecided), default=None):
            self._live.captures.largest_suspect[self._number] = largest

    def end_period(self) -> None:
        """The next live sample does not follow the last, so those that are held back are counted now."""
        self._live.samples.note(Note("end", [self._number]))
        self._group.finish(self._numbers)
        self._group.interrupt(self._numbers)
        self.close_period()

    def drop_held_readings(self) -> None:
        """Those that wait in the despiker, if they are all that has come since the last period was closed."""
        if not self._live.periods.open_period(self._rows[self.name]):
            self._group.conditioner.drop_held(self._number)

    def tared(self, now: float) -> dict[str, NewHistory]:
        """A tare opens a revision, into which the open ranges move with the signal."""
        self.close_period()
        histories = {}
        for name, row in self._rows.items():
            life, count = self._audit.life(name), self._counters.closed_history(row)
            revision = tared(life, self._group.conditioner.tare.running_mean(row), now)
            enter(count, life[-1], revision, self._counters.settings[row])
            histories[name] = NewHistory([*life, revision], count)
        return histories

    def resume(self, checkpoint: Checkpoint) -> None:
        """Go on from the conditioning that a recount has ended with."""
        self._group.conditioner.forget_readings(self._number, recalibrated=True)
        SavedParts(checkpoint.parts).move_into(self._group.conditioner.gauge_parts)
        for name, row in self._rows.items():
            self._group.screen.reset(row, limits_of(self.planes[name]))

    def on_backfilled(self, result: Backfilled) -> None:
        """Periods have been added to its past."""
        group, number = self._group, self._number
        group.conditioner.rejected[number] += result.rejected
        group.conditioner.spikes[number] += result.spikes
        if result.samples:
            last = float(np.fmax(result.last, group.stamps[number, END]))
            group.extend_dates(self._numbers, result.first, last, dated=result.dated)

    def replace_history(self, histories: Mapping[str, NewHistory], moment: Moment, *, corrected: bool) -> bool:
        """By plane. What has been counted since the recount, in the open period, stays. Says whether the channel
        now has another calibration."""
        before, revisions = self._audit.life(self.name), histories[self.name].revisions
        new_part, latest = revisions[0].number > before[0].number, revisions[-1]
        changed = set(differences(before[-1].assessed, latest.assessed))
        restarts = latest.number > before[-1].number and latest.link != "joined"
        recalibrated = restarts and bool(changed - DAMAGE_KEYS)
        if restarts:
            self._group.conditioner.forget_readings(self._number, recalibrated=recalibrated)
        if new_part or latest.assessed.get("tare") != before[-1].assessed.get("tare"):
            self._group.conditioner.accept_levels(self._number)
        for name, (revisions, recount) in histories.items():
            row, settings = self._rows[name], as_counted(self.planes[name], revisions[-1])
            self._audit.put(revisions)
            self._group.conditioner.tare.set(row, tare_of(revisions[-1].assessed))
            self._group.screen.set_tare(row, tare_of(revisions[-1].assessed))
            if (restarts or changed & {"scf", "mpa_per_unit"}) and row not in self._group.screen.held:
                self._group.screen.reset(row, limits_of(settings))
            self._counters.replace_history(row, recount, settings, self._audit.initial_damage(name))
            self._live.periods.save_past(row)
            for recorder in self._group.recorders.values() if corrected else ():
                recorder.on_correction(row, new_settings=new_part or bool(changed))
        if new_part:
            self._group.start_new_part(self._number)
            self._live.silence.account(self._numbers, moment)
        self._live.alarms.evaluate_figures(self._numbers, np.zeros(1))
        return recalibrated
