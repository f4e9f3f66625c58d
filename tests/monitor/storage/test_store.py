"""The committer and the store in one process: a commit that fails, and an outbox that fills."""

import asyncio
import sqlite3
import tomllib
from collections import Counter
from contextlib import closing
from functools import partial

import numpy as np
import pytest

from drivers.block import Block
from drivers.source import Checkpoint, SourceHealth
from monitor.counting import DamageCounter, Tally
from monitor.daemon import committer, housekeeper
from monitor.errors import UsageError
from monitor.history.cycle_chunks import table_of
from monitor.history.cycle_table import CycleTable
from monitor.history.merging import Step
from monitor.history.records import Changes
from monitor.message import Message
from monitor.settings.load import parse
from monitor.storage import outbox
from monitor.storage import store as storing
from monitor.storage.capture_table import CaptureTable
from monitor.storage.database import Database, open_database
from monitor.storage.integrity import check_integrity
from monitor.storage.opening import open_store
from monitor.storage.retention import merge_old_periods
from tests.internals import HandClock, Life, query
from tests.sites import IN_MPA, configuration

EVERYTHING = {"out": frozenset({"status", "matrix", "alarm", "event"})}


class Confirmable:
    def __init__(self):
        self.health, self.confirmed = SourceHealth(connected=True), 0

    def checkpoint(self):
        return Checkpoint({}, self.confirm)

    def confirm(self):
        self.confirmed += 1


def life_in(folder, rest="", clock=None):
    text = configuration(rest=rest, monitor='state_dir = "."')
    life = Life(folder, clock).boot(text=text, outputs=EVERYTHING, sources={"daq": Confirmable()})
    life.connect(live=False)
    return closing(life)


def refuse(monkeypatch, *, after_writing=False):
    """No disk fails on demand between writing and syncing."""
    commit = Database.commit

    def failing(database, *arguments):
        if after_writing:
            doubts = {
                table: database.sql.execute(f"SELECT coalesce(max(id), 0) FROM {table}").fetchone()[0]
                for table in ("periods", "events")
            } | database._saved_up_to
            commit(database, *arguments)
            database._saved_up_to = doubts
        raise sqlite3.OperationalError("disk I/O error")

    monkeypatch.setattr(Database, "commit", failing)
    return lambda: monkeypatch.setattr(Database, "commit", commit)


async def drain(box):
    messages = []
    while box.queued:
        batch = await box.take()
        await box.done(batch)
        messages += batch
    return messages


@pytest.mark.parametrize("after_writing", [False, True])
async def test_a_long_outage_is_bounded_and_saved_once(tmp_path, monkeypatch, after_writing):
    monkeypatch.setattr(committer, "MOST_UNSAVED_PERIODS", 10)
    stress = np.random.default_rng(1).normal(0, 20, (40, 50))
    with life_in(tmp_path) as life:
        box, repair = life.store.outboxes["out"], refuse(monkeypatch, after_writing=after_writing)
        for block in stress:
            life.deliver(Block({"g": block}, 5.0))
            life.clock.advance(10)
            assert not await life.commit()
            assert len(life.committer.unsaved.periods) <= 10
            assert sum(entry.series == "status " for entry in box.held) == 1
        sent = await drain(box)
        repair()
        life.clock.advance(10)
        assert await life.commit()
        sent += await drain(box)
    told = [each.body["change"] for each in sent if each.kind == "alarm" and each.body["name"] == "storage"]
    assert told == ["raised", "cleared"]
    whole, folded = DamageCounter("basquin:m=3,c=1e12"), DamageCounter("basquin:m=3,c=1e12")
    whole.feed(stress.ravel())
    with open_database(tmp_path) as database:
        for period in database.periods("g"):
            folded.absorb(Tally.from_bytes(period.tally))
        assert sum(event.text.startswith("storage") for event in database.events()) == 2
    assert folded.figures() == whole.figures()


@pytest.mark.parametrize("after_writing", [False, True])
async def test_each_closed_cycle_is_stored_once_through_failures_and_restarts(tmp_path, monkeypatch, after_writing):
    random, whole = np.random.default_rng(1), DamageCounter("basquin:m=3,c=1e12", record=True)
    for _ in range(3):
        with life_in(tmp_path) as life:
            for failing in [*(random.random(25) < 0.4), False]:
                whole.feed(block := random.normal(0, 20, random.integers(1, 30)))
                life.deliver(Block({"g": block}, 5.0))
                life.clock.advance(3)
                repair = refuse(monkeypatch, after_writing=after_writing) if failing else None
                assert await life.commit() != failing
                if repair:
                    repair()
                with open_database(tmp_path) as database:
                    check_integrity(database, history=True)
    with open_database(tmp_path) as database:
        recent = database.load().recent["g"]
        parts = [(period.tally, CycleTable.from_bytes(period.cycles)) for period in database.periods("g")]
    joined, ranges = DamageCounter("basquin:m=3,c=1e12", record=True), 0.0
    for tally, table in *parts, (recent.tally, table_of(recent.chunks)):
        joined.absorb(Tally.from_bytes(tally))
        ranges += table.count @ table.stress_range
    assert ranges + np.diff(joined.take_closed()).sum() == pytest.approx(np.diff(whole.take_closed()).sum(), rel=1e-5)


