"""A real daemon between a real Mosquitto and InfluxDB, with a sender that keeps time. Linux only."""

import json
import re
import socket
import struct
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from paho.mqtt.client import CallbackAPIVersion, Client

from monitor import DamageCounter
from monitor.bench.measure import CURVE
from monitor.storage.database import open_database
from tests.support import until

MPA_PER_COUNT = 1 / 64
THRESHOLD, PEAK = 300, 400  # MPa; no noise reaches either


@dataclass
class Load:
    """`counts` has a row for each scan, and a column for each channel."""

    counts: np.ndarray
    rate: int
    scans: int  # in a message
    topic_each: bool = False

    @property
    def channels(self):
        return self.counts.shape[1]

    def messages(self, seq):
        part, header = self.counts[seq * self.scans : (seq + 1) * self.scans], struct.pack("<II", 1, seq)
        if self.topic_each:
            return [(f"rig/{index}", header + column.tobytes()) for index, column in enumerate(part.T)]
        return [("rig/all", header + part.tobytes())]


def configuration(load, broker, influx, page):
    signals = 1 if load.topic_each else load.channels
    text = f"""
        [monitor]
        name = "{(name := f"m{time.time_ns()}")}"
        [sources.rig]
        type = "mqtt"
        url = "{broker.url}"
        topic = "rig/+"
        rate = {load.rate}
        format = {{ type = "binary", sample = "int16", signals = {signals}, header = true }}
        [alarms.peak]
        metric = "stress"
        above = {THRESHOLD}
        [outputs.influxdb]
        url = "{influx.url}"
        database = "{influx.database}"
        [outputs.mqtt]
        url = "{broker.url}"
        topic = "out"
    """
    for index in range(load.channels):
        signal = f'"rig/{index}"' if load.topic_each else index + 1
        text += f'[channels.c{index}]\nsource = "rig"\nsignal = {signal}\nscale = {MPA_PER_COUNT}\ncurve = "{CURVE}"\n'
    return name, text + '[web]\nlisten = "127.0.0.1:0"\n' * page


class Rig:
    def __init__(self, load, folder, pid, broker):
        self.load, self.folder, self.pid = load, folder, pid
        self.announced = {}  # by channel, when each raised alarm came
        self.sent = 0  # turns of the sender
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.max_inflight_messages_set(0)
        self.client.on_message = self._hear
        self.client.connect("127.0.0.1", broker.port)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.subscribe("out/alarm")
        self.client.loop_start()

    def _hear(self, client, userdata, message):
        alarm = json.loads(message.payload)
        if (alarm["name"], alarm["change"]) == ("peak", "raised"):
            self.announced.setdefault(alarm["channel"], []).append(time.monotonic())

    def send(self, seconds):
        """Each message leaves when its last scan is taken. Returns the time at which scan 0 would have been."""
        load = self.load
        interval = load.scans / load.rate
        origin = time.monotonic() - self.sent * interval
        for _ in range(round(seconds / interval)):
            messages = load.messages(self.sent)
            self.sent += 1
            time.sleep(max(0, origin + self.sent * interval - time.monotonic()))
            for topic, payload in messages:
                self.client.publish(topic, payload, qos=1)
        return origin

    def share_of_core(self, work, seconds):
        """Of all the daemon's threads, in user and kernel mode, while `work(seconds)` runs."""
        clock = ~self.pid << 3 | 2  # what clock_getcpuclockid gives
        began, spent = time.monotonic(), time.clock_gettime(clock)
        work(seconds)
        return (time.clock_gettime(clock) - spent) / (time.monotonic() - began)

    def page(self):
        return re.search(r"the page is at (\S+)", (self.folder / "log").read_text())[1].rstrip("/")

    def status(self):
        with open_database(self.folder / "state") as database:
            return database.state()["status"]

    def check(self, influx, name):
        """Every sample was counted, to the damage of a plain counter, and that figure has reached InfluxDB."""
        counts = self.load.counts[: self.sent * self.load.scans]
        until(lambda: all(each["samples"] == len(counts) for each in self.status()["channels"].values()), 5)
        query = f"SELECT last(samples), damage FROM fatigue WHERE monitor = '{name}' GROUP BY channel"
        until(lambda: [row["last"] for row in influx.query(query)] == [len(counts)] * self.load.channels)
        for row in influx.query(query):
            counter = DamageCounter(CURVE)
            counter.feed(counts[:, int(row["channel"][1:])] * MPA_PER_COUNT)
            assert row["damage"] == counter.damage > 0, (row, counter)
        assert not any(each["dropped"] or each["gaps"] for each in self.status()["channels"].values())


@contextmanager
def running(load, broker, influx, *, page=False):
    with TemporaryDirectory(dir="/var/tmp") as name:  # /tmp may be in memory
        folder = Path(name)
        monitor, text = configuration(load, broker, influx, page)
        (folder / "monitor.toml").write_text(text)
        with (folder / "log").open("w") as log:
            command = [sys.executable, "-m", "monitor", "run", folder / "monitor.toml"]
            daemon = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log)
        rig = Rig(load, folder, daemon.pid, broker)
        try:
            until(lambda: daemon.poll() is not None or "subscribed to" in (folder / "log").read_text(), 60)
            assert daemon.poll() is None, (folder / "log").read_text()
            yield rig
            rig.check(influx, monitor)
        finally:
            rig.client.disconnect()
            rig.client.loop_stop()
            daemon.terminate()
            daemon.wait()
