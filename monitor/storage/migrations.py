"""The store's format, and the way from each earlier one.

An older store is read as it is, with its state converted in memory. It changes only with the first commit, in that
commit's transaction: so a kill leaves one format or the other, and a release that fails to start leaves the old one.
"""

import math
import sqlite3
from typing import Any

from monitor.conditioning.faults import BITS
from monitor.signals import SavedParts

FORMAT = 2


_TABLES = {
    "drops": "output TEXT PRIMARY KEY, messages INTEGER, alarms INTEGER, alarming INTEGER, reason TEXT",
    # What each stream has counted, as compressed JSON.
    "streams": "id INTEGER PRIMARY KEY, body BLOB NOT NULL",
    # Late samples that wait to be counted.
    "late": "id INTEGER PRIMARY KEY, body BLOB NOT NULL",
    # The id counts the bytes of all rows so far, so the oldest can be dropped without summing.
    "checksums": "id INTEGER PRIMARY KEY, stream INTEGER NOT NULL, start REAL NOT NULL, data BLOB NOT NULL",
    # The 10-minute statistics, as they were counted; `factor` gives the stresses as they are now assessed.
    "statistics": "channel TEXT, interval INTEGER, era INTEGER, samples INTEGER, seconds REAL, low REAL, high REAL,"
    " mean REAL, std REAL, equivalent_range REAL, damage REAL, uncounted REAL, factor REAL,"
    " PRIMARY KEY (channel, interval, era)",
    # What a row of them was joined from, while late samples may yet join it.
    "fragments": "channel TEXT, interval INTEGER, era INTEGER, segment INTEGER, position REAL, start REAL, key INTEGER,"
    " dated INTEGER, is_open INTEGER, samples INTEGER, seconds REAL, low REAL, high REAL, mean REAL, std REAL,"
    " damage REAL, powers REAL, residue BLOB, PRIMARY KEY (channel, interval, era, segment, position, start, key)",
    # Samples that a structure could not have made, and what has been decided about them.
    "suspects": 'id TEXT PRIMARY KEY, channel TEXT NOT NULL, era INTEGER, time REAL, "end" REAL, kind TEXT,'
    " stress_range REAL, events INTEGER, state TEXT NOT NULL, reason TEXT",
    # The intervals of each day that have changed since they were put in the outbox.
    "unsent": "day INTEGER, channel TEXT, first INTEGER, last INTEGER, PRIMARY KEY (day, channel)",
    # `alarms` is a JSON list of names; `reason` is that for which the event was confirmed.
    "captures": 'id TEXT PRIMARY KEY, channel TEXT, plane TEXT, era INTEGER, time REAL, start REAL, "end" REAL,'
    " stress_range REAL, damage REAL, suspect TEXT, alarms TEXT, basis TEXT, reason TEXT, beneath TEXT",
    "waveforms": "capture TEXT, channel TEXT, plane TEXT, era INTEGER, is_own INTEGER, parts BLOB,"
    " PRIMARY KEY (capture, channel)",
    # The samples that waveforms are made of.
    "excerpts": "id INTEGER PRIMARY KEY, samples BLOB NOT NULL",
    # One row: the bytes of waveforms that count against the daily limit.
    "capture_rate": "spent REAL, time REAL",
    # Where the kept samples are, in the files of the folder `samples`.
    "sections": "id INTEGER PRIMARY KEY, key INTEGER UNIQUE, layout INTEGER, late INTEGER, file INTEGER,"
    ' first_byte INTEGER, end_byte INTEGER, frames INTEGER, samples REAL, start REAL, "end" REAL, segment REAL,'
    " position REAL",
    # The names of a section's channels, as JSON, and how they were conditioned.
    "sample_layouts": "key INTEGER PRIMARY KEY, channels TEXT, specs BLOB",
    # The conditioning of a channel from some reading of a section on, where `reassess` has changed it.
    "sample_checkpoints": "section INTEGER, channel TEXT, offset INTEGER, specs BLOB, state BLOB,"
    " PRIMARY KEY (section, channel, offset)",
    # How far the probability of failure and the crack of a plane have been worked out. It is only a cache.
    "conditions": "channel TEXT PRIMARY KEY, body BLOB NOT NULL",
    # One row: the bytes of samples that count against the daily limit.
    "sample_rate": "spent REAL, time REAL, paused INTEGER",
}
_WITHOUT_ROWID = dict.fromkeys(["statistics", "fragments", "unsent"], "WITHOUT ROWID")
_PERIOD_COLUMNS = {
    "segment": "INTEGER NOT NULL DEFAULT 0",
    "position": "REAL",
    "dated": "INTEGER NOT NULL DEFAULT 0",
    "shift": "REAL NOT NULL DEFAULT 0",
    "suspect": "TEXT",
    "corrected": "BLOB NOT NULL DEFAULT x''",
}
ORDER = "segment, coalesce(position, id), start"
"""Of a plane's periods. In format 1 their ids gave it, and rewriting them all would take minutes on a card."""
_PERIOD_FIGURES = 'id, position, era, "end", measured_seconds, damage, low, high, void, dated, shift, suspect'
"""They are in the index too, or to list a life would read all of its counts."""
OPEN_POSITION = 2.0**40  # of the period that format 1 left open: beyond every id


