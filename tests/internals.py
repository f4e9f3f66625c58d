"""The tests' way into a monitor: one in memory, and one on a real store, both with a clock that the test turns.

A test of one module imports that module. Whatever needs a whole monitor's parts gets them here, so that a change of
the design changes one file.
"""

import asyncio
import json
import tomllib
from contextlib import ExitStack

import numpy as np

from drivers.block import Block
from drivers.source import Checkpoint, Source
from drivers.sources.mqtt import MqttOptions
from monitor.daemon import client, commands
from monitor.daemon.monitor import Monitor
from monitor.engine.clock import Clock
from monitor.engine.engine import Engine
from monitor.errors import MonitorError, UsageError
from monitor.history.records import Saved
from monitor.settings.load import parse
from monitor.storage.database import open_database
from monitor.storage.files import in_use
from monitor.storage.journal import first_key
from monitor.storage.opening import open_store
from monitor.storage.sample_log import Budget
from monitor.storage.sample_reader import SampleReader
from tests.sites import IN_MPA, configuration

CUBE = "basquin:m=3,c=1e12"


def block_of(samples, rate=10.0, **options):
    """`samples` are those of the signal `g`, or a dict of signals."""
    signals = samples if isinstance(samples, dict) else {"g": samples}
    return Block({name: np.array(values, dtype=float) for name, values in signals.items()}, rate, **options)


def query(folder, sql):
    """Any statement on the store in that folder."""
    with open_database(folder, write=not sql.startswith("SELECT")) as database, database.sql:
        return database.sql.execute(sql).fetchall()


def saved_status(folder):
    if first_key(folder) and not in_use(folder):
        client.save_journal(folder)
    with open_database(folder) as database:
        return database.state().get("status", {})


def kept_samples(folder, channel="g", plane=None, start=-np.inf, end=np.inf):
    """Their times and stresses."""
    with open_database(folder) as database:
        found = list(SampleReader(database, channel).samples(plane or channel, start, end))
    return np.concatenate(found, axis=1) if found else np.empty((2, 0))


def _numbered(table):
    return {int(key) if key.lstrip("-").isdigit() else key: value for key, value in table.items()}


class HandClock(Clock):
    def __init__(self, last_seen=0.0, date=1_800_000_000.0):
        self.date, self.uptime = date, 1000.0
        super().__init__(last_seen)

    def wall(self):
        return self.date

    def steady(self):
        return self.uptime

    def advance(self, seconds):
        self.date += seconds
        self.uptime += seconds


class Sender(Source):
    """Its position is the number of blocks that it has delivered. `block_at` gives each by that number, or None."""

    def __init__(self, name, position, block_at):
        super().__init__(name)
        self.sent = self.confirmed = position.get("sent", 0)
        self._block_at, self._stopped = block_at, False

    @classmethod
    def replace_mqtt(cls, monkeypatch, block_at=lambda _: None):
        monkeypatch.setattr(MqttOptions, "open", lambda _, name, __, position: cls(name, position, block_at))

    async def run(self, sink):
        while not self._stopped:
            if block := self._block_at(self.sent):
                sink.deliver(block)
                self.sent += 1
            await asyncio.sleep(0.001)

    def stop(self):
        self._stopped = True

    def checkpoint(self):
        return Checkpoint({"sent": (sent := self.sent)}, lambda: setattr(self, "confirmed", sent))


class _Subject:
    """What both kinds of monitor offer. The source is `daq`, and the channel `g`, unless others are named."""

    def connect(self, source="daq", live=True, **options):
        self.engine.connect(source, live=live, **options)

    def deliver(self, block, source="daq"):
        self.engine.deliver(source, block)
        self.engine.count_waiting()

    def channel(self, name="g"):
        return self.engine.channels[name]

    def status(self):
        return self.engine.status()

    def figures(self, channel="g"):
        return self.status()["channels"][channel]

    def stress_by_plane(self, source="daq"):
        return self.engine._groups[source].group.conditioner.tare.stress.tolist()

    def open_periods(self):
        states = (channel.present_state(0.0) for channel in self.engine.channels.values())
        return [state.open_period for state in states if state.open_period]

    @property
    def uncommitted(self):
        return self.engine.pending.changes


