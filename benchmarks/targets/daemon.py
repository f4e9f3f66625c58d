"""The daemon's cost, alarm delay and memory: a real process, with its store, between Mosquitto and InfluxDB.

The signal is noise low-passed to a twentieth of the rate, with a deviation of 30 MPa, plus white noise of 1 MPa; there
is no gate. It comes as int16 in binary MQTT at QoS 1. Each channel has a stress alarm, and the daemon reports to
InfluxDB and MQTT. Its cost is the processor time of all its threads over whole periods of 10 s. A light load is
saved in full only every 3 minutes, so the thousand channels are timed over that long, after the first minute of their
life, and in the same minutes as the ten that they are compared with. After each run, every
channel's samples and damage in InfluxDB must equal those of a plain counter.

An alarm's delay runs from the moment at which the sample is taken, so it includes the wait for the rest of its message.
The crossings come at random, four a second, so that some meet the commit of another, or the close of a period.
"""

import compileall
import statistics
import subprocess
import sys
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import drivers
import monitor
from benchmarks.targets.rig import MPA_PER_COUNT, PEAK, Load, running
from benchmarks.targets.row import Row
from monitor.bench import machine, measure
from monitor.daemon.journal import FULL_INTERVAL
from monitor.engine.recorders.periods import PERIOD
from tests.servers import InfluxDB, Mosquitto
from tests.support import until

WARM_UP, LONG_WARM_UP = 2, 60  # seconds
CROSSINGS, CROSSING_SECONDS = 200, 50


def noise(channels, rate, seconds):
    counts = (measure.noise() / MPA_PER_COUNT).astype("<i2")
    starts = np.random.default_rng(1).integers(len(counts), size=channels)
    return np.column_stack([np.resize(np.roll(counts, start), rate * seconds) for start in starts])


def cost(rig):
    rig.send(WARM_UP)
    return rig.share_of_core(rig.send, PERIOD)


def under_load(start):
    load = Load(noise(64, 10_000, WARM_UP + PERIOD + CROSSING_SECONDS), 10_000, scans=200)
    first, places = (WARM_UP + PERIOD) * load.rate, CROSSING_SECONDS * load.rate
    scans = first + np.sort(np.random.default_rng(2).choice(places, CROSSINGS, replace=False))
    channels = np.arange(CROSSINGS) % load.channels  # in turn, so that no alarm comes near its flap limit
    load.counts[scans, channels] = PEAK / MPA_PER_COUNT
    with start(load) as rig:
        share = cost(rig)
        origin = rig.send(CROSSING_SECONDS)
        until(lambda: sum(map(len, rig.announced.values())) == CROSSINGS)
    announced = np.array([rig.announced[f"c{channel}"].pop(0) for channel in channels])
    median, late = np.percentile(announced - (origin + (scans + 1) / load.rate), [50, 99]) * 1000
    what = "Daemon, 64 channels at 10 kHz, 20 ms of all in a message (25.6 kB)"
    yield Row(what, f"{share:.1%} of a core, nothing dropped", "", None, "at most 10%", share <= 0.1)
    what = f"From the sample to its alarm on MQTT under that load, 99th percentile of {CROSSINGS}"
    yield Row(what, f"{late:.0f} ms (median {median:.0f})", "", None, "at most 50 ms", late <= 50)


def topic_each(start):
    with start(Load(noise(64, 10_000, WARM_UP + PERIOD), 10_000, scans=1000, topic_each=True)) as rig:
        share = cost(rig)
    what = "The same channels, each on its own topic, 100 ms in a message (2 kB)"
    yield Row(what, f"{share:.1%} of a core, nothing dropped", "", None, "under 25%", share < 0.25)


def small(start):
    def browse(seconds):
        browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for second in range(seconds):
            rig.send(1)
            for route in "", "api/status", "api/trace", "api/matrix", "api/history", "api/events":
                browser.open(f"{rig.page()}/{route}?channel=c{second % 16}").read()
        return machine.peak_megabytes(rig.pid)

    with start(Load(noise(16, 100, PERIOD + LONG_WARM_UP), 100, scans=10), page=True) as rig:
        early, later = browse(PERIOD), browse(LONG_WARM_UP)
        time.sleep(2 * WARM_UP)
        idle = rig.share_of_core(time.sleep, PERIOD)
    what = f"Daemon, 16 channels at 100 Hz with InfluxDB and the page: most resident in {PERIOD} s"
    yield Row(what, f"{early:.1f} MB", "", None, "at most 81 MB", early <= 81)
    what = "The same a minute later, while every event is still among the worst and is captured"
    yield Row(what, f"{later:.1f} MB", "", None, "at most 81 MB", later <= 81)
    yield Row("The same once the sender has stopped", f"{idle:.2%} of a core", "", None, "under 1%", idle < 0.01)


def help_text():
    def seconds():
        began = time.perf_counter()
        subprocess.run([Path(sys.executable).with_name("fatigue-monitor"), "--help"], check=True, capture_output=True)
        return time.perf_counter() - began

    usual = statistics.median(seconds() for _ in range(7))
    yield Row("`--help`, median of 7", f"{usual:.2f} s", "", None, "0.3 s", usual <= 0.3)


def many(folder, influx):
    def share(channels, rate):
        load = Load(noise(channels, rate, LONG_WARM_UP + round(FULL_INTERVAL)), rate, scans=rate // 10)
        with Mosquitto(f"{folder}/mqtt-{channels}") as broker, running(load, broker, influx) as rig:
            rig.send(LONG_WARM_UP)
            return rig.share_of_core(rig.send, FULL_INTERVAL)

    with ThreadPoolExecutor() as threads:
        thousand, ten = threads.map(share, (1000, 10), (100, 10_000))
    what, against = "Daemon, 1,000 channels at 100 Hz, 100 ms of all in a message", f"10 channels at 10 kHz: {ten:.1%}"
    yield Row(what, f"{thousand:.1%} of a core", against, thousand / ten, "at most 4×", thousand <= 4 * ten)


def rows():
    for package in monitor, drivers:  # as an installation does; compiling at the start would take megabytes
        compileall.compile_dir(package.__path__[0], quiet=1)
    with TemporaryDirectory() as folder, Mosquitto(f"{folder}/mqtt") as broker, InfluxDB(f"{folder}/influx") as influx:
        start = partial(running, broker=broker, influx=influx)
        yield from under_load(start)
        yield from topic_each(start)
        yield from small(start)
        yield from help_text()
        yield from many(folder, influx)
