"""Writing captures, and keeping their waveforms within the budget. `captures` reads them."""

import json
import sqlite3
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import astuple
from itertools import islice
from math import inf
from time import time as wall_time

import numpy as np

from drivers.arrays import Floats
from monitor.history.assessment import Assessment, alike, counter_on
from monitor.history.audit import AuditTrail
from monitor.history.captures import LISTED, RANKED, Allowance, Capture, Waveform, range_and_damage
from monitor.history.records import Changes, Revision
from monitor.history.recount import stress_factor
from monitor.storage.excerpts import Excerpts, Latest, excerpts_in

LATEST_ALARMS = 3  # of one name on one channel, which with its first are not "repeated"
ROW_BYTES = 60  # of a waveform, besides its parts


def state_of(audit: AuditTrail, channel: str, plane: str, revision: int, time: float) -> str:
    """By where the event lies in the life, whatever has been decided about the event itself."""
    if audit.knows(plane) and revision < audit.life(plane)[0].number:
        return "replaced"
    voids = (void for void in audit.voids if void.channel == channel and not (void.undone or void.suspects))
    return "void" if any(void.start <= time <= void.end for void in voids) else "counted"


class CaptureTable:
    """Works within its caller's transaction. To write the same captures twice does no harm."""

    def __init__(self, sql: sqlite3.Connection, latest: Latest) -> None:
        self._run, self._excerpts = sql.execute, Excerpts(sql, latest)

    def commit(self, changes: Changes) -> None:
        """After the revisions."""
        eras = self._put_within_limit(changes.captures) if changes.captures else set()
        if changes.imported:
            eras |= self.put(changes.imported.captures())
        for capture, reason in changes.confirmed.items():
            self._run("UPDATE captures SET reason = ? WHERE id = ?", (reason, capture))
        reassessed = {era for era in eras if not alike((each := self._revision(*era)).assessed, each.counted)}
        for era in reassessed | {revision[:2] for revision in changes.revisions}:
            self._reassess(*era)

    def allowance(self) -> Allowance:
        """As of now."""
        allowance = Allowance(*self._run("SELECT * FROM capture_rate").fetchone() or ())
        allowance.advance(wall_time())
        return allowance

    def _put_within_limit(self, captures: list[Capture]) -> set[tuple[str, int]]:
        before = (allowance := self.allowance()).spent
        eras = self.put(captures, allowance)
        if (
            allowance.spent > before
            or self._run("SELECT 1 FROM capture_rate WHERE time > ?", [allowance.date]).fetchone()
        ):
            self._run("REPLACE INTO capture_rate (rowid, spent, time) VALUES (1, ?, ?)", astuple(allowance))
        return eras

    def put(self, captures: Iterable[Capture], allowance: Allowance | None = None) -> set[tuple[str, int]]:
        """Returns the planes and revisions that have gained some. A row is written whatever the allowance."""
        eras = set()
        for capture in captures:
            own = capture.waveforms[0]
            if capture.continued and len(own.times):
                capture = self._joined(capture)
            self._run(
                "INSERT INTO captures VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, NULL, NULL, ?12)"
                ' ON CONFLICT DO UPDATE SET time = ?5, start = ?6, "end" = ?7, stress_range = ?8, damage = ?9,'
                " suspect = ?10, alarms = ?11, basis = NULL",
                (
                    *(capture.id, own.channel, own.plane, own.revision, *capture[1:7]),
                    json.dumps(capture.alarms) if capture.alarms else None,
                    capture.beneath,
                ),
            )
            if len(own.times):
                self._put_waveforms(capture, allowance or Allowance(-inf))
            eras.add((own.plane, own.revision))
        return eras

    def _put_waveforms(self, capture: Capture, allowance: Allowance) -> None:
        if not allowance.admits_own(capture, lambda: self._is_worst(capture)):
            return
        for number, each in enumerate(capture.waveforms):
            if number and not allowance.admits_neighbours(capture):
                return
            before, parts = self._excerpts.written, self._excerpts.put(each)
            values = capture.id, *each[:3], number == 0, parts
            self._run("REPLACE INTO waveforms VALUES (?, ?, ?, ?, ?, ?)", values)
            allowance.spent += self._excerpts.written - before + len(parts) + ROW_BYTES

    def _is_worst(self, capture: Capture) -> bool:
        query = "SELECT 1 FROM captures WHERE channel = ? AND damage > ? AND suspect IS NULL"
        return not self._run(f"{query} LIMIT 1", (capture.waveforms[0].channel, capture.damage)).fetchone()

    def all(self) -> Iterator[Capture]:
        """Those of an import's scratch store."""
        query = 'SELECT id, time, start, "end", stress_range, damage, suspect, beneath FROM captures ORDER BY rowid'
        return (Capture._make([*row[:7], (), self.waveforms(row[0]), False, row[7]]) for row in self._run(query))

    def waveforms(self, capture: str) -> tuple[Waveform, ...]:
        """As they were counted, the channel's own first."""
        query = "SELECT channel, plane, era, parts FROM waveforms WHERE capture = ? ORDER BY is_own DESC, rowid"
        return tuple(
            Waveform._make([*row[:3], *self._excerpts.get(row[3]), 0.0]) for row in self._run(query, [capture])
        )

    def worst(self, channel: str, audit: AuditTrail, most: int) -> list[tuple[str, float, float, float]]:
        """The id, damage, time and range of the worst events that are in the channel's total, and are load."""
        rows = self._run(
            "SELECT c.id, damage, c.time, c.stress_range, plane, c.era"
            " FROM captures c LEFT JOIN suspects s ON s.id = coalesce(suspect, beneath)"
            " WHERE c.channel = ? AND damage > 0 AND CASE WHEN beneath IS NOT NULL THEN state = 'void'"
            " ELSE suspect IS NULL OR state IN ('confirmed', 'withdrawn') END ORDER BY damage DESC",
            [channel],
        )
        counted = (row[:4] for row in rows if state_of(audit, channel, row[4], row[5], row[2]) == "counted")
        found = list(islice(counted, most))
        rows.close()
        return found

    def ranked(self, audit: AuditTrail) -> dict[str, Floats]:
        """By channel, the damage and time of its worst events."""
        found = {channel: self.worst(channel, audit, 2 * RANKED) for channel in self.channels()}
        return {channel: np.array([row[1:3] for row in rows]) for channel, rows in found.items() if rows}

    def channels(self) -> list[str]:
        return [channel for (channel,) in self._run("SELECT DISTINCT channel FROM captures")]

    def size(self) -> int:
        rows = f"SELECT total(length(parts) + {ROW_BYTES}) FROM waveforms"
        return int(self._run(f"SELECT total(length(samples)) + ({rows}) FROM excerpts").fetchone()[0])

    def trim(self, excess: int, audit: AuditTrail) -> None:
        """Delete that many bytes of waveforms, the least valuable first. An event that is no alarm and no suspect,
        and is not in the reserve, goes with its waveform."""
        ranks = {
            row[0]: rank
            for channel in self.channels()
            for rank, row in enumerate(self.worst(channel, audit, 10 * RANKED))
        }
        notable, order = self._notable_alarms(), []
        undecided = {suspect for (suspect,) in self._run("SELECT id FROM suspects WHERE state = 'undecided'")}
        query = (
            "SELECT w.rowid, parts, is_own, id, suspect, alarms, time FROM waveforms w JOIN captures ON id = capture"
        )
        uses = Counter[int]()
        for number, parts, is_own, capture, suspect, alarms, time in self._run(query):
            uses.update(excerpts_in(parts))
            rank = ranks.get(capture, 10 * RANKED)
            if suspect in undecided and is_own:
                tier = 4
            else:
                tier = 2 * bool(suspect or rank < LISTED or capture in notable) + is_own
            expendable = is_own and not (suspect or alarms) and rank >= RANKED
            order.append((tier, suspect in undecided, -rank, time, number, parts, capture if expendable else None))
        sizes = self._excerpts.sizes()
        excess -= sum(size for excerpt, size in sizes.items() if not uses[excerpt])
        for *_, number, parts, capture in sorted(order):
            if excess <= 0:
                break
            self._run("DELETE FROM waveforms WHERE rowid = ?", [number])
            self._run("DELETE FROM captures WHERE id = ? AND reason IS NULL", [capture])
            uses.subtract(own := excerpts_in(parts))
            excess -= len(parts) + ROW_BYTES + sum(sizes[excerpt] for excerpt in set(own) if not uses[excerpt])
        self._excerpts.delete(excerpt for excerpt in sizes if not uses[excerpt])

    def _notable_alarms(self) -> set[str]:
        """Of those that still have a waveform, the first and the latest of each alarm on each channel."""
        query = "SELECT id, c.channel, alarms FROM waveforms JOIN captures c ON id = capture AND is_own"
        found = defaultdict(list)
        for capture, channel, alarms in self._run(f"{query} WHERE alarms IS NOT NULL ORDER BY time"):
            for alarm in json.loads(alarms):
                found[channel, alarm].append(capture)
        return {capture for own in found.values() for capture in (own[0], *own[-LATEST_ALARMS:])}

    def _joined(self, capture: Capture) -> Capture:
        """With what was stored of it before a restart."""
        query = 'SELECT time, start, "end", stress_range, damage FROM captures WHERE id = ?'
        if not (row := self._run(query, [capture.id]).fetchone()):
            return capture
        stored = {each.plane: each for each in self.waveforms(capture.id)}
        waveforms = tuple(_appended(stored.get(each.plane), each) for each in capture.waveforms)
        time = capture.time if capture.stress_range > row[3] else row[0]
        start, end, own = min(row[1], capture.start), max(row[2], capture.end), waveforms[0]
        counted = self._revision(own.plane, own.revision).counted
        figures = _figures(own, start, end, counted, 1.0, suspect=bool(capture.suspect), alarm=bool(capture.alarms))
        if not capture.suspect and figures[0] > 1.5 * (row[3] + capture.stress_range):  # it shows another's glitch
            figures = capture.stress_range, capture.damage
        stress_range, damage = map(max, figures, row[3:])
        return capture._replace(
            time=time, start=start, end=end, stress_range=stress_range, damage=damage, waveforms=waveforms
        )

    def _reassess(self, plane: str, number: int) -> None:
        """Put the figures on the settings by which their revision now enters the total. `basis` has the factor that
        their stresses have been given and a checksum of those settings; it is null while they are as counted."""
        revision = self._revision(plane, number)
        factor, assessed = stress_factor(revision), revision.assessed
        checksum = zlib.crc32(json.dumps(assessed, sort_keys=True).encode())
        basis = None if alike(assessed, revision.counted) else f"{factor!r} {checksum}"
        query = (
            'SELECT id, start, "end", stress_range, suspect, alarms, basis FROM captures'
            " WHERE channel IN (?1, ?4) AND plane = ?1 AND era = ?2 AND basis IS NOT ?3"
        )
        rows = self._run(query, (plane, number, basis, plane.rpartition("@")[0])).fetchall()
        for capture, start, end, stress_range, suspect, alarms, old in rows:
            own = next((each for each in self.waveforms(capture) if each.plane == plane), None)
            if own is None:  # its largest cycle has to stand for it
                largest = np.array([0, stress_range / abs(float(old.split()[0]) if old else 1.0), 0], np.float32)
                own = Waveform(plane, plane, number, np.full(3, start), largest)
            figures = _figures(own, start, end, assessed, factor, suspect=bool(suspect), alarm=bool(alarms))
            self._run(
                "UPDATE captures SET stress_range = ?, damage = ?, basis = ? WHERE id = ?", (*figures, basis, capture)
            )

    def _revision(self, plane: str, number: int) -> Revision:
        row = self._run("SELECT * FROM eras WHERE channel = ? AND number = ?", (plane, number)).fetchone()
        return Revision._make([*row[:4], *map(json.loads, row[4:])])


def _appended(earlier: Waveform | None, later: Waveform) -> Waveform:
    if earlier is None:
        return later
    kept = earlier.times < later.times[0] - 2e-6
    return later._replace(
        times=np.append(earlier.times[kept], later.times), stress=np.append(earlier.stress[kept], later.stress)
    )


def _figures(
    own: Waveform, start: float, end: float, assessment: Assessment, factor: float, *, suspect: bool, alarm: bool
) -> tuple[float, float]:
    event = own.stress[(own.times >= start - 2e-6) & (own.times <= end + 2e-6)]
    stress = (event if len(event) else own.stress).astype(np.float64) * factor
    return range_and_damage(stress, counter_on(assessment), suspect=suspect, alarm=alarm)
