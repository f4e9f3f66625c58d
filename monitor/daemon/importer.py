"""Taking over an import that another process has counted. One commit adds all of it, or none."""

import json
import math
import zlib
from collections import defaultdict
from pathlib import Path
from typing import Any

from monitor import words
from monitor.daemon.backfiller import Backfiller
from monitor.daemon.commands import Import
from monitor.daemon.committer import Committer
from monitor.engine.backfill import Backfilled
from monitor.engine.engine import Engine
from monitor.errors import MonitorError, UsageError
from monitor.history.neighbours import SLACK
from monitor.storage.imports import CountedImport
from monitor.storage.store import Store

AGAIN = "so nothing was imported; run the command again"


def fingerprint(engine: Engine, channel: str) -> int:
    """Of the decisions that the counting of an import rests on."""
    revisions = [
        (each.number, each.counted)
        for plane in engine.channels[channel].planes
        for each in engine.audit.revisions(plane)
    ]
    voids = [(void.start, void.undone) for void in engine.audit.voids if void.channel == channel]
    return zlib.crc32(json.dumps([revisions, voids], sort_keys=True).encode())


async def take_import(
    command: Import, engine: Engine, store: Store, committer: Committer, backfiller: Backfiller
) -> list[str]:
    counted = await store.call(lambda _: CountedImport(store.folder, command.scratch))
    summary = counted.summary
    if engine.audit.last_import != command.scratch:  # else a monitor took it, and was killed before it could reply
        engine.count_waiting()
        for name, own in summary["channels"].items():
            _require_room(engine, name, own, summary["time"])
        _add(engine, summary)
        engine.audit.last_import, engine.pending.changes.imported = command.scratch, counted
    for name in summary["channels"]:
        if not await committer.commit():
            raise MonitorError("the store cannot be written; repair the disk, and the import is saved with the rest")
        if name in engine.stale:
            await backfiller.recount(engine.channels[name])
    return []


def _require_room(engine: Engine, name: str, own: dict[str, Any], began: float) -> None:
    if name not in engine.channels:
        raise UsageError(f"the running monitor has no channel {name!r}; restart it, and import again")
    if fingerprint(engine, name) != own["fingerprint"]:
        raise UsageError(f"{name} has been corrected meanwhile, or runs on other settings, {AGAIN}")
    counted, channel = engine.dates_counted(name), engine.channels[name]
    for first, last, _ in own["intervals"]:
        before, _ = counted.neighbours(last)
        by_arrival = channel.arrival_time is not None and channel.arrival_time != own["sample_time"]
        if (before and before.last >= first) or (by_arrival and last > (own["sample_time"] or began - SLACK)):
            raise UsageError(f"{name} has meanwhile had samples of the same time from its source, {AGAIN}")
    # The import's periods are in the segments that there were, and so would come before those of a newer one.
    newer = min((span.first for span in counted.spans if span.segment > own["segment"]), default=math.inf)
    if any(last > newer for _, last, _ in own["intervals"]):
        raise UsageError(f"{name} has meanwhile had earlier samples from its source, {AGAIN}")


def _add(engine: Engine, summary: dict[str, Any]) -> None:
    alike = defaultdict(list)
    names = [Path(path).name.encode(errors="backslashreplace").decode() for path in summary["files"]]
    files = ", ".join(names) if len(names) <= 3 else f"{len(names):,} files, {names[0]} to {names[-1]}"
    for name, own in summary["channels"].items():
        result = Backfilled(**{key: own[key] for key in Backfilled.__slots__})
        if not result.samples:
            continue
        if engine.channels[name].sample_time is None or result.last > (engine.channels[name].sample_time or 0):
            engine.channels[name].end_period()
        engine.on_backfilled(name, result, late=False)
        alike[json.dumps(result.intervals)].append(name)
        text = (
            f"imported {result.samples:,} samples from {files}, {words.date(result.first)} to {words.date(result.last)}"
        )
        left_out = [f"{own['repeated']:,} were already there"] * bool(own["repeated"])
        left_out += [f"{count:,} were left out: {reason}" for reason, count in result.left_out.items()]
        engine.pending.log_event(name, "import", "; ".join([text, *left_out]))
    for intervals, channels in alike.items():
        engine.add_imported(channels, json.loads(intervals))
