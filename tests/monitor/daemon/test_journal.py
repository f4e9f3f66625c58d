"""The commits that write only the blocks, and what a start makes of them after a kill."""

import asyncio
import shutil
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from drivers.block import Block, Numbers, SignalTable
from monitor.daemon import recovery
from monitor.daemon.client import save_journal
from monitor.daemon.opening import open_monitor
from monitor.errors import UsageError
from monitor.settings.load import load
from monitor.storage import files, journal
from monitor.storage.database import Database, open_database
from monitor.storage.journal_records import Arrival, Packer, Record, Unpacker
from tests.internals import HandClock, Sender, kept_samples, saved_status
from tests.sites import IN_MPA, MQTT, configuration

LOAD = (40 * np.sin(np.arange(30_000) / 9) + 25 * np.sin(np.arange(30_000) / 61)).round(2)
FIGURES = "samples", "cycles", "damage", "damage_astm", "gaps", "rejected", "repeated"
TWO_OUTPUTS = "".join(f'[outputs.{name}]\ntype = "mqtt"\nurl = "mqtt://127.0.0.1:1"\n' for name in ("up", "down"))


class Rig:
    """Leaving `running` is a kill: nothing more is saved."""

    def __init__(self, folder, monkeypatch):
        Sender.replace_mqtt(monkeypatch)
        commit, self.full_commits = Database.commit, 0

        def counted(*arguments):
            self.full_commits += 1
            return commit(*arguments)

        monkeypatch.setattr(Database, "commit", counted)
        folder.mkdir(exist_ok=True)
        self.config, self.state, self.clock, self.dated = folder / "site.toml", folder / "state", HandClock(), False
        self.configure()

    def configure(self, channel=IN_MPA, rest=""):
        self.config.write_text(
            configuration(MQTT.format("mqtt://127.0.0.1:1") + '\npassword = "hush"\nusername = "u"', channel, rest)
        )

    @contextmanager
    def running(self):
        with open_monitor(load(self.config), clock=self.clock) as self.monitor:
            self.source = self.monitor.sources["daq"]
            yield

    async def send(self, seconds):
        for _ in range(seconds):
            for _ in range(5):
                self.clock.advance(0.2)
                self.deliver(self.source.sent)
                self.source.sent += 1
            await self.monitor.take_turn()

    def deliver(self, number):
        time = 1_800_000_000 + number / 5 if self.dated else None
        self.monitor.deliver("daq", Block({"g": LOAD[20 * number : 20 * number + 20]}, 100, time))

    def recovery(self):
        alarms = [each.body for each in self.monitor.engine.pending.messages if each.kind == "alarm"]
        (text,) = [each["text"] for each in alarms if each["name"] == "recovery"]
        return text

    def figures(self):
        return {key: self.monitor.status()["channels"]["g"][key] for key in FIGURES}


@pytest.fixture
def rig(tmp_path, monkeypatch):
    return Rig(tmp_path, monkeypatch)


@pytest.mark.parametrize(("dated", "keys"), [(False, "lowpass = 10\nhighpass = 0.05"), (True, "gate = 5")])
async def test_kills_between_full_commits_change_nothing(tmp_path, monkeypatch, dated, keys):
    results = []
    for name, runs in ("whole", [40]), ("killed", [13, 1, 2, 24]):
        rig = Rig(tmp_path / name, monkeypatch)
        rig.configure(f"{IN_MPA}\n{keys}")
        rig.dated, confirmed = dated, 0
        for seconds in runs:
            with rig.running():
                assert rig.source.sent == confirmed
                await rig.send(seconds)
                confirmed = rig.source.confirmed
                rig.deliver(confirmed)  # it is lost with the process, and sent again
        assert confirmed == 200
        assert rig.full_commits <= 3 * len(runs)
        figures = (await asyncio.to_thread(saved_status, rig.state))["channels"]["g"]
        results.append(({key: figures[key] for key in FIGURES}, kept_samples(rig.state)))
        assert not journal.first_key(rig.state)
    assert results[0][0] == results[1][0]
    assert results[0][0]["samples"] == 4000
    for whole, killed in zip(results[0][1], results[1][1], strict=True):
        np.testing.assert_allclose(whole, killed, rtol=0, atol=1e-5)


async def test_a_thermometer_an_unset_clock_a_capture_and_an_end_come_back(rig):
    thermal = 'temperature = {signal = "t", source = "air", apparent = [0, 2]}'
    rig.configure(f"{IN_MPA}\n{thermal}", f"[sources.air]\n{MQTT.format('mqtt://127.0.0.1:1')}")
    rig.clock.date = 1000.0
    with rig.running():
        for turn in range(4):
            rig.monitor.deliver("air", Block({"t": np.array([20 + turn / 2])}, 1 / 7))
            await rig.send(7)
        rig.monitor.deliver("daq", None)
        await rig.monitor.take_turn()
        assert rig.full_commits <= 3
        before, captures = rig.monitor.engine.status(), len(rig.monitor.engine.pending.changes.captures)
    with open_monitor(load(rig.config), clock=rig.clock, with_sources=False) as monitor:
        assert monitor.engine.status() == before
        assert len(monitor.engine.pending.changes.captures) == captures > 0


