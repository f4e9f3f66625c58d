"""The store of a monitor that has counted 16 channels for ten years, made in seconds.

Its last minutes are counted by a real monitor. What lies before them is written straight into the tables, with as many
rows as the limits allow. Periods and waveforms repeat a week of the simulated bridge, the same for every channel. The
files of older samples are sparse, so only their index is real.
"""

import functools
import os
from contextlib import closing

import numpy as np

from benchmarks import storage
from drivers.block import Block, SignalTable
from drivers.sources.simulator.bridge import MEMBERS
from monitor.bench import simulation
from monitor.bench.simulation import START, SignalClock
from monitor.daemon.opening import open_monitor
from monitor.history.captures import Capture, Waveform
from monitor.history.merging import DAY, SCHEDULE, STATISTICS_SECONDS, WEEK
from monitor.history.records import Checksums, Suspect
from monitor.history.recount import recount
from monitor.settings.load import load
from monitor.storage import files
from monitor.storage.database import CHECKSUM_BYTES, Database
from monitor.storage.sample_log import LARGEST_FILE, path_of
from monitor.storage.statistics import KEPT_ROWS

RATE, CHANNELS, YEARS = 100, 16, 10
LIVE_SECONDS = 300
SAMPLE_BYTES, SECTION_BYTES, SECTION_SECONDS = 10_000_000_000, 2_000_000, 600
CAPTURES, EVENTS = 26_000, 100_000  # the former fill the default budget


@functools.cache
def traffic():
    """MPa, an hour a row."""
    return storage.traffic(1)["girder"]


@functools.cache
def examples():
    return storage.examples(traffic(), MEMBERS["girder"], np.random.default_rng(0))


def configure(folder, channels):
    folder.mkdir(exist_ok=True)
    text = '[monitor]\nname = "old"\n[sources.daq]\ntype = "simulator"\n[web]\n'
    text += '[defaults]\nsource = "daq"\nunit = "MPa"\ncurve = "en1993:71"\n'
    (config := folder / "monitor.toml").write_text(text + "".join(f"[channels.c{n}]\n" for n in range(channels)))
    return config


def block(monitor, date, seconds=1):
    """The same signal for each date, with each channel a second behind the one before."""
    names, stress = list(monitor.engine.channels), traffic().ravel()
    places = round(date * RATE) + np.arange(round(seconds * RATE))[:, None] - RATE * np.arange(len(names))
    return Block(SignalTable(names, stress[places % len(stress)]), RATE, time=date)


