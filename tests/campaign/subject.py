"""The monitor under test: its configuration, its process, and what it has saved."""

import contextlib
import runpy
import sqlite3
import sys
import time
from collections import Counter

from monitor.errors import MonitorError, UsageError
from monitor.storage import files, journal
from monitor.storage.database import Database, open_database
from tests.campaign.disk import Disk
from tests.campaign.processes import Delays, Process
from tests.campaign.senders import RATE

COMMIT_INTERVAL = 0.25
MPA_PER_NUMBER = 0.001
EXACT_CHANNELS = ["mqtt", "replay"]
DATED_CHANNELS = ["timed", "folder", "resent"]  # their samples come in any order, so their alarms cannot be compared
ALARMS = {
    "swell": 'metric = "stress"\nabove = 50\nhysteresis = 60',
    "trough": 'metric = "stress"\nbelow = -80\nhysteresis = 5',
} | {f"damage-{step}": f'metric = "damage"\nabove = {1e-6 * 2**step}' for step in range(10)}


def _main(*arguments):
    sys.argv = ["fatigue-monitor", *map(str, arguments)]
    runpy.run_module("monitor", run_name="__main__")


def _run(config):
    _main("run", config)


def show_status(config):
    with contextlib.suppress(SystemExit):  # there may be no store yet
        _main("status", config)


