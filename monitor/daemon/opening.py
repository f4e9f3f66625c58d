"""Opening a monitor: its store, the engine that carries on from it, and its sources."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from drivers.source import Source
from monitor.daemon.configuration import ConfigurationFile
from monitor.daemon.monitor import Monitor
from monitor.daemon.recovery import recover
from monitor.engine.clock import Clock
from monitor.engine.engine import Engine
from monitor.message import Kind
from monitor.settings.load import Settings
from monitor.storage.opening import open_store
from monitor.storage.sample_log import Budget


class SystemClock(Clock):
    """The computer's own clocks."""

    def steady(self) -> float:
        return time.monotonic()

    def wall(self) -> float:
        return time.time()


def connect(engine: Engine, source: Source) -> None:
    engine.connect(source.name, live=source.live, usual_silence=source.usual_silence, from_files=source.from_files)


def store_limits(settings: Settings) -> tuple[dict[str, frozenset[Kind]], int, Budget]:
    """What each output takes, and the room for the outbox and for samples."""
    kinds, own = {name: options.kinds for name, options in settings.outputs.items()}, settings.monitor
    return (
        kinds,
        round(own.outbox_megabytes * 1e6),
        Budget(own.sample_megabytes * 1e6, own.sample_megabytes_a_day * 1e6),
    )


@contextmanager
def open_monitor(
    settings: Settings,
    *,
    with_sources: bool = True,
    clock: Clock | None = None,
    file: Path | None = None,
    for_reader: bool = False,
) -> Iterator[Monitor]:
    """With the `file` that the settings are from, it can be reloaded. A reader never gives up a journal."""
    with open_store(settings.monitor.state_dir, *store_limits(settings)) as (store, saved):
        saved = (journaled := recover(store, saved, may_give_up=not for_reader)).saved
        engine = journaled.engine(settings, clock or SystemClock(saved.state.get("status", {}).get("time", 0.0)))
        if recovered := saved.state.get("recovered"):
            engine.alarms.set("recovery", None)  # an earlier one must not hide it
            engine.pending.log_event("", "recovery", recovered)
        if recovered or with_sources:
            engine.alarms.set("recovery", recovered)
        sources = {
            name: options.open(name, settings.monitor.name, engine.positions.get(name, {}))
            for name, options in settings.sources.items()
            if with_sources
        }
        for source in sources.values():
            connect(engine, source)
        yield Monitor(engine, store, saved, sources, ConfigurationFile(file, settings) if file else None)