async def test_a_read_that_fails_just_after_a_commit_doubles_no_period(tmp_path, monkeypatch):
    def failing(_):
        raise sqlite3.OperationalError("disk I/O error")

    with life_in(tmp_path) as life:
        life.deliver(Block({"g": np.array([0.0, 50, 0])}, 5.0))
        life.channel().close_period()
        with monkeypatch.context() as patch:
            patch.setattr(CaptureTable, "allowance", failing)
            patch.setattr(CaptureTable, "commit", lambda *_: None)
            await life.commit()
        life.clock.advance(10)
        assert await life.commit()
    assert query(tmp_path, "SELECT count(*) FROM periods") == [(1,)]


async def test_an_alarm_goes_before_the_closing_of_periods_which_still_gets_on(tmp_path, monkeypatch):
    monkeypatch.setattr(housekeeper, "SLICE", -1)
    second = f'[channels.h]\nsource = "daq"\nsignal = "g"\n{IN_MPA}\n'
    with life_in(tmp_path, second + '[alarms.peak]\nmetric = "stress"\nabove = 50') as life:
        life.deliver(Block({"g": np.array([0.0, 60])}, 5.0))
        life.clock.advance(10)
        await life.housekeeper.close_periods()
        assert [period.channel for period in life.uncommitted.periods] == ["g"]
        await life.committer.commit()
        assert len(life.open_periods()) == 1
        await life.housekeeper.close_periods()
        assert [period.channel for period in life.uncommitted.periods] == ["h"]


async def test_slow_blocks_between_the_closing_of_periods_do_not_hold_up_the_commit(tmp_path, monkeypatch):
    monkeypatch.setattr(housekeeper, "SLICE", -1)
    with life_in(tmp_path, f'[channels.h]\nsource = "daq"\nsignal = "g"\n{IN_MPA}\n') as life:
        life.deliver(Block({"g": np.array([0.0, 60])}, 5.0))
        life.clock.advance(10)
        asyncio.get_running_loop().call_soon(life.clock.advance, 2)  # in the first pause
        await life.housekeeper.close_periods()
        assert [period.channel for period in life.uncommitted.periods] == ["g"]
        await life.housekeeper.close_periods()
        assert [period.channel for period in life.uncommitted.periods] == ["g", "h"]


async def test_alarms_without_end_put_off_neither_closing_nor_merging_for_long(tmp_path, monkeypatch):
    monkeypatch.setattr(housekeeper, "SLICE", -1)
    monkeypatch.setattr(storing, "MERGING_SECONDS", 1000)
    monkeypatch.setattr(storing, "merge_old_periods", partial(merge_old_periods, schedule=[Step(0, 1, 60)]))
    others = "".join(f'[channels.h{number}]\nsource = "daq"\nsignal = "g"\n{IN_MPA}\n' for number in range(11))
    with life_in(tmp_path, others) as life:
        longest = 0.0
        for turn in range(40):
            life.deliver(Block({"g": np.array([0.0, 60])}, 1.0))
            life.clock.advance(5)
            await life.committer.commit()
            life.engine.alarms.set("flapping", None if turn % 2 else "again")
            assert life.engine.pending.has_alarm
            await life.housekeeper.tidy()
            await life.housekeeper.close_periods()
            longest = max([longest, *(period.end - period.start for period in life.open_periods())])
        unmerged = Counter(query(tmp_path, "SELECT channel FROM periods WHERE length = 0"))
    assert longest <= 20
    assert max(unmerged.values()) <= 3


async def test_no_period_reaches_across_the_time_that_the_monitor_was_down(tmp_path):
    for day in range(2):
        with life_in(tmp_path, clock=HandClock(date=1_800_000_000.0 + day * 86400)) as life:
            life.deliver(Block({"g": np.array([0.0, 60])}, 5.0))  # before any period can be closed
            await life.commit()
    with open_database(tmp_path) as database:
        assert [period.end - period.start for period in database.periods("g")] == [0]


