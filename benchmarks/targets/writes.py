"""The bytes that a daemon writes, on its defaults: a commit each second, kept samples, captures and both outputs.

The signal is that of `daemon.py`, as 16-bit counts. The figure is `write_bytes` in /proc/PID/io over two whole
intervals between full commits. It leaves out the file system's own journal, and the merging that begins after 3 hours.

In a life's first minutes every event is among the worst, and waveforms are written far faster than their daily limit
would allow for long. So a second daemon runs without them, and the difference is scaled to that limit.
"""

from concurrent.futures import ThreadPoolExecutor
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np

from benchmarks.storage import WITHOUT_WAVEFORMS, written
from benchmarks.targets.daemon import noise
from benchmarks.targets.rig import Load, running
from benchmarks.targets.row import Row
from monitor.daemon.journal import FULL_INTERVAL
from monitor.history.merging import DAY
from monitor.storage.capture_table import DAILY_BYTES
from monitor.storage.database import open_database
from tests.servers import InfluxDB, Mosquitto

WARM_UP, SECONDS = 30, round(2 * FULL_INTERVAL)
PROGRAMS = ("-m", "monitor"), ("-c", WITHOUT_WAVEFORMS)
TARGETS = {16: 1.0, 1: 0.5}  # GB a day, by the number of channels


def measure(channels, program, folder, influx):
    """The bytes written, and those of the waveforms that were stored meanwhile."""
    load = Load(noise(channels, 100, WARM_UP + SECONDS), 100, scans=10)
    with Mosquitto(mkdtemp(dir=folder)) as broker, running(load, broker, influx, program=program) as rig:

        def so_far():
            with open_database(rig.folder / "state") as database:
                return np.array([written(rig.pid), database.captures.size()])

        rig.send(WARM_UP)
        before = so_far()
        rig.send(SECONDS)
        kept = sum(path.stat().st_size for path in (rig.folder / "state" / "samples").iterdir())
        assert kept > 50 * channels * SECONDS, "the samples were not kept"
        return so_far() - before


def rows():
    with TemporaryDirectory() as folder, InfluxDB(f"{folder}/influx") as influx, ThreadPoolExecutor(4) as threads:
        runs = {each: [threads.submit(measure, each, way, folder, influx) for way in PROGRAMS] for each in TARGETS}
        for channels, pair in runs.items():
            (whole, stored), (plain, _) = (run.result() for run in pair)
            first = whole * DAY / SECONDS
            daily = min(first, plain * DAY / SECONDS + (whole - plain) / stored * DAILY_BYTES) / 1e9
            what = f"Bytes written by {channels} channel{'s' * (channels > 1)} at 100 Hz, with a commit every second"
            ours = f"{daily:.2f} GB a day ({first / 1e9:.2f} at the pace of a life's first minutes)"
            yield Row(what, ours, "", None, f"at most {TARGETS[channels]:g} GB", daily <= TARGETS[channels])
