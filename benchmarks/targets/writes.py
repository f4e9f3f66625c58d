"""The bytes that a monitor writes on its defaults: a commit each second, kept samples, captures and merging.

A life's first hours are not typical: every event is among the worst, and nothing is merged yet. So a real monitor and
store run for five hours of the signal's clock, and the first ten minutes and the last hour are measured. The signal is
that of `daemon.py` as 16-bit counts, but never repeats. The figure is `write_bytes` in /proc/self/io, which leaves out
the file system's own journal. Backups go by the computer's clock, so they are not in it. There is no output; one that
keeps up adds no write.
"""

import asyncio
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np

from benchmarks.targets.rig import MPA_PER_COUNT
from benchmarks.targets.row import Row
from drivers.block import Block, SignalTable
from monitor import DamageCounter
from monitor.bench import simulation
from monitor.bench.machine import bytes_written
from monitor.bench.measure import CURVE
from monitor.bench.signals import DEVIATION
from monitor.daemon.opening import open_monitor
from monitor.history.merging import DAY, HOUR
from monitor.settings.load import parse
from monitor.storage.database import Database

RATE, PART, HOURS = 100, 600, 5  # Hz; seconds of signal that are made at once
TARGETS = {16: 1.0, 1: 0.5}  # GB a day, by the number of channels


def counts(random, channels):
    spectrum = np.fft.rfft(random.standard_normal((RATE * PART, channels)), axis=0)
    spectrum[np.fft.rfftfreq(RATE * PART) > 1 / 20] = 0
    smooth = np.fft.irfft(spectrum, axis=0)
    return ((smooth / smooth.std() * DEVIATION + random.standard_normal(smooth.shape)) / MPA_PER_COUNT).round()


async def written_by_part(monitor, clock):
    names, random, plain = list(monitor.settings.channels), np.random.default_rng(1), DamageCounter(CURVE)
    written = [bytes_written()]
    for number in range(1, HOURS * HOUR // PART + 1):
        part = counts(random, len(names))
        plain.feed(part[:, 0] * MPA_PER_COUNT)
        for second in np.split(part, PART):
            for block in np.split(second, 10):
                simulation.deliver(monitor, clock, 0.1, [("rig", Block(SignalTable(names, block), RATE))])
            await simulation.commit(monitor)
        if number == 1 or number * PART % HOUR == 0:  # each figure has the copying of its own log
            await monitor.store.call(Database.empty_log)
        written.append(bytes_written())
    status = monitor.status()
    assert status["channels"]["c0"]["damage"] == plain.damage > 0
    assert status["samples"]["bytes"] > len(names) * RATE * HOURS * HOUR and not status["samples"]["shortfall"]
    return np.diff(written)


def rows():
    for channels, most in TARGETS.items():
        document = {
            "monitor": {"name": "writes"},
            "sources": {"rig": {"type": "replay", "path": "none", "rate": RATE}},
            "defaults": {"source": "rig", "scale": MPA_PER_COUNT, "curve": CURVE},
            "channels": {f"c{index}": {} for index in range(channels)},
        }
        with TemporaryDirectory(dir="/var/tmp") as folder:  # /tmp may be in memory
            settings, clock = parse(document, {"folder": Path(folder)}), simulation.SignalClock()
            allowance = patch("monitor.storage.capture_table.wall_time", clock.wall)  # that of waveforms returns
            with allowance, open_monitor(settings, with_sources=False, clock=clock) as monitor:
                monitor.engine.connect("rig", live=True)
                daily = asyncio.run(written_by_part(monitor, clock)) * DAY / PART / 1e9
        settled = daily[-HOUR // PART :].mean()
        what = f"Bytes written by {channels} channel{'s' * (channels > 1)} at 100 Hz, with a commit every second"
        ours = f"{settled:.2f} GB a day in the fifth hour; {daily[0]:.2f} in the first 10 minutes"
        yield Row(what, ours, "", None, f"at most {most:g} GB", settled <= most)
