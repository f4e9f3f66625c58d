"""From files to a monitor's life."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from drivers.arrays import Floats
from drivers.block import Block, SignalTable, length
from drivers.recordings import Hints, Recording, RecordingError, SlowRows, open_recording
from drivers.text import suggest
from monitor import words
from monitor.analysis.record import files_in
from monitor.conditioning.codes import CODES, as_read
from monitor.daemon import client
from monitor.daemon.commands import Import
from monitor.daemon.importer import fingerprint
from monitor.daemon.opening import SystemClock
from monitor.engine.backfill import ALREADY_THERE, Backfill
from monitor.engine.engine import Engine
from monitor.engine.pending import PendingCommit
from monitor.engine.recorders.captures import add_neighbours
from monitor.engine.sample_queue import URGENT
from monitor.engine.sequencing.checksums import ChecksumLog
from monitor.engine.sequencing.judge import AHEAD, FIRST_DATE
from monitor.errors import UsageError
from monitor.history.records import Period, Saved
from monitor.history.samples import LogState
from monitor.importing.channel import ChannelImport, Conflict
from monitor.importing.columns import Input, passes_over
from monitor.settings.load import Settings
from monitor.storage import files
from monitor.storage.database import Database, open_database
from monitor.storage.imports import Scratch, scratch_store

MOST_UNWRITTEN = 200  # periods and captures


@dataclass(frozen=True)
class Request:
    """The flags of `import`."""

    source: str | None = None
    channels: Sequence[str] = ()
    columns: Sequence[str] = ()
    unit: str | None = None
    rate: float | None = None
    start: float | None = None
    dry_run: bool = False
    series: Sequence[str] = ()


class _Dead(UsageError):
    """The channels in `names` have no reading that is accepted."""

    names: Sequence[str] = ()


def import_files(
    settings: Settings, paths: Sequence[Path], request: Request, hints: Hints, progress: Callable[[float | None], None]
) -> dict[str, Any]:
    """What was new and what was there already, as JSON. After an error, nothing has been imported."""
    source, names = _choose_channels(settings, request)
    try:
        return _import(settings, paths, request, hints, progress) | {"passed_over": []}
    except _Dead as dead:
        live = [name for name in names if name not in dead.names]
        if request.channels or not live or any(str(path) == "-" or path.is_fifo() for path in paths):
            raise
        # Rejected readings would take the place of those that another file may yet bring.
        request = replace(request, source=source, channels=live)
        return _import(settings, paths, request, hints, progress) | {"passed_over": list(dead.names)}


def _import(
    settings: Settings, paths: Sequence[Path], request: Request, hints: Hints, progress: Callable[[float | None], None]
) -> dict[str, Any]:
    source, names = _choose_channels(settings, request)
    recordings = _open(settings, source, files_in(paths), request, hints)
    reads_files = isinstance(settings.sources[source], Hints)
    channels = {name: settings.channels[name] for name in names}
    passes = passes_over(recordings, channels, request.columns, request.unit, request.series, reads_files=reads_files)
    folder = settings.monitor.state_dir
    with ExitStack() as stack:
        database = stack.enter_context(open_database(folder)) if files.had_store(folder) else None
        room = settings.monitor.sample_megabytes * 1e6
        scratch = None if request.dry_run else stack.enter_context(scratch_store(folder, room))
        counter = _Counter(settings, names, database, scratch)
        done, total = 0, sum(map(len, passes))
        for parts in passes:
            start = request.start
            for recording, inputs in parts:
                for end in counter.read(recording, inputs, start):
                    progress(None if recording.progress is None else (done + recording.progress) / total)
                    start = start and end
                done += 1
        found = counter.finish([str(recording.path) for recording in recordings])
        before, after = counter.damages, dict[str, Any]()
        if database:
            database.close()  # opening the store for the command would drop this connection's locks
        if scratch and any(each["new"] for each in found.values()):
            client.submit(settings, Import(scratch.name), may_create=True)
            with open_database(folder) as database:
                after = {name: each["damage"] for name, each in database.state()["status"]["channels"].items()}
    for name, each in found.items():
        each["columns"] = [column.name for (_, inputs), *_ in passes for column, _ in inputs.get(name, ())]
        each["description"] = settings.description(name)
        each |= {"damage_before": before[name], "damage": after.get(name, None if request.dry_run else before[name])}
    return {"source": source, "files": len(recordings), "dry_run": request.dry_run, "channels": found}


def _choose_channels(settings: Settings, request: Request) -> tuple[str, list[str]]:
    for name in request.channels:
        if name not in settings.channels:
            raise UsageError(f"there is no channel {name!r}; {suggest(name, settings.channels)}", "--channel")
    chosen = {name: settings.channels[name].source for name in request.channels or settings.channels}
    sources = list(dict.fromkeys(chosen.values()))
    if request.source is None and len(sources) > 1:
        raise UsageError(f"say whose recordings these are; {suggest('', sources)}", "--source")
    if (source := request.source or sources[0]) not in sources:
        raise UsageError(f"no channel to import reads a source {source!r}; {suggest(source, sources)}", "--source")
    if others := [name for name in request.channels if chosen[name] != source]:
        raise UsageError(f"{others[0]!r} does not read the source {source!r}; import its files apart", "--channel")
    return source, [name for name in chosen if chosen[name] == source]


def _open(settings: Settings, source: str, paths: list[Path], request: Request, hints: Hints) -> list[Recording]:
    """In order of time. What a source that reads files says of them stands in for the flags that are not given."""
    options, rate = settings.sources[source], request.rate
    defaults = options if isinstance(options, Hints) else Hints(timezone=settings.monitor.timezone.key)
    hints = hints.model_copy(
        update={key: getattr(defaults, key) for key in Hints.model_fields if getattr(hints, key) is None}
    )
    rate = rate or (getattr(options, "rate", None) if isinstance(options, Hints) else None)
    recordings = [open_recording(path, rate, hints) for path in paths]
    if stated := getattr(options, "rate", None):  # a device's rate, for the files that show none
        recordings = [
            each if each.rate or each.dated or each.progress is None else open_recording(each.path, stated, hints)
            for each in recordings
        ]
    if request.start is None:
        return sorted(recordings, key=lambda recording: recording.start or 0.0)
    if len(recordings) > 1 and any(recording.dated for recording in recordings):
        raise UsageError("these files have dates of their own; give it for one file at a time", "--start")
    return recordings


class _Counter:
    """Counts against one snapshot of the store, and writes the result to the scratch store as it goes."""

    def __init__(
        self, settings: Settings, names: list[str], database: Database | None, scratch: Scratch | None
    ) -> None:
        saved, periods = Saved(), dict[str, list[Period]]()
        if database:
            with database.snapshot():
                saved, periods = database.load(), {name: list(database.periods(name, counts=False)) for name in names}
        engine = self._engine = Engine(settings, saved, SystemClock(saved.state.get("status", {}).get("time", 0.0)))
        engine.require_unchanged(names)
        self._scratch, self._pending = scratch, PendingCommit(settings.monitor.name, engine.clock)
        self._pending.samples.log = scratch.samples.state if scratch else LogState(paused=True)
        self._checksums = ChecksumLog(database.checksums if database and saved.streams else lambda *_: ())
        self._added = dict.fromkeys((plane for name in names for plane in engine.channels[name].planes), 0.0)
        self._channels = {}
        for name in names:
            channel, own = engine.channels[name], periods.get(name, []) + engine.unsaved_periods(name)
            backfill = Backfill(channel.planes, engine.audit, own, engine.ranking, self._pending)
            self._channels[name] = ChannelImport(name, backfill, engine.dates_counted(name), self._checksums)
        self.damages = {name: words.finite(engine.channels[name].damage) for name in names}

    def read(self, recording: Recording, inputs: dict[str, list[Input]], start: float | None) -> Iterator[float]:
        """After each block, gives the time at which the next sample would follow."""
        columns = [replace(column, every=1) for own in inputs.values() for column, _ in own]
        slow = {name: SlowRows(own[0].column.every) for name, own in inputs.items() if own[0].column.every > 1}
        for block in recording.ahead(recording.dated_blocks(columns, start)):
            times = self._times(recording, block)
            for name, own in inputs.items():
                readings = _readings(block, own, self._engine.settings.channels[name].missing)
                try:
                    if name in slow:
                        for each in slow[name].select(replace(block, signals=_table(own, readings))):
                            assert isinstance(each.signals, SignalTable)
                            self._channels[name].feed(each.signals.array.T, self._times(recording, each), each.rate)
                    else:
                        self._channels[name].feed(readings, times, block.rate)
                except Conflict as conflict:
                    hint = "check that it is of these gauges; if its clock was wrong, date it with --start"
                    problem = words.in_zone(f"{conflict} has counted", self._engine.settings.monitor.timezone)
                    raise RecordingError(recording.path, f"{problem} for {name!r}; {hint}") from None
            self._add_neighbours()
            if (
                len(self._pending.changes.periods) + len(self._pending.changes.captures) >= MOST_UNWRITTEN
                or self._pending.samples.size > URGENT
            ):
                self._write({})
            yield times.item(-1) + 1 / (block.rate or math.inf)
        for channel in self._channels.values():
            channel.end_file()

    def finish(self, paths: list[str]) -> dict[str, dict[str, Any]]:
        for channel in self._channels.values():
            channel.backfill.finish()
        self._add_neighbours()
        found, results = {}, {}
        for name, channel in self._channels.items():
            result = channel.backfill.result
            repeated = channel.repeated + result.left_out.pop(ALREADY_THERE, 0)
            found[name] = {
                "new": result.samples,
                "already_there": repeated,
                "rejected": result.rejected,
                "under_old_times": channel.under_old_times,
                "unplaced": sum(result.left_out.values()),
                "unplaced_because": dict(result.left_out),
                "start": words.finite(result.first),
                "end": words.finite(result.last),
            }
            basis = {
                "fingerprint": fingerprint(self._engine, name),
                "sample_time": self._engine.channels[name].sample_time,
                "segment": max((span.segment for span in self._engine.dates_counted(name).spans), default=0),
            }
            results[name] = asdict(result) | basis | {"left_out": dict(result.left_out), "repeated": repeated}
        if dead := [name for name, each in found.items() if each["new"] and each["new"] == each["rejected"]]:
            low, high = self._engine.settings.channels[dead[0]].valid_readings
            problem = f"every reading of {dead[0]!r} is missing or outside {low:g} to {high:g}"
            error = _Dead(f"{problem}; check its column and unit, or choose the other channels with --channel")
            error.names = dead
            raise error
        self._write({"files": paths, "time": self._engine.clock.now(), "channels": results})
        for name, each in found.items():
            added = [self._added[plane] for plane in self._engine.channels[name].planes]
            slow = self._channels[name].slow.get(int(np.argmax(added)))
            each["damage_alone"], each["slow_share"] = words.finite(max(added)), slow and slow.share(max(added))
        return found

    def _add_neighbours(self) -> None:
        add_neighbours([channel.backfill.signal for channel in self._channels.values()], self._pending)

    def _times(self, recording: Recording, block: Block) -> Floats:
        assert block.time is not None
        times = block.time + np.arange(length(block)) / (block.rate or math.inf) if block.times is None else block.times
        if times[0] < FIRST_DATE or times[-1] > self._engine.clock.now() + AHEAD:
            when = "before 2001" if times[0] < FIRST_DATE else "in the future"
            raise RecordingError(
                recording.path, f"it has samples dated {when}; check --timezone, or date it with --start"
            )
        return times

    def _write(self, summary: dict[str, Any]) -> None:
        changes, _ = self._pending.take()
        for period in changes.periods:
            self._added[period.channel] += 0.0 if period.void else period.damage
        changes.state, changes.checksums = {"import": summary}, self._checksums.take()
        self._checksums.on_saved()
        if self._scratch:
            self._scratch.write(changes)
            self._pending.samples.log = self._scratch.samples.state


def _table(inputs: list[Input], readings: Floats) -> SignalTable:
    return SignalTable([column.name for column, _ in inputs], readings.T)


def _readings(block: Block, inputs: list[Input], missing: tuple[float, ...] | None) -> Floats:
    """A code for "no value" has no unit to convert, and must stay recognisable."""

    def converted(values: Floats, factor: float) -> Floats:
        codes = [] if missing is None else list(as_read((*CODES, *missing)))
        return np.where(np.isin(values, codes), values, values * factor)

    signals = ((block.signals[column.name], factor) for column, factor in inputs)
    rows = [converted(values, factor) if factor != 1 else values for values, factor in signals]
    return rows[0][None] if len(rows) == 1 else np.array(rows)