async def test_a_repeat_of_what_only_the_journal_has_is_known(rig):
    rig.dated = True
    with rig.running():
        await rig.send(20)
        before = rig.figures()
    with rig.running():
        rig.deliver(80)
        await rig.monitor.take_turn()
        assert rig.figures() == before | {"repeated": 20}


async def test_the_journal_is_counted_on_the_settings_of_its_time(rig):
    with rig.running():
        await rig.send(20)
        before = rig.figures()
    rig.configure(IN_MPA.replace("1e12", "1e9"))
    with pytest.raises(UsageError, match="carry-on"), rig.running():
        pass
    rig.config.write_text(rig.config.read_text().replace("channels.g", "channels.other"))
    with rig.running():
        await rig.monitor.take_turn()
    rig.configure()
    with rig.running():
        assert rig.figures() == before


async def test_it_holds_no_secret(rig):
    with rig.running():
        await rig.send(5)
    unpacker = Unpacker()
    records = [unpacker.unpack(body) for body in journal.records(rig.state, journal.first_key(rig.state))]
    assert records[0].start["tables"]["channels"]
    assert "hush" not in repr(records)


@pytest.mark.parametrize("page", [0, 3, -1])
async def test_a_damaged_record_is_told_and_a_torn_last_one_is_not(rig, page):
    with rig.running():
        await rig.send(10)
        pages = rig.monitor.store.journal.size // journal.PAGE
    with (rig.state / files.JOURNAL).open("r+b") as file:
        file.seek(page % pages * journal.PAGE + 30)
        file.write(b"bad")
    with rig.running():
        assert rig.figures()["samples"] == 20 * rig.source.sent == 100 * (10 - pages + page % pages)
        assert [each["name"] for each in rig.monitor.status()["alarms"]] == ["recovery"] * (page >= 0)


async def test_a_reader_is_told_of_a_damaged_first_record(rig, caplog):
    with rig.running():
        await rig.send(10)
    with (rig.state / files.JOURNAL).open("r+b") as file:
        file.seek(30)
        file.write(b"bad")
    await asyncio.to_thread(save_journal, rig.state)
    assert "not shown until it runs again: the journal was damaged" in caplog.text


@pytest.mark.parametrize(
    ("step", "error"), [("parse_counting", UsageError("no such curve")), ("Engine.snapshot", KeyError("no such key"))]
)
async def test_a_journal_that_cannot_be_counted_is_given_up_only_by_a_start(rig, monkeypatch, caplog, step, error):
    with rig.running():
        await rig.send(10)
    written = (rig.state / files.JOURNAL).read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(f"{recovery.__name__}.{step}", lambda *_: (_ for _ in ()).throw(error))
        await asyncio.to_thread(save_journal, rig.state)
        assert "not shown until it runs again: the journal cannot be counted again" in caplog.text
        assert (rig.state / files.JOURNAL).read_bytes() == written
        with rig.running():
            patch.undo()
            assert 0 < rig.figures()["samples"] == 20 * rig.source.sent < 1000
            assert "no such" in rig.recovery()
            await rig.send(3)
    assert [each.read_bytes() for each in rig.state.glob("journal-uncounted-*")] == [written]


async def test_old_records_do_not_hide_that_a_backup_took_the_place_of_the_store(rig):
    with rig.running():
        await rig.send(10)
        rig.monitor.store.backups.make_if_quick()
        await rig.monitor.commit()
        await rig.send(2)
    (rig.state / files.DATABASE).write_bytes(b"")
    with rig.running():
        assert "its backup has taken its place" in rig.recovery()


async def test_a_kill_does_not_forget_input_that_was_thrown_away(rig):
    with rig.running():
        for _ in range(5):
            rig.source.health.dropped += 1
            await rig.send(1)
    with rig.running():
        assert rig.monitor.status()["channels"]["g"]["dropped"] == 5


@pytest.mark.parametrize("seconds", [0, 5])
async def test_while_writes_fail_a_reader_is_told_and_does_not_wait(rig, monkeypatch, caplog, seconds):
    with rig.running():
        await rig.monitor.commit()
        await rig.send(seconds)
        with monkeypatch.context() as patch:
            patch.setattr(Database, "commit", lambda *_: (_ for _ in ()).throw(OSError("read-only")))
            rig.deliver(rig.source.sent)
            assert not await rig.monitor.commit()
            patch.setattr(journal.time, "sleep", lambda _: pytest.fail("it waits"))
            with open_database(rig.state):
                assert "these figures may be old" in caplog.text
        assert await rig.monitor.commit(last=True)
        assert journal.wait_for_full_commit(rig.state)


async def test_a_restored_backup_does_not_take_a_later_journal(rig, tmp_path):
    with rig.running():
        await rig.send(5)
        await rig.monitor.commit(last=True)
    shutil.copy(rig.state / files.DATABASE, tmp_path / "copy")
    with rig.running():
        await rig.send(10)
    shutil.copy(tmp_path / "copy", rig.state / files.DATABASE)
    assert (await asyncio.to_thread(saved_status, rig.state))["channels"]["g"]["samples"] == 500


