"""Measures this computer with the monitor's own parts, and estimates what it can carry, and for how long."""

import asyncio
import math
import shutil
import statistics
import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from drivers.arrays import Floats
from monitor.bench import card, machine, simulation
from monitor.bench.signals import NoiseSource, noise
from monitor.bench.simulation import START, SignalClock
from monitor.counting import DamageCounter
from monitor.daemon.journal import FULL_INTERVAL
from monitor.daemon.monitor import Monitor
from monitor.daemon.opening import open_monitor
from monitor.engine.recorders.periods import PERIOD
from monitor.errors import MonitorError, UsageError
from monitor.history.captures import LISTED
from monitor.history.merging import DAY
from monitor.settings.load import MOST_CHANNELS, Settings, parse
from monitor.storage.journal import JournalFile

CURVE = "en1993:71"
RATES = 100, 1000, 10_000  # Hz
CHANNELS, MOST_TRIED = 16, 500
BLOCKS_A_SECOND = 10
SYNCS = 50
WARM_UP = 3.0  # seconds of signal

# A daemon also decodes and reports, and each block finds the processor's caches cold.
OVERHEAD = 2.0
USABLE = 0.5  # of a core, of the disk's time and of the memory
BASE_MEGABYTES, CHANNEL_MEGABYTES = 100.0, 0.5


class Trial(NamedTuple):
    """The cost of counting and saving one set-up."""

    rate: float  # the highest
    samples: int  # that were counted and saved
    core_per_channel: float
    commit_seconds: float  # the median, of writing and syncing
    longest_commit_seconds: float
    tried_channels: int = CHANNELS
    signal_seconds: float = 0.0
    bytes_a_day: float | None = None  # that commits write, with the next
    sample_bytes_a_day: float = 0.0


class SetUp(NamedTuple):
    """What the user has said of their set-up and their card."""

    settings: Settings | None = None
    rate: float | None = None  # of the sources that state none
    endurance_bytes: float | None = None
    write_amplification: float = 1.0


def measure(folder: Path, seconds: float, set_up: SetUp) -> dict[str, Any]:
    """As JSON. It works for about that long, in a folder of its own inside `folder`, which it removes."""
    settings = set_up.settings or _plain(CHANNELS)
    rates = _rates(settings, set_up.rate or (None if set_up.settings else RATES[0]))
    try:
        scratch = TemporaryDirectory(prefix="fatigue-bench-", dir=folder)
    except OSError as error:
        raise UsageError(f"cannot write in {folder}: {error.strerror}; choose another with --folder") from None
    share, memory, root = seconds / (len(RATES) + 2), machine.memory_megabytes(), Path(scratch.name).absolute()
    with scratch:
        speed, syncs = _counter_speed(noise(), share / 2), _sync_seconds(root)
        trials = [_capacity(root, rate, share, memory) for rate in RATES]
        own = _trial(root / "own", settings, rates, share, FULL_INTERVAL)
    size, _, free = shutil.disk_usage(folder)
    endurance = set_up.endurance_bytes or size * card.ERASE_CYCLES
    disk = card.Card(size, free, endurance, set_up.write_amplification)
    return {
        "machine": machine.describe(),
        "folder": str(folder.absolute()),
        "disk": machine.disk(folder),
        "memory_megabytes": memory,
        "resident_megabytes": machine.peak_megabytes(),
        "counter_samples_per_second": speed,
        "sync_seconds": statistics.median(syncs),
        "longest_sync_seconds": max(syncs),
        "trials": [trial._asdict() | estimate(trial, memory) for trial in trials],
        "set_up": own._asdict() | {"core": OVERHEAD * own.core_per_channel * own.tried_channels},
        "card": card.life(disk, settings, own.bytes_a_day, own.sample_bytes_a_day),
    }


def estimate(trial: Trial, memory_megabytes: float | None) -> dict[str, Any]:
    """Cautious: the whole of a commit's time is taken to grow with the channels, though much of it is fixed."""
    limits = {
        "processor": USABLE / (OVERHEAD * trial.core_per_channel),
        "disk": USABLE / (trial.commit_seconds / trial.tried_channels),
        "memory": ((memory_megabytes or math.inf) * USABLE - BASE_MEGABYTES) / CHANNEL_MEGABYTES,
        "software": MOST_CHANNELS,
    }
    limit = min(limits, key=limits.__getitem__)
    most = max(0, int(limits[limit]))
    return {"channels": most - most % 10 ** max(0, len(str(most)) - 2), "limited_by": limit}  # two digits


def _counter_speed(signal: Floats, seconds: float) -> float:
    counter, blocks = DamageCounter(CURVE), list(signal.reshape(-1, 1024))
    deadline, began = time.monotonic() + seconds, time.process_time()
    while not counter.samples or time.monotonic() < deadline:
        for block in blocks:
            counter.feed(block)
    return counter.samples / (time.process_time() - began)


