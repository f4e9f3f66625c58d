"""A plane's condition from its stored periods. A checkpoint in the store saves reading them all each time.

The checkpoint is only a cache. It is used if it was made on the same basis and the same periods, so no command has to
discard it.
"""

import hashlib
import json
import math
import time
import zlib
from typing import Any

import numpy as np

from monitor.counting import Tally
from monitor.engine.held import saved_held
from monitor.history.assessment import counter_on
from monitor.history.audit import VoidInterval
from monitor.history.condition import Basis, Condition
from monitor.history.cycle_chunks import chunk_of, table_of
from monitor.history.records import Period, PresentState
from monitor.signals import SavedParts
from monitor.storage.database import Database
from monitor.storage.migrations import ORDER

CHECKPOINT_AFTER = 30  # periods


def condition_of(
    database: Database,
    basis: Basis,
    voids: list[VoidInterval],
    present: PresentState,
    parts: SavedParts,
    deadline: float | None = None,
) -> Condition | None:
    """As of the last commit. A `deadline`, by the monotonic clock, is for the store's writer: the checkpoint is then
    renewed, and the result is None if time ran out before the last period."""
    plane, first = basis.life[0].channel, basis.life[0].number
    key = hashlib.sha256(repr((basis, voids)).encode()).hexdigest()
    saved = _checkpoint(database, plane, first, key)
    condition, read = Condition(basis, saved), 0
    later = f"SELECT {ORDER}, id FROM periods WHERE channel = ? AND ({ORDER}) > (?, ?, ?) ORDER BY {ORDER}, id"
    rows = database.sql.execute(later, [plane, *saved.get("place", [-math.inf] * 3)]).fetchall()
    for read, (*place, id) in enumerate(rows, 1):
        if (period := database.period(id)).revision >= first:
            condition.add(period)
        if deadline is not None and read >= CHECKPOINT_AFTER and (read == len(rows) or time.monotonic() > deadline):
            if read < len(rows) and list(rows[read][:3]) == place:
                continue
            own = {"key": key, "place": place, "sums": _sums(database, plane, first, place)}
            body = zlib.compress(json.dumps(condition.snapshot() | own).encode(), 1)
            with database.sql:
                database.sql.execute("REPLACE INTO conditions VALUES (?, ?)", (plane, body))
            if read < len(rows):
                return None
    if last := _open_period(database, present, parts):
        condition.add(last)
    condition.finish(present.time)
    return condition


def _checkpoint(database: Database, plane: str, first: int, key: str) -> dict[str, Any]:
    for (body,) in database.sql.execute("SELECT body FROM conditions WHERE channel = ?", [plane]).fetchall():
        try:
            saved: dict[str, Any] = json.loads(zlib.decompress(body))
        except (zlib.error, ValueError):
            return {}
        if saved["key"] == key and np.allclose(saved["sums"], _sums(database, plane, first, saved["place"]), 1e-11, 0):
            return saved
    return {}


def _sums(database: Database, plane: str, first: int, place: list[float]) -> tuple[float, float]:
    """Of the periods up to that place. Merging among them leaves these as they are, and late samples do not."""
    query = (
        "SELECT total(measured_seconds), total(min(damage, 1e100)) FROM periods "
        f"WHERE channel = ? AND era >= ? AND void IS NULL AND ({ORDER}) <= (?, ?, ?)"
    )
    seconds, damage = database.sql.execute(query, [plane, first, *place]).fetchone()
    return seconds, damage


def _open_period(database: Database, present: PresentState, parts: SavedParts) -> Period | None:
    """With the samples that await a verdict, which the total has too."""
    revision, run = present.life[-1], database.sql.execute
    plane, state = revision.channel, parts.get("counters", revision.channel)
    counter = counter_on(revision.counted, record=True)
    for (tally,) in run("SELECT tally FROM recent WHERE channel = ?", [plane]).fetchall():
        counter.feed(Tally.from_bytes(tally).residue)
    counter.feed(saved_held(state))
    if not counter.samples:
        return None
    chunks = [chunk for (chunk,) in run("SELECT cycles FROM pieces WHERE channel = ? ORDER BY id", [plane])]
    cycles = table_of([*chunks, chunk_of(counter.take_closed())]).to_bytes(quickly=True)
    start, end, seconds, *_ = present.open_period or (present.time, present.time, 0.0)
    shift = (state.get("suspects") or {}).get("shift", 0.0)
    return Period(
        plane, revision.number, start, end, seconds, 0.0, 0.0, 0.0, counter.tally().to_bytes(), cycles, shift=shift
    )