async def test_a_start_on_a_disk_that_refuses_writes_keeps_the_journal(rig, monkeypatch):
    with rig.running():
        await rig.send(10)
        before = rig.figures()
    with monkeypatch.context() as patch, rig.running():
        patch.setattr(Database, "commit", lambda *_: (_ for _ in ()).throw(OSError("read-only")))
        assert rig.figures() == before
        await rig.send(5)
        assert rig.source.confirmed == 50
    with rig.running():
        assert rig.figures() == before


async def test_a_failed_record_is_made_up_for_by_a_full_commit(rig, monkeypatch):
    with rig.running():
        await rig.send(5)
        monkeypatch.setattr(journal.os, "pwrite", lambda *_: 0)
        await rig.send(3)
        assert rig.source.confirmed == 40
    assert (await asyncio.to_thread(saved_status, rig.state))["channels"]["g"]["samples"] == 800


async def test_figures_wait_on_disk_without_a_full_commit_and_only_for_an_output_that_is_behind(rig):
    rig.configure(rest=TWO_OUTPUTS)
    with rig.running():
        await rig.send(5)
        up, got, before = rig.monitor.store.outboxes["up"], [], rig.full_commits
        for _ in range(20):
            while up.queued:
                got += (batch := await up.take())
                await up.done(batch)
            await rig.send(1)
        got += await up.take() if up.queued else []
        assert rig.full_commits == before
    with rig.running():
        down, up = (rig.monitor.store.outboxes[name] for name in ("down", "up"))
        assert [each.time_ns for each in await down.take()] == [each.time_ns for each in got]
        assert sum(each.kind == "status" for each in got) > 10
        assert up.queued == 0


async def test_figures_that_cannot_be_queued_go_with_a_full_commit(rig, monkeypatch):
    def refuse(*_, **__):
        raise OSError("the disk is full")

    rig.configure(rest=TWO_OUTPUTS)
    monkeypatch.setattr(Database, "queue", refuse)
    with rig.running():
        await rig.send(12)
        queued = rig.monitor.store.outboxes["down"].queued
    with rig.running():
        assert rig.monitor.store.outboxes["down"].queued == queued > 5


async def test_a_reader_an_alarm_and_time_each_bring_a_full_commit(rig):
    def stored(latest=False):
        with open_database(rig.state, latest=latest) as database:
            return database.state()["status"]["channels"]["g"]["samples"]

    rig.configure(rest='[alarms.used]\nmetric = "damage"\nabove = 2e-5')
    with rig.running():
        await rig.send(10)
        assert stored() < 500
        reader = asyncio.create_task(asyncio.to_thread(stored, latest=True))
        while not reader.done():
            await asyncio.sleep(0.01)
            await rig.monitor.take_turn()
        assert reader.result() == 1000
        while not rig.monitor.status()["alarms"]:
            await rig.send(1)
        assert (raised := stored()) == 20 * rig.source.sent
        await rig.send(179)
        assert stored() == raised
        await rig.send(2)
        assert stored() >= raised + 18_000 - 100


def test_blocks_come_back_as_they_were():
    generator = np.random.default_rng(1)
    odd = np.array([np.nan, np.inf, -1e308, 1e308, 5e-324, 0.1])
    table = Block(SignalTable(["a", "b"], generator.normal(0, 30, (6, 2)).round(3)), 100.0, units={"a": "µm/m"})
    blocks = [
        table,
        Block({"x": odd, "y": odd[:1], "\udc80": odd[:0]}, origin="t/1", keyed=True, gap=True, among=["x", "z"]),
        None,
        replace(table, time=5.5, times=5.5 + np.arange(6) / 7, numbers=Numbers("boot", 2**40, 2**40 + 1)),
        replace(table, signals=SignalTable(["a", "b"], np.column_stack([odd, odd[::-1]])), borrowed=["b"]),
        replace(table, signals=SignalTable(["a", "b"], generator.normal(0, 1, (1, 2)))),
        Block({}),
    ]
    packer, unpacker = Packer(), Unpacker()
    for turn in range(3):
        arrivals = [Arrival(turn + 0.1, 1.8e9 + 0.123456, "daq", each) for each in blocks[turn:]]
        record = unpacker.unpack(packer.pack(Record(1.5, 2.5, arrivals, {"daq": {"n": turn}})))
        assert record._replace(arrivals=()) == (1.5, 2.5, (), {"daq": {"n": turn}}, None)
        np.testing.assert_equal(list(map(_plain, record.arrivals)), list(map(_plain, arrivals)))


def _plain(arrival):
    if not (block := arrival.block):
        return tuple(arrival)
    rest = block.rate, block.time, block.gap, block.origin, block.keyed, block.units, block.times, block.numbers
    return *arrival[:3], type(block.signals), list(block.signals.items()), *rest, [*block.among], [*block.borrowed]
