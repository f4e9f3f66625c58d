"""Counting the journal again, after a monitor was killed. Nothing is written: the next commit saves the result."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

from monitor import words
from monitor.daemon.held import ArrivalClock
from monitor.engine.clock import Clock
from monitor.engine.engine import Engine
from monitor.engine.sequencing.checksums import Stored
from monitor.errors import MonitorError, UsageError
from monitor.history.records import CHECKSUM_SECONDS, Changes, Checksums, Saved
from monitor.message import Message
from monitor.settings.load import Settings, parse_counting
from monitor.storage import files, journal
from monitor.storage.database import as_stored
from monitor.storage.journal_records import Record, Unpacker
from monitor.storage.store import Store

log = logging.getLogger("monitor")

DAMAGED = "the journal was damaged"


class Uncountable(MonitorError):
    """The journal is whole, but this installation fails on it: its settings are refused now, or counting raises."""


class Recovered(NamedTuple):
    """What an engine carries on from, and the part of it that only the journal has saved."""

    saved: Saved
    checksums: Stored
    changes: Changes
    messages: list[Message]

    def engine(self, settings: Settings, clock: Clock) -> Engine:
        pending = (engine := Engine(settings, self.saved, clock, self.checksums)).pending
        self.changes.add(pending.changes)
        pending.changes, pending.messages = self.changes, self.messages + pending.messages
        return engine


def settings_of_journal(folder: Path, key: int) -> Settings | None:
    """Those that its blocks were counted on; None if it has nothing after the full commit of that key."""
    with _counting():
        first = next(_records(folder, key), False)
        if first is None:
            raise MonitorError(DAMAGED)
        return _settings(folder, first.start) if isinstance(first, Record) and first.start else None


def recover(store: Store, saved: Saved, *, may_give_up: bool) -> Recovered:
    """Giving up a journal that cannot be counted loses minutes, where a refusal would lose all until someone came."""
    try:
        with _counting():
            return _replay(store, saved)
    except Uncountable as error:
        if not may_give_up:
            raise
        cause = str(error)
    saved = store.load()  # the engine that failed has changed the other
    with suppress(OSError):
        copy = store.folder / f"{files.JOURNAL}-uncounted-{saved.state['journal']:x}"
        log.error("%s; a copy of it is %s", cause, shutil.copyfile(store.folder / files.JOURNAL, copy))
    _tell_loss(saved.state, cause, saved.state["status"]["time"])
    return Recovered(saved, store.checksums, Changes(), [])


@contextmanager
def _counting() -> Iterator[None]:
    try:
        yield
    except (MonitorError, MemoryError):  # the next attempt may do better
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0] if isinstance(error, UsageError) else repr(error)
        raise Uncountable(f"the journal cannot be counted again ({cause})") from None


def _replay(store: Store, saved: Saved) -> Recovered:
    records = _records(store.folder, saved.state.get("journal", -1))
    first = next(records, False)
    if not (isinstance(first, Record) and (start := first.start)):
        if first is None:
            _tell_loss(saved.state, DAMAGED, saved.state["status"]["time"])
        return Recovered(saved, store.checksums, Changes(), [])
    clock, state = ArrivalClock(*start["clock"]), saved.state
    engine = Engine(_settings(store.folder, start), saved, clock, store.checksums)
    engine.pending.samples.log = store.samples.state
    for name, kind in start["sources"].items():
        engine.connect(name, **kind)
    for record in chain([first], records):
        if record:
            _count(record, engine, clock)
        else:
            _tell_loss(state, DAMAGED, clock.now())
    changes, messages = engine.snapshot(state["status"] | {"time": clock.now()})
    saved = replace(
        saved,
        state=state | as_stored(changes.state),
        recent=saved.recent | changes.recent,
        past=saved.past | changes.past,
        streams=saved.streams | {key: as_stored(each) for key, each in changes.streams.items()},
        has_late=saved.has_late or bool(changes.late),
    )
    return Recovered(saved, partial(_checksums, store, list(changes.checksums)), changes, messages)


def _checksums(store: Store, unsaved: list[Checksums], stream: int, start: float, end: float) -> list[bytes]:
    own = [data for number, first, data in unsaved if number == stream and start - CHECKSUM_SECONDS <= first <= end]
    return list(dict.fromkeys([*store.checksums(stream, start, end), *own]))


def _count(record: Record, engine: Engine, clock: ArrivalClock) -> None:
    """As the daemon did."""
    for steady, wall, source, block in record.arrivals:
        clock.stop_at(steady, wall)
        engine.end(source) if block is None else engine.deliver(source, block)
    clock.stop_at(record.steady, record.wall)
    engine.update_health({})
    engine.set_positions(record.positions)
    for channel in engine.periods_due():
        channel.close_period(at_once=False)


def _records(folder: Path, key: int) -> Iterator[Record | None]:
    unpacker = Unpacker()
    try:
        for body in journal.records(folder, key):
            yield unpacker.unpack(body) if body else None
    except OSError as error:
        hint = "it has the last minutes' samples, so check the disk, and that this user may read it"
        raise MonitorError(f"cannot read {folder / files.JOURNAL}: {error.strerror}; {hint}") from None


def _settings(folder: Path, start: dict[str, Any]) -> Settings:
    outputs = {name: SimpleNamespace(kinds=frozenset(kinds)) for name, kinds in start["outputs"].items()}
    return replace(parse_counting(start["tables"], folder), outputs=outputs)


def _tell_loss(state: dict[str, Any], cause: str, since: float) -> None:
    """A backup that has taken the store's place has lost more, and has said so."""
    state.setdefault("recovered", f"{cause}; up to 3 minutes that were counted after {words.date(since)} are lost")