class Subject:
    """Its name begins its topics. The recording is beside its folder, and any port is in it."""

    def __init__(self, folder, broker, killed_broker, influxdb, defect=None):
        self.folder, self.name, self._defect = folder, folder.name, defect
        self._broker, self._killed_broker, self._influxdb = broker, killed_broker, influxdb
        self.disk, self.timed_topic = Disk(folder / "disk"), f"{self.name}-timed"
        self.state, self.incoming, self.card = self.disk.root / "state", folder / "incoming", folder / "card"
        self.incoming.mkdir()
        self.card.mkdir()
        self.config, self.log = folder / "monitor.toml", folder / "log"
        self.log.touch()
        self.process = self._command = None
        self.delays = Delays(lambda: filter(None, [self.process, self._command]))
        self.start_seconds = 0.15  # as the last start took
        self.commands_killed = Counter()

    def configure(self, *, replay_speed):
        curve = 'curve = "basquin:m=3,c=1e12"'
        tables = {
            "monitor": f'name = "{self.name}"\nstate_dir = "disk/state"\n'
            f"commit_interval = {COMMIT_INTERVAL}\nreport_interval = 0.25",
            "sources.field": f'type = "mqtt"\nurl = "{self._broker.url}"\ntopic = "{self.name}"',
            "sources.tape": f'type = "replay"\npath = "../tape.csv"\nrate = {RATE}\nspeed = {replay_speed}',
            "sources.clocked": f'type = "mqtt"\nurl = "{self._broker.url}"\ntopic = "{self.timed_topic}"',
            "sources.logger": 'type = "folder"\npath = "incoming"\npattern = "*.csv"\nsettle = 0.05',
            "channels.timed": f'source = "clocked"\nunit = "MPa"\ngate = 2\n{curve}',
            "channels.folder": f'source = "logger"\nsignal = "g"\nunit = "MPa"\n{curve}',
            "channels.glitchy": f'source = "field"\nsignal = "v"\nunit = "MPa"\n{curve}',
            "channels.mqtt": f'source = "field"\nsignal = "g"\nunit = "MPa"\ngate = 2\n{curve}',
            "channels.replay": f'source = "tape"\nunit = "MPa"\n{curve}',
            "outputs.influxdb": f'url = "{self._influxdb.url}"\ndatabase = "{self._influxdb.database}"',
        }
        for name in "lossy", "resent":
            tables[f"sources.{name}"] = (
                f'type = "mqtt"\nurl = "{self._killed_broker.url}"\ntopic = "{self.name}-{name}"'
            )
            tables[f"channels.{name}"] = f'source = "{name}"\nsignal = "g"\nunit = "MPa"\n{curve}'
        tables |= {f"alarms.{name}": f"{rule}\nchannels = {EXACT_CHANNELS}" for name, rule in ALARMS.items()}
        if (port := self.folder / "tty").exists():
            tables |= {
                "sources.daq": f'type = "serial"\nport = "{port}"\nrate = 200',
                "channels.number": f'source = "daq"\nsignal = 1\nscale = {MPA_PER_NUMBER}\n{curve}',
                "channels.serial": f'source = "daq"\nsignal = 2\nunit = "MPa"\n{curve}',
            }
        self.config.write_text("".join(f"[{name}]\n{keys}\n" for name, keys in tables.items()))

    def start(self, halt_at_sync=0):
        self._log_start, self._started = self.log.stat().st_size, time.monotonic()
        self.process = self._start(_run, halt_at_sync)

    def command(self, function, halt_at_sync=0):
        """In a process that is given the configuration."""
        self._command, self._command_name = self._start(function, halt_at_sync), function.__name__
        return self._command

    def _start(self, function, halt_at_sync):
        process = Process(self.disk, self.log, self._defect, function, self.config)
        process.halt_at_sync(halt_at_sync)
        process.start()
        return process

    def said(self, words):
        """In this life."""
        with self.log.open("rb") as log:
            log.seek(self._log_start)
            return words.encode() in log.read()

    def has_subscribed(self, sources=("field", "clocked", "lossy", "resent")):
        return all(self.said(f"{source}: connected to") for source in sources)

    def wait(self, condition, timeout=120):
        deadline = time.monotonic() + timeout
        while not condition():
            self.process.join(0.02)
            assert self.process.is_alive(), f"the monitor ended by itself:\n{self._log_end()}"
            assert time.monotonic() < deadline, f"the monitor did not go on:\n{self._log_end()}"

    def wait_for_port(self):
        self.wait(lambda: self.said("tty is open"))
        self.start_seconds = time.monotonic() - self._started

    def end(self, *, kill, with_command=True):
        """A command that is not killed with it is left to end."""
        process = self.process
        self.delays.measure()
        process.kill() if kill else process.terminate()
        self.end_command(kill=with_command)
        process.join(120)
        expected = process.exitcode == (-9 if kill else 0) and not self.said("Traceback")
        assert expected, f"the monitor ended with {process.exitcode}:\n{self._log_end()}"
        self.process = None

    def end_command(self, *, kill=True):
        if command := self._command:
            self.delays.measure()
            if kill:
                command.kill()
            command.join(120)
            assert command.exitcode in (0, -9), f"a command ended with {command.exitcode}:\n{self._log_end()}"
            self.commands_killed[self._command_name.rpartition("_")[2]] += command.exitcode == -9
            self._command = None

    def close(self):
        for process in filter(None, [self.process, self._command]):
            process.kill()
            process.join()

    def _log_end(self):
        return self.log.read_text()[-2000:]

    def status(self):
        try:
            with open_database(self.state) as database:
                return database.state().get("status", {})
        except (UsageError, MonitorError):  # not made yet
            return {}

    def rows(self, query):
        with open_database(self.state) as database:
            return database.sql.execute(query).fetchall()

    def saved_samples(self, channel):
        channels = self._peek(Database.state, {}).get("status", {}).get("channels", {})
        return channels.get(channel, {}).get("samples", 0)

    def has_journal(self):
        return bool(journal.first_key(self.state))

    def is_asked(self):
        """Whether a command awaits its reply."""
        return bool(self._peek(Database.requests, []))

    def _peek(self, read, otherwise):
        """Unlike a reader of the product's own, it has the running monitor do nothing."""
        try:
            with contextlib.closing(Database(self.state / files.DATABASE, write=False)) as database:
                return read(database)
        except sqlite3.OperationalError:
            return otherwise
