"""What is done with a stored monitor after an upgrade, through the command line alone.

scripts/make-store-fixture takes these steps with the release that made a fixture, and saves the results. The tests take
them with today's code. So a step must not change once a released fixture holds its result.
"""

import csv
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from string import Template

from paho.mqtt import client as mqtt
from paho.mqtt import publish
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests import launcher
from tests.support import until

HERE = Path(__file__).resolve().parent
FIXTURES = sorted(HERE.glob("format-*"))
NO_SERVERS = {"broker": "mqtt://127.0.0.1:1", "mqtt": "mqtt://127.0.0.1:1", "influxdb": "http://127.0.0.1:1"}
SUBSCRIPTIONS = {"field": "site/+/strain", "weather": "site/weather"}  # by client id


def read_json(path):
    return json.loads(path.read_text())


class Monitor:
    """A folder with site.toml and a store. `python` is that of another installation; by default this checkout runs."""

    def __init__(self, folder, python=None):
        self.folder, self.python = Path(folder), python
        self.store = self.folder / "store" / "monitor.db"
        self.addresses = NO_SERVERS | {"database": "fatigue"}

    @classmethod
    def copy_of(cls, fixture, folder, python=None):
        shutil.copytree(fixture, folder)
        monitor = cls(folder, python)
        monitor.use("saved.toml")
        return monitor

    def use(self, name):
        self.configure((self.folder / name).read_text())

    def configure(self, text):
        (self.folder / "site.toml").write_text(Template(text).substitute(self.addresses))

    def _process(self, arguments):
        environment = os.environ | {"PYTHONPATH": "" if self.python else str(HERE.parents[1])}
        return [self.python or sys.executable, *map(str, arguments)], {"cwd": self.folder, "env": environment}

    def start_python(self, *arguments, stderr=subprocess.PIPE):
        line, options = self._process(arguments)
        return subprocess.Popen(line, text=True, stdout=subprocess.PIPE, stderr=stderr, **options)

    def run_python(self, *arguments, check=True):
        line, options = self._process(arguments)
        done = launcher.run(line, **options)
        assert done.returncode == 0 or not check, done.stderr
        return done.stdout

    def cli(self, command, *arguments):
        return self.run_python("-m", "monitor", command, "site.toml", *arguments)

    def json(self, command):
        return json.loads(self.cli(command, "--json"))

    def format(self):
        with closing(sqlite3.connect(f"{self.store.as_uri()}?mode=ro", uri=True)) as store:
            return store.execute("PRAGMA user_version").fetchone()[0]

    @contextmanager
    def running(self, stop=signal.SIGTERM):
        """Yields wait(samples), which returns the status once the channels named have saved so many samples."""
        log = self.folder / "log"

        def reached(samples):
            assert process.poll() is None, log.read_text()
            printed = self.run_python("-m", "monitor", "status", "site.toml", "--json", check=False)
            status = json.loads(printed or "{}")  # a new store has none yet
            channels = status.get("channels", {})
            return all(channels.get(name, {}).get("samples", 0) >= n for name, n in samples.items()) and status

        line = "-m", "monitor", "run", "site.toml"
        with log.open("w") as errors, self.start_python(*line, stderr=errors) as process:
            try:
                yield lambda samples: until(lambda: reached(samples), 30)
                process.send_signal(stop)
                process.communicate(timeout=30)
            finally:
                process.kill()
        assert process.returncode == (0 if stop == signal.SIGTERM else -stop), log.read_text()

    def count(self, batches, broker, stop=signal.SIGTERM):
        """One run. Its rows and first messages wait for it; a further batch is sent when the one before is saved."""
        first, *others = batches
        with (self.folder / "record.csv").open("a") as record:
            record.writelines(f"{row}\n" for batch in batches for row in batch.get("rows", ()))
        send(broker, first["messages"])
        with self.running(stop) as wait:
            status = wait(first["samples"])
            for batch in others:
                send(broker, batch["messages"])
                status = wait(batch["samples"])
        return status


def format_written(folder, python=None):
    """The format of a new store."""
    monitor = Monitor(folder, python)
    (folder / "record.csv").write_text("1\n2\n")
    monitor.configure(
        'monitor = { name = "new", state_dir = "store" }\n'
        'sources.daq = { type = "replay", path = "record.csv", rate = 1 }\n'
        'channels.g = { source = "daq", unit = "MPa", curve = "en1993:71" }\n'
    )
    monitor.cli("run")
    return monitor.format()


