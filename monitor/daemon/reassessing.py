"""Reassessing the latest part of a life from its kept samples. In the store's thread.

find each period's samples ─ condition them anew, if that has changed ─ count them into new periods
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, count, groupby, pairwise

from monitor import words
from monitor.conditioning.calibration import ChannelSpec
from monitor.daemon.recounting import Plan
from monitor.engine.group import spec_of
from monitor.errors import UsageError
from monitor.history import revisions
from monitor.history.assessment import DAMAGE_KEYS, RING, SCALING, Assessment, assessment_of, differences
from monitor.history.locating import Cursor, Located, locate, scale_of
from monitor.history.merging import STATISTICS_SECONDS
from monitor.history.reconditioning import Action, Reconditioner
from monitor.history.records import Outdated, Period, Revision
from monitor.history.sample_recount import PlaneRecount
from monitor.history.samples import Labels
from monitor.storage.database import Database
from monitor.storage.sample_frames import pack_specs, pack_state
from monitor.storage.sample_reader import SampleReader

RECONDITIONED = RING | {"zero", "weights", "lowpass", "highpass", "temperature", "bridge", "nonlinearity"}
"""The keys whose change the kept readings can follow."""


@dataclass
class _Plane:
    """One plane's past, as it is stored."""

    name: str
    life: list[Revision]
    assessment: Assessment  # the new one
    periods: list[Period]  # without their counts
    found: list[Located]  # the latest of them, as far back as all their samples are kept

    @property
    def older(self) -> list[Period]:
        return self.periods[: len(self.periods) - len(self.found)]

    @property
    def tared(self) -> list[list[Revision]]:
        """The revisions from the first recounted period on, grouped by their tare."""
        later = (each for each in self.life if each.number >= self.found[0].period.revision)
        return [list(own) for _, own in groupby(later, lambda each: each.assessed.get("tare"))]


