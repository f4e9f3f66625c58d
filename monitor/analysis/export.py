"""What a monitor's store holds of each channel, as rows."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from drivers.arrays import Floats
from drivers.text import suggest
from monitor import words
from monitor.analysis.sheets import ANGLES, MATRIX, Row, matrix_rows, sheet, text
from monitor.conditioning.rosettes import plane_name
from monitor.counting import DamageCounter, Figures, Tally
from monitor.counting.cycles import damage_of
from monitor.engine.held import saved_held
from monitor.engine.recorders.statistics import saved_fragment
from monitor.errors import UsageError
from monitor.history.assessment import Assessment, counter_on, plane_angles, tare_of
from monitor.history.audit import AuditTrail
from monitor.history.corrected import Corrected
from monitor.history.cycle_chunks import table_of
from monitor.history.cycle_table import NO_CYCLES, CycleTable
from monitor.history.records import Revision, Saved
from monitor.history.recount import is_taken_out, stress_factor
from monitor.settings.channel import ChannelSettings
from monitor.settings.load import Settings
from monitor.signals import SavedParts
from monitor.storage.database import Database, open_database
from monitor.storage.forecast import saved_open_period
from monitor.storage.statistics import Interval

HISTORY = "channel", "era", "start", "end", "measured_seconds", "damage", "low_mpa", "high_mpa", "state", "void"
SPECTRUM = "channel", "era", "kind", "range_mpa", "mean_mpa", "cycles", "damage"


@dataclass(frozen=True, slots=True)
class _Life:
    """One channel in one snapshot of the store."""

    channel: str
    name: str  # under which it is stored
    database: Database
    saved: Saved
    parts: SavedParts
    revisions: list[Revision]  # of the part that is now in place
    settings: ChannelSettings | None  # None once it has left the configuration

    @property
    def label(self) -> str:
        """A first plane is stored under its channel's own name."""
        is_plane = plane_angles(self.revisions[-1].assessed)
        return f"{self.name}@0" if is_plane and self.name == self.channel else self.name

    def counter(self) -> DamageCounter:
        return stored_counter(self.saved, self.parts, self.name, self.revisions[-1].assessed, self.settings)

    def damage(self) -> float:
        counters = self.parts.get("counters", self.name)
        return float(self.counter().damage + Figures(*counters["carried"]).damage + counters["initial_damage"])


def stored_counter(
    saved: Saved, parts: SavedParts, name: str, assessment: Assessment, settings: ChannelSettings | None
) -> DamageCounter:
    """The whole life that is stored under `name`, for its matrix."""
    stored = saved.past.get(name), saved.recent[name].tally
    tallies = [Tally.from_bytes(data) for data in stored if data]
    grid = tallies[0].grid
    followed = grid.anchor == 0 and math.frexp(grid.width)[0] == 0.5
    classes, span = grid.classes, None if followed else (grid.edge(0), grid.edge(grid.classes))
    if settings:
        classes, span = settings.classes, settings.span
    counter = counter_on(assessment, classes=classes, span=span)
    for tally in tallies:
        counter.absorb(tally)
    counter.feed(saved_held(parts.get("counters", name)))
    return counter


def export(settings: Settings, channels: Sequence[str], targets: Mapping[str, Path]) -> None:
    """`targets` are by the names of `SHEETS`. Without `channels`, all that the store knows."""
    folder = settings.monitor.state_dir
    with ExitStack() as sheets, open_database(folder) as database, database.snapshot():
        saved = database.load()
        if not saved.recent:
            raise UsageError(f"nothing has been saved in {folder} yet; start the monitor with `fatigue-monitor run`")
        for name in channels:
            if name not in saved.recent:
                raise UsageError(f"the store has no channel {name!r}; {suggest(name, saved.recent)}", "--channel")
        audit, parts = AuditTrail(saved.revisions, {}), SavedParts(saved.state["parts"])
        lives = [
            _Life(owner, name, database, saved, parts, audit.life(name), settings.channels.get(owner))
            for name in sorted(saved.recent)
            for owner in [owner_of(name, audit)]
            if not channels or {name, owner} & set(channels)
        ]
        described = any(each.description for each in settings.channels.values())  # last, so that no column moves
        for kind, path in targets.items():
            header, rows = SHEETS[kind]
            write = sheets.enter_context(sheet(path, [*header, "description"] if described else header))
            for life in lives:
                last = text(own) if (own := settings.description(life.channel)) else ""
                write(((*row, last) for row in rows(life)) if described else rows(life))


def owner_of(name: str, audit: AuditTrail) -> str:
    """The channel whose count is stored under `name`, which may be that of a plane."""
    channel, _, angle = name.rpartition("@")
    is_plane = plane_angles(audit.revision(name).assessed) and angle.isdigit() and audit.knows(channel)
    return channel if is_plane else name


def _matrix(life: _Life) -> Iterator[Row]:
    return matrix_rows(life.label, life.counter())