def send(broker, messages):
    packets = [{"topic": topic, "payload": json.dumps(body), "qos": 1} for topic, body in messages]
    publish.multiple(packets, hostname="127.0.0.1", port=broker.port)


@contextmanager
def subscribed(broker, client_id, topic):
    """Yields the list of payloads that arrive. The session stays at the broker afterwards."""
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id, protocol=mqtt.MQTTv5)
    granted, payloads, lasting = [], [], Properties(PacketTypes.CONNECT)
    lasting.SessionExpiryInterval = 3600
    client.on_subscribe = lambda *_: granted.append(True)
    client.on_message = lambda _, __, message: payloads.append(json.loads(message.payload))
    client.connect("127.0.0.1", broker.port, properties=lasting)
    client.subscribe(topic, qos=1)
    client.loop_start()
    try:
        until(lambda: granted)
        yield payloads
    finally:
        client.disconnect()
        client.loop_stop()


def open_sessions(broker):
    """As a stopped monitor leaves them, so that messages wait for its next start."""
    for client_id, topic in SUBSCRIPTIONS.items():
        with subscribed(broker, client_id, topic):
            pass


def read_columns(path):
    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    with path.open(newline="", encoding="utf-8-sig") as file:
        return {name: list(map(value, cells)) for name, *cells in zip(*csv.reader(file), strict=True)}


def exports(monitor):
    monitor.cli("export")
    return {kind: read_columns(monitor.folder / f"{kind}.csv") for kind in ("matrix", "history", "spectrum")}


def figures(status):
    """What does not depend on the date."""
    channels = {
        name: {key: value for key, value in each.items() if not key.startswith(("coverage", "forecast", "sample_time"))}
        for name, each in status["channels"].items()
    }
    alarms = {f"{each['name']} {each['channel']}": [each["active"], each["acknowledged"]] for each in status["alarms"]}
    return {"channels": channels, "alarms": alarms}


def points_within(influxdb, start, end):
    """Times are in nanoseconds."""
    within = f"WHERE time >= {start} AND time <= {end}"
    return {
        "alarms": influxdb.query(f"SELECT * FROM fatigue_alarm {within}"),
        "events": influxdb.query(f"SELECT * FROM fatigue_event {within}"),
        "statuses": influxdb.query(f"SELECT channel, samples, cycles, damage FROM fatigue {within}"),
        "matrices": influxdb.query(
            f"SELECT sum(cycles) AS cycles, sum(damage) AS damage FROM fatigue_matrix {within} GROUP BY channel"
        ),
    }


def run_first(monitor, broker, influxdb):
    """The upgraded monitor is started: it delivers its outbox and counts on. Then come decisions, and a further run."""
    later, results = read_json(monitor.folder / "later.json"), {}
    monitor.addresses = {
        "broker": broker.url,
        "mqtt": broker.url,
        "influxdb": influxdb.url,
        "database": influxdb.database,
    }
    open_sessions(broker)
    monitor.use("saved.toml")
    with subscribed(broker, "listener", "fatigue-monitor/fixture/alarm") as alarms:
        results["counted on"] = figures(monitor.count(later["first run"], broker))
        send(broker, [("fatigue-monitor/fixture/alarm", "end")])
        until(lambda: "end" in alarms)
    began, killed = later["outage"]
    waiting = [alarm for alarm in alarms[:-1] if began <= int(alarm["id"].rpartition("-")[2]) <= killed]
    results["outbox"] = {"mqtt": waiting, "influxdb": points_within(influxdb, began, killed)}
    results["announced"] = sorted([a["name"], a["channel"], a["change"]] for a in alarms[:-1] if a not in waiting)
    # Format 1 kept none, so its figures are those of the stored cycles alone.
    shutil.rmtree(monitor.store.parent / "samples", ignore_errors=True)
    decide(monitor)
    results["decided"] = figures(monitor.json("status"))
    monitor.use("returned.toml")
    results["counted on again"] = figures(monitor.count(later["second run"], broker))
    return results


def decide(monitor):
    monitor.cli("tare", "--channel", "tared", "--channel", "rosette", "--channel", "warm", "--reason", "no traffic")
    monitor.cli("void", "--undo", 1, "--reason", "the wire was sound")
    monitor.use("regraded.toml")
    monitor.cli("reassess", "--reason", "a lower class")


def decide_first(monitor):
    """The decisions meet the store before any run does."""
    decide(monitor)
    return figures(monitor.json("status"))