def migrate(sql: sqlite3.Connection) -> None:
    """From format 1, within the transaction that also writes the converted state."""
    sql.execute("DROP VIEW IF EXISTS temp.periods")
    for name, columns in _TABLES.items():
        sql.execute(f"DROP TABLE IF EXISTS temp.{name}")
        sql.execute(f"CREATE TABLE main.{name} ({columns}) {_WITHOUT_ROWID.get(name, '')}")
    for name, kind in _PERIOD_COLUMNS.items():
        sql.execute(f"ALTER TABLE periods ADD COLUMN {name} {kind}")
    sql.execute("ALTER TABLE events ADD COLUMN capture TEXT")
    sql.execute("CREATE INDEX captures_by_damage ON captures (channel, damage)")
    sql.execute("CREATE INDEX captures_by_suspect ON captures (suspect) WHERE suspect IS NOT NULL")
    sql.execute("DROP INDEX periods_by_length")
    sql.execute(f"CREATE INDEX periods_in_order ON periods (channel, length, {ORDER}, {_PERIOD_FIGURES})")
    sql.execute("CREATE INDEX checksums_by_time ON checksums (stream, start)")
    sql.execute(f"PRAGMA user_version = {FORMAT}")


def present_as_current(sql: sqlite3.Connection) -> None:
    """Let this connection read a store of format 1 as if it had been migrated. The file does not change."""
    sql.execute("PRAGMA temp_store = MEMORY")
    columns = ", ".join(f'"{row[1]}"' for row in sql.execute("PRAGMA main.table_info(periods)"))
    added = ", ".join(f"{kind.partition('DEFAULT')[2] or 'NULL'} AS {name}" for name, kind in _PERIOD_COLUMNS.items())
    sql.execute(f"CREATE TEMP VIEW periods AS SELECT {columns or 'id'}, {added} FROM main.periods")
    for name, definition in _TABLES.items():
        sql.execute(f"CREATE TEMP TABLE {name} ({definition})")