def _angles(life: _Life) -> Iterator[Row]:
    """The channel's first plane lists them all, in order. Those that a `reset` has left behind are not among them."""
    if life.name == life.channel:
        audit = AuditTrail(life.saved.revisions, {})
        for angle in plane_angles(life.revisions[-1].assessed):
            name = plane_name(life.channel, angle)
            yield text(life.channel), angle, replace(life, name=name, revisions=audit.life(name)).damage()


def _history(life: _Life) -> Iterator[Row]:
    name = text(life.label)
    for period in life.database.periods(life.name):
        state = "replaced" if period.revision < life.revisions[0].number else "void" if period.void else "counted"
        times = words.date(period.start), words.date(period.end), period.measured_seconds
        yield name, period.revision, *times, period.damage, period.low, period.high, state, period.void
    if last := saved_open_period(life.parts, life.name):
        times = words.date(last.start), words.date(last.end), last.measured_seconds
        yield (
            name,
            life.revisions[-1].number,
            *times,
            life.damage() - last.damage_before,
            last.low,
            last.high,
            "open",
            None,
        )


def _spectrum(life: _Life) -> Iterator[Row]:
    """The periods' own cycles, and those that close between periods. As in `recount`, a joined revision takes over
    the residue, and any other begins without one."""
    residue, stored = np.empty(0), _Counts(life)
    for revision, following in zip(life.revisions, [*life.revisions[1:], None], strict=True):
        counter = counter_on(revision.assessed, record=True)
        counter.feed(residue)
        closed, counts = NO_CYCLES, stored.of(revision)
        while batch := list(islice(counts, 100)):
            for reversals, _ in batch:
                counter.feed(reversals)
            closed = CycleTable.merge(closed, *(table for _, table in batch), CycleTable.of(counter.take_closed()))
        yield from _groups(life.label, revision, "closed", closed, counter, counter.gate)
        if following and following.link == "joined":
            growth = following.assessed["scf"] / revision.assessed["scf"]
            moved, stored.shift = (
                tare_of(revision.assessed) * growth - tare_of(following.assessed),
                stored.shift * growth,
            )
            if revision.assessed.get("tare") != following.assessed.get("tare"):
                moved, stored.shift = moved - stored.shift, 0.0
            residue = counter.tally().residue * growth + moved
        else:
            stored.shift = 0.0
            residue, swings = np.empty(0), np.column_stack([counter.residue[:-1], counter.residue[1:]])
            yield from _groups(
                life.label, revision, "rise", CycleTable.of(swings[swings[:, 0] < swings[:, 1]]), counter, 0
            )


class _Counts:
    """The residue and the closed cycles of each period, as they enter the total."""

    def __init__(self, life: _Life) -> None:
        self._life, self.shift = life, 0.0
        self._states = {each.id: each.state for each in life.database.suspects.of(life.channel)}

    def of(self, revision: Revision) -> Iterator[tuple[Floats, CycleTable]]:
        life, factor = self._life, stress_factor(revision)
        for period in life.database.periods(life.name, revision.number):
            if period.revision != revision.number:
                continue
            is_void = is_taken_out(period, self._states.get(period.suspect or ""))
            own = Corrected.of(period) if is_void else Corrected(period.tally, period.cycles)
            if not period.void:
                moved, table = self.shift - period.shift * factor, CycleTable.from_bytes(own.cycles)
                yield Tally.from_bytes(own.tally).residue * factor + moved, table.scaled(factor).shifted(moved)
            self.shift -= own.step * factor
        if revision is life.revisions[-1]:
            recent, held = life.saved.recent[life.name], saved_held(life.parts.get("counters", life.name))
            yield (
                np.append(Tally.from_bytes(recent.tally).residue, held) * factor,
                table_of(recent.chunks).scaled(factor),
            )


def _groups(
    name: str, revision: Revision, kind: str, table: CycleTable, counter: DamageCounter, gate: float
) -> Iterator[Row]:
    """The largest range first."""
    if not len(table.count):
        return
    counts, ranges, means = (column.reshape(len(table.count), -1) for column in table.cycles())
    if gate > revision.counted["gate"] * abs(stress_factor(revision)) * (1 + 1e-9):  # raised by `reassess`
        counts = counts * (ranges >= gate)
    columns = table.stress_range, table.mean, counts.sum(1), (counts * damage_of(counter, ranges, means)).sum(1)
    for row in sorted(np.column_stack(columns).tolist(), reverse=True):
        if row[2]:
            yield text(name), revision.number, kind, *row


def _statistics(life: _Life) -> Iterator[Row]:
    name, is_saved = text(life.label), life.name in life.parts.names("statistics")
    latest = saved_fragment(life.name, life.parts.get("statistics", life.name)) if is_saved else None
    for start, end, *figures in life.database.statistics.intervals(life.name, latest=latest):
        yield name, words.date(start), words.date(end), *figures


SHEETS: dict[str, tuple[Row, Callable[[_Life], Iterable[Row]]]] = {
    "matrix": (MATRIX, _matrix),
    "history": (HISTORY, _history),
    "spectrum": (SPECTRUM, _spectrum),
    "angles": (ANGLES, _angles),
    "statistics": (("channel", *Interval._fields), _statistics),
}
