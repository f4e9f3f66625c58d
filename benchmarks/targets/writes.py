"""The bytes that a daemon writes, on its defaults: a commit each second, kept samples, captures and both outputs.

The signal is that of `daemon.py`, as 16-bit counts. The figure is `write_bytes` in /proc/PID/io over two whole
intervals between full commits. It leaves out the file system's own journal, and the merging that begins after 3 hours.
"""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.targets.daemon import noise
from benchmarks.targets.rig import Load, running
from benchmarks.targets.row import Row
from monitor.daemon.journal import FULL_INTERVAL
from monitor.history.merging import DAY
from tests.servers import InfluxDB, Mosquitto

WARM_UP, SECONDS = 30, round(2 * FULL_INTERVAL)
TARGETS = {16: 1.0, 1: 0.5}  # GB a day, by the number of channels


def written(pid):
    return int(dict(line.split(": ") for line in Path(f"/proc/{pid}/io").read_text().splitlines())["write_bytes"])


def row(channels, folder, influx):
    load = Load(noise(channels, 100, WARM_UP + SECONDS), 100, scans=10)
    with Mosquitto(f"{folder}/mqtt-{channels}") as broker, running(load, broker, influx) as rig:
        rig.send(WARM_UP)
        before = written(rig.pid)
        rig.send(SECONDS)
        daily = (written(rig.pid) - before) * DAY / SECONDS / 1e9
        kept = sum(path.stat().st_size for path in (rig.folder / "state" / "samples").iterdir())
        assert kept > 100 * channels * SECONDS, "the samples were not kept"
    what = f"Bytes written by {channels} channel{'s' * (channels > 1)} at 100 Hz, with a commit every second"
    return Row(what, f"{daily:.2f} GB a day", "", None, f"at most {TARGETS[channels]:g} GB", daily <= TARGETS[channels])


def rows():
    with TemporaryDirectory() as folder, InfluxDB(f"{folder}/influx") as influx, ThreadPoolExecutor() as threads:
        yield from threads.map(lambda channels: row(channels, folder, influx), TARGETS)