class Bench(_Subject):
    """An engine without a store or sources."""

    def __init__(self, channel=IN_MPA, rest="", live=True):
        self.live = live
        self.text = configuration(channel=channel, rest=rest)
        self.clock, self.saved, self.announced, self.events = HandClock(), Saved(), [], []
        self.boot()

    def boot(self):
        self.engine = Engine(parse(tomllib.loads(self.text), {}), self.saved, self.clock)
        self.connect(live=self.live)

    def feed(self, samples, rate=10.0, **options):
        block = block_of(samples, rate, **options)
        self.clock.advance(len(next(iter(block.signals.values()))) / (rate or 1))
        self.deliver(block)

    def end(self):
        self.engine.end("daq")

    def acknowledge(self, alarm, channel):
        self.engine.alarms.acknowledge(alarm, channel)

    def tare(self, channel="g"):
        self.engine.replace_history(channel, self.channel(channel).tared(self.clock.now()))

    def commit(self, sources=None):
        """Returns the changes. `sources` has their health."""
        self.engine.update_health(sources or {})
        for channel in self.engine.periods_due():
            channel.close_period(at_once=False)
        changes, messages = self.engine.snapshot(self.status())
        state, old = json.loads(json.dumps(changes.state)), self.saved
        streams = old.streams | json.loads(json.dumps(changes.streams), object_hook=_numbered)
        self.saved = Saved(
            state, old.recent | changes.recent, old.past | changes.past, old.revisions + changes.revisions, streams
        )
        self.announced += [message.body for message in messages if message.kind == "alarm"]
        self.events += changes.events
        return changes

    def restart(self):
        self.commit()
        self.boot()

    def changes(self):
        self.commit()
        return [alarm["change"] for alarm in self.announced]


def keys(curve=CUBE, scale=1, more=""):
    return f'scale = {scale}\ncurve = "{curve}"\n{more}'


def start(life, *arguments, **options):
    """Boots it, with its source connected."""
    life.boot(*arguments, **options).connect()
    return life


class Life(_Subject):
    """A monitor on a real store. Each block that it is fed fills one period."""

    def __init__(self, folder, clock=None):
        self.folder, self.clock, self._open = folder, clock or HandClock(), ExitStack()
        self.keeps_samples = True

    def boot(self, channel=None, rest="", text=None, outputs=None, sources=None):
        """`outputs` has the kinds of message that each wants, and `sources` stand in for real ones."""
        self.close()
        text = text or configuration(channel=channel or keys(), rest=rest)
        settings = parse(tomllib.loads(text), {"folder": self.folder})
        budget = Budget(settings.monitor.sample_megabytes * 1e6, settings.monitor.sample_megabytes_a_day * 1e6)
        budget = budget if self.keeps_samples else Budget(0)
        self.store, saved = self._open.enter_context(
            open_store(settings.monitor.state_dir, outputs or {}, samples=budget)
        )
        self.engine = Engine(settings, saved, self.clock, self.store.checksums)
        self.monitor = Monitor(self.engine, self.store, saved, sources or {})
        self.committer, self.housekeeper = self.monitor.committer, self.monitor.housekeeper
        return self

    def close(self):
        self._open.close()

    async def commit(self, **options):
        """Unlike the daemon, it closes the periods that are over even while an alarm waits."""
        for channel in self.engine.periods_due():
            channel.close_period(at_once=False)
        return await self.monitor.commit(**options)

    async def settle(self):
        """Commit, and put all late samples in their places."""
        await self.monitor.place_all_late(1000)
        assert await self.commit()

    def send(self, samples, name="g"):
        self.deliver(block_of({name: samples}, len(samples) / 10))

    async def feed(self, *blocks, name="g"):
        self.connect()
        for samples in blocks:
            await self.commit()
            self.send(samples, name)
            self.clock.advance(10)
        await self.commit()

    async def ask(self, command, reason="a test", dry_run=False, **details):
        """The reply, or the error, as text."""
        details = details if "undo" in details else {"channels": ["g"], **details}
        request = {"command": command, "reason": reason, "dry_run": dry_run, **details}
        reply = self.monitor.submit(commands.from_json(request))
        await self.commit()
        try:
            return "\n".join(await reply)
        except (UsageError, MonitorError) as error:
            return str(error)

    async def void(self, start_ago, end_ago, **details):
        return await self.ask("void", start=self.clock.date - start_ago, end=self.clock.date - end_ago, **details)

    def __getitem__(self, key):
        return self.figures()[key]

    def counted(self):
        return {key: self[key] for key in ("samples", "cycles", "damage", "damage_astm", "damage_closed")}

    def matrix(self):
        return self.channel().lifetime().matrix

    def stored(self, sql):
        return query(self.store.folder, sql)