def _sync_seconds(folder: Path) -> list[float]:
    """Of the smallest commit. Only the second round counts, which overwrites the journal as a monitor does."""
    seconds = []
    try:
        with closing(JournalFile(folder)) as journal:
            for number in range(2 * SYNCS):
                if number == SYNCS:
                    journal.clear()
                began = time.perf_counter()
                journal.append(1, b"bench")
                seconds.append(time.perf_counter() - began)
    except OSError:
        raise MonitorError(f"cannot write in {folder.parent}; free the disk, or give another --folder") from None
    return seconds[SYNCS:]


def _capacity(folder: Path, rate: int, seconds: float, memory_megabytes: float | None) -> Trial:
    """Much of the cost of a few channels is fixed. So a second trial has as many as the first would allow."""
    few = _trial(folder / f"{rate}-few", _plain(CHANNELS), {"bench": rate}, seconds / 4, PERIOD)
    if (channels := min(MOST_TRIED, estimate(few, memory_megabytes)["channels"])) <= CHANNELS:
        return few
    return _trial(folder / f"{rate}-many", _plain(channels), {"bench": rate}, seconds / 2, PERIOD)


def _plain(channels: int) -> Settings:
    document = {
        "monitor": {"name": "bench"},
        "sources": {"bench": {"type": "replay", "path": "none"}},
        "channels": {f"c{index}": {"source": "bench", "unit": "MPa", "curve": CURVE} for index in range(channels)},
    }
    return parse(document, {"folder": Path()})


def _rates(settings: Settings, otherwise: float | None) -> dict[str, float]:
    rates = {}
    for name, options in settings.sources.items():
        if not (rate := getattr(options, "rate", None) or otherwise):
            raise UsageError(f"the source {name!r} states no `rate`; give its samples a second here", "--rate")
        rates[name] = rate
    return rates


def _trial(folder: Path, wanted: Settings, rates: Mapping[str, float], seconds: float, span: float) -> Trial:
    """Nothing of the user's is opened: no source, no output and no store. Their alarms would be raised by the noise."""
    budgets = {"sample_megabytes": 1e8 * bool(wanted.monitor.sample_megabytes), "sample_megabytes_a_day": 1e8}
    document = {key: table for key, table in wanted.document.items() if key not in ("outputs", "web")} | {
        "monitor": wanted.document["monitor"] | {"state_dir": str(folder)} | budgets,  # so that all bytes are seen
        "sources": {name: {"type": "replay", "path": "none", "rate": rate} for name, rate in rates.items()},
        "alarms": {"peak": {"metric": "stress", "above": 1e6}},
    }
    settings, clock = parse(document, {"folder": folder}), SignalClock()
    with open_monitor(settings, with_sources=False, clock=clock) as monitor:
        for name in rates:
            monitor.engine.connect(name, live=True)
        for name in [*settings.channels] * LISTED:  # as in an older life, whose worst events are seldom beaten
            monitor.engine.ranking.add(name, 1e100, START)
        trial = asyncio.run(_run(monitor, clock, rates, seconds, span))
    excess = max(0.0, trial.sample_bytes_a_day - wanted.monitor.sample_megabytes_a_day * 1e6)
    daily = trial.bytes_a_day and trial.bytes_a_day - excess
    return trial._replace(bytes_a_day=daily, sample_bytes_a_day=trial.sample_bytes_a_day - excess)


async def _run(monitor: Monitor, clock: SignalClock, rates: Mapping[str, float], seconds: float, span: float) -> Trial:
    """From one full commit to another, with at least `span` seconds of signal between them if the journal is used."""
    settings, store, journal = monitor.settings, monitor.store, monitor.committer.journal
    sources = [NoiseSource(settings, name, rate) for name, rate in rates.items()]
    blocks = math.ceil(settings.monitor.commit_interval * BLOCKS_A_SECOND)
    step, commits = settings.monitor.commit_interval / blocks, list[float]()

    async def turn() -> None:
        for _ in range(blocks):
            due = [each for source in sources for each in source.blocks_until(clock.seconds + step)]
            simulation.deliver(monitor, clock, step, due)
        started, busy = time.perf_counter(), time.thread_time()
        await simulation.commit(monitor)
        commits.append(time.perf_counter() - started - (time.thread_time() - busy))  # less the taking of the snapshot

    while clock.seconds < WARM_UP - step / 2:  # at a start, forecasts and a backup are due
        await turn()
    await monitor.commit()
    commits.clear()
    first, written, kept, least = clock.seconds, machine.bytes_written(), store.samples.state.size, float(PERIOD)
    deadline, began = time.monotonic() + seconds, time.process_time()
    while clock.seconds - first < least - step / 2 or time.monotonic() < deadline:
        await turn()
        least = span if journal.is_used else least
    await monitor.commit()
    measured = clock.seconds - first
    cost = (time.process_time() - began) / measured / len(settings.channels)
    written, kept = machine.bytes_written() - written, store.samples.state.size - kept
    daily, daily_samples = written * DAY / measured if written else None, kept * DAY / measured
    saved = await store.call(lambda database: database.state()["status"]["channels"])
    samples, times = sum(each["samples"] for each in saved.values()), (statistics.median(commits), max(commits))
    return Trial(max(rates.values()), samples, cost, *times, len(saved), clock.seconds, daily, daily_samples)
