"""Reading captures, for `captures`, `export`, the page and the report. Every figure is as now assessed."""

import heapq
import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from drivers.arrays import Floats
from drivers.text import suggest
from monitor.errors import UsageError
from monitor.history.assessment import counter_on
from monitor.history.audit import AuditTrail
from monitor.history.captures import LISTED, range_and_damage
from monitor.history.records import Suspect
from monitor.history.recount import stress_factor
from monitor.storage.capture_table import state_of
from monitor.storage.database import Database
from monitor.words import finite

NOISE = 0.02  # of the worst event's range. On a curve without a cut-off, noise would fill a short list
_COLUMNS = (
    'id, channel, plane, era, time, start, "end", stress_range, damage, suspect, alarms, reason,'
    " EXISTS (SELECT 1 FROM waveforms WHERE capture = id AND is_own)"
)


class Entry(NamedTuple):
    """One capture, without its waveforms."""

    id: str
    channel: str
    time: float  # of the event's extreme, or of a suspect's first sample
    stress_range: float  # MPa
    damage: float  # of the event's own cycles; NaN if a suspect's waveform was never kept
    suspect: str | None  # its kind
    state: str  # "counted", "confirmed", "void" or "replaced"; a suspect may also be "undecided" or "withdrawn"
    reason: str | None  # for the decision
    start: float  # of the event; its waveform reaches further
    end: float
    plane: str  # differs from `channel` only for a rosette or a ring
    alarms: list[str]
    rank: int | None  # from 1, if it is among the channel's worst events
    replaced: bool  # it is of a part that a reset has replaced
    has_waveform: bool
    events: int = 1  # of the glitches that a suspect stands for
    alias: str | None = None  # another id that it goes by
    part_of: str | None = None  # the suspect with which it is decided, where that is an earlier one

    def to_json(self) -> dict[str, Any]:
        return self._asdict() | {"stress_range": finite(self.stress_range), "damage": finite(self.damage)}


class Samples(NamedTuple):
    """The waveform of one channel in a capture."""

    channel: str
    plane: str
    times: Floats  # seconds since 1970
    stress: Floats  # MPa, to the seven digits that are stored