class Reassessment:
    """That of one channel. It fills in the plan, whose revisions are at first the present ones."""

    def __init__(self, plan: Plan, database: Database, now: float) -> None:
        self._plan, self._database, self._now, self._name = plan, database, now, plan.channel.name
        self._reader, self._spec = (
            SampleReader(database, self._name),
            spec_of(self._name, plan.channel.settings.planes()),
        )
        self._sections = self._reader.sections()
        self._planes = [self._locate(*each) for each in enumerate(plan.revisions)]
        common = set.intersection(*({each.first for each in plane.found} for plane in self._planes))
        for plane in self._planes:
            plane.found = [each for each in plane.found if each.first >= min(common, default=math.inf)]
        changed = {key for plane in self._planes for key in differences(plane.life[-1].assessed, plane.assessment)}
        self._changed = changed - DAMAGE_KEYS - {"mpa_per_unit"}  # a gauge may have no weight on the first plane
        self._tare_dropped, self._unreadable = False, self._reader.unreadable // len(self._planes)  # in one pass
        self._reader.unreadable = 0

    def plan(self) -> None:
        """Raises UsageError if neither the samples nor the stored cycles can give the answer."""
        first = self._planes[0]
        if not first.found or self._changed - RECONDITIONED:
            for plane in self._planes:
                plane.found = []
                self._plan.revisions[plane.name] = revisions.reassessed(plane.life, plane.assessment, self._now)
        elif self._changed:
            self._recondition()
        else:
            self._recount()

    def summary(self) -> str:
        """Once the plan has been recounted."""
        plane = max(self._planes, key=lambda each: self._plan.recounts[each.name].damage)
        if not (seconds := _seconds(each.period for each in plane.found)):
            return "none of the life was recounted from samples, and 100% was estimated from its stored cycles"
        dropped = "; its tare is older than the samples, and was dropped" * self._tare_dropped
        if not (older := _seconds(plane.older)):
            return f"100% of the life was recounted from its samples, and none was estimated{dropped}"
        result, since = self._plan.recounts[plane.name], words.date(plane.found[0].period.start)
        before = math.fsum(each.period.damage for each in plane.found if not each.period.void)
        after = math.fsum(damage for id, damage in result.added.items() if id < 0)
        share = int(1000 * seconds / (seconds + older)) / 10
        text = (
            f"{share:g}% of the measured life was recounted from its samples, from {since} on, where the damage went "
            f"from {before:.6g} to {after:.6g}; the other {100 - share:.4g}% was estimated from its stored cycles"
        )
        if kept := sorted(self._changed - SCALING):
            text += f", and keeps its old {', '.join(kept)}"
            if before and after:
                total = after + math.fsum(each.damage for each in plane.older if not each.void) * after / before
                text += f" (had it changed in the same ratio, the damage would be {total:.3g})"
        return text + dropped

    def _locate(self, row: int, name: str) -> _Plane:
        life, database = self._plan.revisions[name], self._database
        periods = list(database.periods(name, life[0].number, counts=False))
        since, calibrated = min((each.start for each in self._sections), default=math.inf), revisions.calibrated(life)
        lost = [at for at, each in enumerate(periods, 1) if each.end < since or each.revision < calibrated.number]
        stored = (database.period(each.id or 0) for each in periods[max(lost, default=0) :])
        cursor = Cursor(self._reader.replay(self._sections), row, database.revisions(self._name))
        found: list[Located] = []
        for each in locate(stored, cursor, {revision.number: revision.counted for revision in life}):
            if each:
                found.append(each._replace(period=each.period._replace(tally=b"", cycles=b"", corrected=b"")))
            else:
                found.clear()
        return _Plane(name, life, assessment_of(self._plan.channel.planes[name]), periods, found)

    def _recount(self) -> None:
        """The stress is what it was, but for a factor."""
        scales = {each.number: scale_of(each.counted) for each in self._database.revisions(self._name)}
        counts = [self._counter(plane, reconditioned=False) for plane in self._planes]
        for stress in self._reader.replay(self._sections):
            for row, (plane, counted) in enumerate(zip(self._planes, counts, strict=True)):
                numbers, factor = stress.labels.numbers, scale_of(plane.assessment) / scales[stress.revision]
                if (own := (plane.found[0].first <= numbers) & (numbers <= plane.found[-1].last)).any():
                    labels = Labels(*(each[own] for each in stress.labels))
                    counted.feed(stress.values[row, own] * factor, stress.unfiltered[row, own] * factor, labels)
        self._finish(counts, [[own[0].assessed.get("tare") for own in plane.tared] for plane in self._planes])

    def _recondition(self) -> None:
        first, actions = self._planes[0], self._actions()
        self._require_readings()
        old_tares = [plane.tared[0][0].assessed.get("tare", 0.0) for plane in self._planes]
        self._tare_dropped = any(old_tares) and bool(self._changed - {"lowpass", "nonlinearity"})
        tares = [0.0] * len(old_tares) if self._tare_dropped else old_tares
        conditioner = Reconditioner(self._name, self._spec, first.life[-1].number + 1, tares)
        counts = [self._counter(plane, reconditioned=True) for plane in self._planes]
        stresses = conditioner.run(self._reader.steps(self._sections), int(first.found[0].first), actions)
        for stress, following in pairwise(chain(stresses, [None])):
            assert stress
            for row, counted in enumerate(counts):
                if stress.anew:
                    counted.on_filter_start(stress.labels.numbers.item(0))
                after = following.unfiltered.item(row, 0) if following else math.nan
                counted.feed(stress.values[row], stress.unfiltered[row], stress.labels, after)
        while len(conditioner.tares) < len(first.tared):
            conditioner.tare()
        self._finish(counts, [[tare or None for tare in own] for own in zip(*conditioner.tares, strict=True)])
        specs = pack_specs({self._name: self._spec})
        self._plan.conditioning = conditioner.checkpoint()
        self._plan.rewrite.checkpoints = [
            (section, self._name, offset, specs, pack_state(checkpoint))
            for section, offset, checkpoint in conditioner.revised
        ]
        for plane, counted in zip(self._planes, counts, strict=True):
            self._replace_statistics(plane, counted)

    def _require_readings(self) -> None:
        def has_thermometer(spec: ChannelSpec) -> bool:
            return bool(spec.derived and spec.derived.thermal)

        since = self._planes[0].found[0].period.start
        for spec in {row.layout: self._reader.spec(row) for row in self._sections if row.end >= since}.values():
            if len(spec.gauges) != len(self._spec.gauges):
                raise UsageError("the kept samples are of another number of gauges; use `carry-on`")
            if has_thermometer(self._spec) and not has_thermometer(spec):
                raise UsageError("no temperatures were kept with the past samples; use `carry-on`")

    def _actions(self) -> dict[int, list[Action]]:
        """By the number of the reading that follows."""
        plane, actions = self._planes[0], defaultdict[int, list[Action]](list)
        for own in plane.tared[1:]:
            if later := next((each for each in plane.found if each.period.revision >= own[0].number), None):
                actions[int(later.first)].append("tare")
        after: Action | None = None
        for is_void, group in groupby(plane.found, lambda each: bool(each.period.void)):
            own_periods = list(group)
            actions[int(own_periods[0].first)] += ["void"] if is_void else [after] if after else []
            has_step = any(glitch.step for each in own_periods for glitch in each.glitches)
            after = "after step" if has_step else "after void"
        if self._spec.derived and "highpass" in self._spec.derived.cutoffs:  # such a glitch may end at another level
            for glitch in (glitch for each in plane.found if not each.period.void for glitch in each.glitches):
                actions[int(glitch.first)] += ["after step"] * (glitch.after_gap and not glitch.step)
        return {number: own for number, own in actions.items() if own}

    def _counter(self, plane: _Plane, *, reconditioned: bool) -> PlaneRecount:
        numbers = {each.number: plane.life[-1].number + at for at, own in enumerate(plane.tared, 1) for each in own}
        factors = {each.number: scale_of(plane.assessment) / scale_of(each.counted) for each in plane.life}
        found = []
        for each in plane.found:
            factor, period = factors[each.period.revision], each.period
            period = period._replace(
                revision=numbers[period.revision], shift=period.shift * factor * (not reconditioned)
            )
            glitches = [
                glitch._replace(
                    step=glitch.step and (None if "weights" in self._changed else glitch.step * factor),
                    after_gap=glitch.after_gap and not reconditioned,  # see `on_filter_start`
                )
                for glitch in each.glitches
            ]
            found.append(
                each._replace(
                    period=period, glitches=glitches, gap_jump=each.gap_jump * factor, width=each.width * abs(factor)
                )
            )
        cutoffs = self._spec.derived.cutoffs if self._spec.derived else {}
        settings = self._plan.channel.planes[plane.name]
        void = {each.id for each in self._database.suspects.of(self._name) if each.state == "void"}
        return PlaneRecount(found, plane.assessment, settings, cutoffs, void, reconditioned=reconditioned)

    def _finish(self, counts: Sequence[PlaneRecount], tares: Sequence[Sequence[float | None]]) -> None:
        if self._reader.unreadable > self._unreadable:
            raise UsageError("some kept samples could not be read a second time; check the disk, and try again")
        ids = count(-1, -1)
        for plane, counted, own in zip(self._planes, counts, tares, strict=True):
            counted.finish()
            if not any(counted.periods.values()):
                raise UsageError("every kept reading would be rejected; check `zero` and `valid`")
            self._plan.replaced |= {
                id: [each._replace(id=next(ids)) for each in periods] for id, periods in counted.periods.items()
            }
            starts = [plane.found[0].period.start, *(each[0].start for each in plane.tared[1:])]
            older = {each.revision for each in plane.older}
            self._plan.revisions[plane.name] = revisions.recounted(
                plane.life, plane.assessment, older, list(zip(starts, own, strict=True))
            )

    def _replace_statistics(self, plane: _Plane, counted: PlaneRecount) -> None:
        """An interval that also has older samples keeps its row."""
        eras = range(revisions.calibrated(plane.life).number, plane.life[-1].number + 1)
        first = min(each.interval for each in counted.fragments)
        first += any(each.revision in eras and each.end // STATISTICS_SECONDS == first for each in plane.older)
        self._plan.rewrite.outdated.append(Outdated(plane.name, first, eras))
        self._plan.rewrite.fragments += [each for each in counted.fragments if each.interval >= first]


def _seconds(periods: Iterable[Period]) -> float:
    """A period without a rate counts for a little."""
    return math.fsum(period.measured_seconds or 1e-9 for period in periods if not period.void)