async def test_confirmation_waits_for_the_disk_until_the_source_would_stall(tmp_path, monkeypatch):
    with life_in(tmp_path) as life:
        source = life.monitor.sources["daq"]
        refuse(monkeypatch)
        await life.commit()
        assert source.confirmed == 0
        life.committer.stalling.add("daq")
        await life.commit()
        await life.commit()
        assert source.confirmed == 1
        life.clock.advance(61)
        await life.commit()
        await life.commit(last=True)
        assert source.confirmed == 2


async def test_alarms_in_memory_are_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "MOST_HELD", 5)
    with open_store(tmp_path, EVERYTHING) as (store, _):
        store.hold([Message("alarm", n, {}) for n in range(8)])
        assert store.outboxes["out"].figures()["dropped"] == 3
        assert [message.time_ns for message in await drain(store.outboxes["out"])] == [3, 4, 5, 6, 7]


async def test_a_full_outbox_is_downsampled_evenly_and_keeps_alarms(tmp_path):
    def messages(second):
        yield Message("status", second * 10**9, {})
        yield Message("matrix", second * 10**9 + 1, {"channel": "ab"[second % 2]})
        if second % 50 == 0:
            yield Message("alarm" if second % 100 else "event", second * 10**9 + 2, {})

    with open_store(tmp_path, EVERYTHING | {"gone": EVERYTHING["out"]}, outbox_bytes=40_000) as (store, _):
        await store.commit(Changes(), [message for second in range(90) for message in messages(second)])
    with open_store(tmp_path, EVERYTHING, outbox_bytes=40_000) as (store, _):
        for start in range(90, 2000, 10):
            await store.commit(Changes(), [each for second in range(start, start + 10) for each in messages(second)])
            await store.tidy()
            assert await store.call(Database.outbox_bytes) <= 40_000
        health = store.outboxes["out"].figures()
    with open_store(tmp_path, EVERYTHING) as (store, _):
        left = await asyncio.wait_for(drain(store.outboxes["out"]), 30)
    assert (health["queued"], health["thinned"]) == (len(left), 4040 - len(left))
    assert [each.time_ns for each in left] == sorted(each.time_ns for each in left)
    assert sum(each.kind in ("alarm", "event") for each in left) == 40
    for series in {}, {"channel": "a"}, {"channel": "b"}:
        seconds = [each.time_ns // 10**9 for each in left if each.kind in ("status", "matrix") and each.body == series]
        assert seconds[-1] >= 1998
        assert max(np.diff([0, *seconds])) <= 36


async def test_an_output_of_a_new_type_gets_only_the_kinds_that_it_takes(tmp_path):
    with open_store(tmp_path, EVERYTHING) as (store, _):
        await store.commit(Changes(), [Message("status", 1, {}), Message("alarm", 2, {}), Message("event", 3, {})])
    with open_store(tmp_path, {"out": frozenset({"alarm"})}) as (store, _):
        assert [each.kind for each in await asyncio.wait_for(drain(store.outboxes["out"]), 30)] == ["alarm"]


def test_too_many_channels_are_refused():
    document = tomllib.loads(configuration())
    document["channels"] = {f"g{n}": document["channels"]["g"] for n in range(4097)}
    with pytest.raises(UsageError, match="channels: 4,097 are more than the 4,096"):
        parse(document, {})


async def test_an_output_gets_the_same_messages_whether_or_not_it_keeps_up(tmp_path):
    with open_store(tmp_path, EVERYTHING) as (store, _):
        box, sent, got = store.outboxes["out"], [], []
        for commits in 1, 1, 2, 7, 1, 1:
            taking = asyncio.create_task(box.take())
            await store.call(bool)
            for _ in range(commits):
                sent += [Message(kind, len(sent) + at, {"n": 0}) for at, kind in enumerate(["alarm", "status"])]
                await store.commit(Changes(), sent[-2:])
            while len(got) < len(sent):
                got += (batch := await (taking or box.take()))
                await box.done(batch)
                taking = None
        assert (got, box.queued) == (sent, 0)
        assert got[-1] is sent[-1]  # it was not read back


async def test_a_long_log_is_emptied_between_commits(tmp_path, monkeypatch):
    monkeypatch.setattr(storing.files, "SHORT_LOG", 50_000)
    with open_store(tmp_path, {}) as (store, _):
        sizes, path = [], tmp_path / storing.files.DATABASE
        for number in range(12):
            await store.commit(Changes(past={"g": bytes([number]) * 20_000}), [])
            await store.empty_log(number)
            sizes.append(storing.files.log_bytes(path))
        assert 50_000 < max(sizes) < 100_000