async def count(monitor, seconds, step=1):
    """With a commit after each block."""
    for _ in range(seconds // step):
        simulation.deliver(monitor, monitor.clock, step, [("daq", block(monitor, monitor.clock.wall(), step))])
        await simulation.commit(monitor)


async def build(folder, share):
    """With that share of the rows of each kind. Returns the configuration, and the samples of a channel's life."""
    settings = load(config := configure(folder, CHANNELS))
    state = settings.monitor.state_dir
    with open_monitor(settings, with_sources=False, clock=SignalClock()) as monitor:
        monitor.engine.connect("daq", live=True)
        await count(monitor, LIVE_SECONDS, 5)
        await monitor.commit(last=True)
    with closing(Database(state / files.DATABASE, write=True, draft=True)) as database, database.sql:
        periods = _periods(database, settings.channels["c0"], share)
        _statistics(database, periods, round(KEPT_ROWS * share))
        _captures(database, periods[0].start, share)
        _logs(database, periods[0].start, share)
        _samples(database, SAMPLE_BYTES * share)
    with open_monitor(settings, with_sources=False, clock=SignalClock(START + LIVE_SECONDS)) as monitor:
        for channel in monitor.engine.channels.values():
            await monitor.backfiller.recount(channel)
        await monitor.commit(last=True)
        samples = monitor.status()["channels"]["c0"]["samples"]
    (state / files.BACKUP).write_bytes(b"")  # so that none is due
    os.truncate(state / files.BACKUP, (state / files.DATABASE).stat().st_size)
    return config, samples


def _periods(database, settings, share):
    kept = {step.length: step.kept for step in SCHEDULE}
    kept[WEEK] = round((YEARS * 365.25 * DAY - sum((length or 10) * rows for length, rows in kept.items())) / WEEK)
    end, periods, segment = START, [], next(database.periods("c0")).segment
    for (length, rows), longer in zip(kept.items(), [*(step.into for step in SCHEDULE), WEEK], strict=True):
        choices, seconds = examples()[length], length or 10
        first = (end - seconds * rows * share) // longer * longer  # periods begin at multiples of their length
        for row in range(round((end - first) / seconds)):
            times = {"start": end - seconds, "end": end - 1 / RATE, "measured_seconds": seconds}
            place = {"segment": segment, "position": end - seconds, "dated": True}
            own = {"id": len(periods) + 1, "length": length, "low": -20.0, "high": 60.0}
            periods.append(choices[row % len(choices)]._replace(**times, **place, **own))
            end -= seconds
    added = recount(database.revisions("c0"), reversed(periods), settings).added
    periods = [each._replace(id=None, damage=added[each.id]) for each in reversed(periods)]
    database.put_periods(each._replace(channel=f"c{number}") for each in periods for number in range(CHANNELS))
    return periods


def _statistics(database, periods, rows):
    """Their damage agrees with that of the periods."""
    edges = START - STATISTICS_SECONDS * np.arange(rows, -1, -1)
    edges = edges[edges >= max(periods[0].start, -(-edges[0] // WEEK) * WEEK)]  # they are dropped by whole weeks
    totals = np.interp(edges, [*(each.start for each in periods), START], np.cumsum([0, *(p.damage for p in periods)]))
    database.sql.executemany(
        "INSERT INTO statistics VALUES ('c0', ?, 1, 60000, 600, -20.1, 60.1, 1.1, 5.1, 2.1, ?, 0, 1)",
        zip((edges[:-1] // STATISTICS_SECONDS).tolist(), np.diff(totals).tolist(), strict=True),
    )
    columns = ", ".join(row[1] for row in database.sql.execute("PRAGMA table_info(statistics)") if row[0])
    for number in range(1, CHANNELS):
        query = f"INSERT INTO statistics SELECT ?, {columns} FROM statistics WHERE channel = 'c0' AND interval < ?"
        database.sql.execute(query, (f"c{number}", START // STATISTICS_SECONDS))


def _captures(database, since, share):
    """Of 10 s each. A tenth have raised an alarm, and a tenth are suspects that were confirmed."""
    signals = traffic().astype(np.float32).reshape(-1, 10 * RATE)
    for number, date in enumerate(np.linspace(since, START, round(CAPTURES * share), endpoint=False).tolist()):
        id, name, kind = f"old{number}", f"c{number % CHANNELS}", number // CHANNELS % 10
        waveform = Waveform(name, name, 1, date + np.arange(10 * RATE) / RATE, signals[number % len(signals)])
        size = float(np.ptp(waveform.stress))
        figures = date + 5, date + 4, date + 6, size, (size / 71) ** 3 / 2e6
        database.captures.put([Capture(id, *figures, id if kind == 1 else None, ("peak",) * (kind == 2), (waveform,))])
        if kind == 1:
            database.suspects.put([Suspect(id, name, 1, date + 4, date + 6, "spike", size, 1, "confirmed", "a truck")])


def _logs(database, since, share):
    dates = np.linspace(since, START, round(EVENTS * share)).tolist()
    database.sql.executemany(
        "INSERT INTO events VALUES (NULL, ?, ?, 'alarm', 'peak raised: the stress is above 60 MPa', NULL)",
        (
            (date, f"c{number % (CHANNELS - 1) + 1}") for number, date in enumerate(dates)
        ),  # c0's are the hardest to find
    )
    stream, data = database.sql.execute("SELECT stream, data FROM checksums ORDER BY length(data) DESC").fetchone()
    rows = int(CHECKSUM_BYTES * share) // (len(data) + 50)
    database.put_checksums(Checksums(stream, START - 64 * row, data) for row in range(rows, 0, -1))


def _samples(database, budget):
    run, in_file = database.sql.execute, LARGEST_FILE // SECTION_BYTES
    ((layout, segment, used),) = run("SELECT layout, segment, max(end_byte) FROM sections")
    sections = int(budget - used) // LARGEST_FILE * in_file
    for number in range(sections):
        file, first = number // in_file, number % in_file * SECTION_BYTES
        start = START - (sections - number) * SECTION_SECONDS
        row = number - sections, number, layout, 0, file, first, first + SECTION_BYTES, 600, SECTION_SECONDS * RATE
        run(f"INSERT INTO sections VALUES ({'?, ' * 12}?)", (*row, start, start + SECTION_SECONDS, segment, start))
        with path_of(database.path.parent, file).open("ab") as handle:
            handle.truncate(first + SECTION_BYTES)