def upgrade_state(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 has a document for each plane, where format 2 has a table for each part."""
    if "channels" not in state:
        return state
    parts, planes = SavedParts(), state.pop("channels")
    for name, plane in planes.items():
        _add_plane(parts, name, plane)
        rosette, _, angle = name.rpartition("@")
        if not (angle.isdigit() and _is_plane_of(plane, planes.get(rosette))):
            further = (planes.get(f"{name}@{angle}") for angle in range(1, 180))
            _add_channel(
                parts,
                name,
                state["timeline"]["date"],
                [plane, *(each for each in further if each and _is_plane_of(each, plane))],
            )
    audit = state.pop("ledger", {})
    return state | {"parts": parts.tables(), "audit": audit}


def _is_plane_of(plane: dict[str, Any], first: dict[str, Any] | None) -> bool:
    """A further plane has its rosette's wiring and three gauges, and has never been bound to a signal itself."""
    return bool(first and plane["tap"] == [first["tap"][0], None, None] and len(plane["gauge"].get("inputs", ())) == 3)


def _add_plane(parts: SavedParts, name: str, plane: dict[str, Any]) -> None:
    opening = plane["opening"] or {}
    *carried, initial_damage = plane["carried"]
    counters = {
        "initial_damage": initial_damage,
        "measured_seconds": plane["totals"]["measured_seconds"],
        "recent_seconds": opening.get("measured_seconds", 0.0),
        "past_damage": opening.get("damage_before", 0.0),
        "rate_damage": plane["rate"]["damage"],
        "rate_seconds": plane["rate"]["seconds"],
        "carried": carried,
    }
    parts.add("counters", name, counters)
    period = {key: opening.get(key, math.nan) for key in ("start", "end", "low", "high")}
    parts.add("periods", name, period | {"place": [0, OPEN_POSITION, 0]})
    parts.add(
        "tare", name, {"level": _nan_for_none(plane.get("level")), "stress": _nan_for_none(plane["totals"]["stress"])}
    )
    end, low, high = plane["envelope"][0] if plane["envelope"] else (-math.inf, math.nan, math.nan)
    parts.add("envelope", name, {"end": end, "low": low, "high": high})


def _add_channel(parts: SavedParts, name: str, date: float, planes: list[dict[str, Any]]) -> None:
    first, gauge = planes[0], planes[0]["gauge"]
    date = math.nan if first["totals"]["stress"] is None else (first["opening"] or {}).get("end", date)
    totals = {key: first["totals"][key] for key in ("gaps", "dropped", "span_seconds")}
    totals |= {"late": 0, "repeated": 0, "unplaced": 0, "first_date": math.nan, "last_date": math.nan}
    parts.add("totals", name, totals | {"stamps": [date, date, 0, OPEN_POSITION, 0]})
    parts.add("conditioner", name, {"rejected": gauge["counts"][0], "spikes": gauge["counts"][1]})
    wiring, *bound = first["tap"]
    parts.add("wiring", name, {"configured": wiring, "bound": [[None, *bound], *first.get("taps", [])]})
    until, silent, rejected, block, intervals = first["vigil"]
    silence = {"silent": silent, "accounted_until": _nan_for_none(until)}
    parts.add("silence", name, silence | {"rejected_seconds": rejected, "block_seconds": block})
    parts.add("arrival_intervals", name, intervals)
    parts.add("sample_intervals", name, first["pace"])
    parts.add("health_log", name, {"logged_faults": sum(BITS.get(fault, 0) for fault in first["health"].split(", "))})
    for each in gauge.get("inputs", [gauge]):
        _add_gauge(parts, name, each)
    if "inputs" in gauge:
        # A reset to another `plane_step` leaves the old planes behind. Their gauges' time has stood still since.
        filters = [each["gauge"]["lowpass"]["state"] for each in planes if _gauge_time(each) == _gauge_time(first)]
        names = {"heard": "read_at", "doubted": "unconfirmed", "doubts": "agreeing", "lapsed": "after_gap"}
        derived = {
            "interval": gauge["counts"][2],
            "unchanged": gauge["standing"],
            "compensation": {names.get(key, key): value for key, value in gauge["compensation"].items()},
            "corrections": gauge["corrections"],
            "lowpass": filters,
        }
        parts.add("derived", name, derived)


def _gauge_time(plane: dict[str, Any]) -> float:
    return float(plane["gauge"]["inputs"][0]["signs"]["time"])


def _add_gauge(parts: SavedParts, name: str, gauge: dict[str, Any]) -> None:
    signs, level = gauge["signs"], gauge["level"]
    parts.add("health", name, {"time": signs["time"]} | dict.fromkeys(BITS, 0.0) | signs["until"])
    counts = {key: signs[key] for key in ("at_rail", "offered", "since")}
    parts.add("range_check", name, counts | {"rejected": signs["refused"]})
    standing = {"seconds": signs["same_seconds"], "samples": signs["same_samples"]}
    parts.add("stuck_check", name, standing | {"value": _nan_for_none(signs["value"])})
    parts.add("shape_check", name, {key: signs[key] for key in ("rails", "wear", "coarse_wear")})
    parts.add("spike_filter", name, gauge["despiker"] | {"held_seconds": gauge["counts"][2]})
    bounds = [*level["bounds"], math.inf, -math.inf, math.inf, -math.inf]
    ranges = dict(zip(("low", "high", "earlier_low", "earlier_high"), bounds, strict=False))
    ends = {"ends": level["ends"] if level["bounds"] else 0.0}
    parts.add("step_detector", name, ranges | ends | {key: level[key] for key in ("latest", "interrupted", "offset")})


def _nan_for_none(value: float | None) -> float:
    return math.nan if value is None else value