class Captures:
    """Those of a store. Use it within one `database.snapshot()`."""

    def __init__(self, database: Database) -> None:
        self._run, self._table = database.sql.execute, database.captures
        self._audit = AuditTrail(database.revisions(), database.state().get("audit", {}))
        self._suspects = database.suspects
        self._ranks: dict[str, dict[str, int]] = {}

    def entries(self, channel: str | None = None, most: int | None = None) -> list[Entry]:
        """The worst events, the suspects and the alarms, the latest first. `most` limits each of the last two to
        the latest, but never hides the largest undecided suspects. An event that was voided stays listed."""
        if channel is not None and not self._audit.knows(channel):
            known = sorted({plane for plane, _ in self._audit.assessments()})
            raise UsageError(f"the store has no channel {channel!r}; {suggest(channel, known)}", "--channel")
        names = self._table.channels() if channel is None else [channel]
        found = [each for name in names for each in self.worst(name)]
        for kind in "alarms", "reason":
            where = f"{kind} IS NOT NULL AND (?1 IS NULL OR channel = ?1) ORDER BY time DESC LIMIT ?2"
            found += self._select(where, channel, most or -1)
        found += self.suspects(channel, most)
        undecided = (each for each in self._suspects.of(channel) if each.state == "undecided")
        found += map(self._of_suspect, heapq.nlargest(LISTED, undecided, key=lambda each: each.stress_range))
        for void in self._audit.voids:
            if void.capture and not void.undone and channel in (None, void.channel):
                found += self._select("id = ?", void.capture)
        return sorted({each.id: each for each in found}.values(), key=lambda each: -each.time)

    def worst(self, channel: str) -> list[Entry]:
        """The most damaging events that are in the channel's total, the worst first."""
        return [self.find(capture) for capture in self._ranks_of(channel)]

    def suspects(self, channel: str | None = None, most: int | None = None) -> list[Entry]:
        """In order of time, with those whose waveform is gone. `most` limits them to the latest."""
        return [self._of_suspect(each) for each in self._suspects.of(channel)[-(most or 0) :]]

    def find(self, capture: str) -> Entry:
        """By its id or its alias. Raises UsageError if there is none."""
        if suspect := self._suspects.get(capture):
            return self._of_suspect(suspect)
        for entry in self._select("id = ?", capture):
            return entry
        raise UsageError(f"there is no capture {capture!r}; `fatigue-monitor captures` lists them", "--capture")

    def waveforms(self, capture: str) -> list[Samples]:
        """The channel's own, and then its neighbours'. Empty if they have gone to keep the budget."""
        found, entry = [], self.find(capture)
        for each in self._table.waveforms(entry.alias or entry.id):
            factor = stress_factor(self._audit.revision(each.plane, each.revision))
            found.append(Samples(each.channel, each.plane, each.times, _rounded(each.stress.astype(float) * factor)))
        return found

    def _ranks_of(self, channel: str) -> dict[str, int]:
        if channel not in self._ranks:
            worst = self._table.worst(channel, self._audit, LISTED)
            largest = next((row[3] for row in worst if not self._suspects.get(row[0])), 0.0)
            listed = [row[0] for row in worst if row[3] >= NOISE * largest]
            self._ranks[channel] = {capture: rank for rank, capture in enumerate(listed, 1)}
        return self._ranks[channel]

    def _select(self, where: str, *values: object) -> Iterator[Entry]:
        """A later glitch under the id of an earlier one has a capture of its own only if it raised an alarm."""
        for entry, suspect_id in self._rows(where, *values):
            if not (suspect := self._suspects.get(suspect_id) if suspect_id else None):
                yield entry
            elif entry.id in ((whole := self._of_suspect(suspect)).id, whole.alias):
                yield whole
            else:
                yield entry._replace(suspect=whole.suspect, state=whole.state, reason=whole.reason, part_of=whole.id)

    def _rows(self, where: str, *values: object) -> Iterator[tuple[Entry, str | None]]:
        for row in self._run(f"SELECT {_COLUMNS} FROM captures WHERE {where}", values).fetchall():
            capture, channel, plane, era, time, start, end, stress_range, damage, suspect, alarms, reason, kept = row
            state = state_of(self._audit, channel, plane, era, time)
            decided = "confirmed" if reason and state == "counted" else state
            entry = Entry(
                *(capture, channel, time, stress_range, damage, None, decided, reason, start, end, plane),
                alarms=json.loads(alarms or "[]"),
                rank=self._ranks_of(channel).get(capture),
                replaced=state == "replaced",
                has_waveform=bool(kept),
            )
            yield entry, suspect

    def _of_suspect(self, suspect: Suspect) -> Entry:
        name, time = suspect.channel, suspect.time
        state = state_of(self._audit, name, name, suspect.revision, time)
        bare = Entry(suspect.id, name, time, 0.0, math.nan, None, "", None, time, time, name, [], None, False, False)
        entry, _ = next(self._rows("suspect = ? ORDER BY rowid LIMIT 1", suspect.id), (bare, None))
        revision = self._audit.revision(name, suspect.revision)
        stress_range = suspect.stress_range * abs(stress_factor(revision))
        if suspect.events > 1:  # its capture is of the first, which may be harmless beside the largest
            _, largest = range_and_damage(np.array([0, stress_range]), counter_on(revision.assessed), suspect=True)
            entry = entry._replace(damage=max(largest, entry.damage))
        return entry._replace(
            id=suspect.id,
            alias=None if entry.id == suspect.id else entry.id,
            time=time,
            start=time,
            end=suspect.end,
            stress_range=stress_range,
            suspect=suspect.kind,
            state="void" if state == "void" else suspect.state,
            reason=suspect.reason,
            replaced=state == "replaced",
            events=suspect.events,
        )


def keep_budget(database: Database, budget: int) -> int:
    """Returns the bytes of waveforms that are left. It makes some room, so that it is not needed again at once."""
    with database.sql:
        if (size := database.captures.size()) <= budget:
            return size
        audit = AuditTrail(database.revisions(), database.state().get("audit", {}))
        database.captures.trim(size - budget * 9 // 10, audit)
        return database.captures.size()


def _rounded(stress: Floats) -> Floats:
    """So that 12.3 is not shown as 12.300000190734863."""
    scale = 10.0 ** (6 - np.floor(np.log10(np.maximum(np.abs(stress), 1e-9))))
    rounded: Floats = np.where(scale >= 1, np.round(stress * scale) / scale, stress)
    return rounded
