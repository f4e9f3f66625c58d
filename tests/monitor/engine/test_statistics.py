"""The 10-minute statistics are those of the samples in order of time, and their damage sums to the total."""

import asyncio
import csv
import itertools
import sqlite3
from unittest.mock import ANY

import numpy as np
import pytest

from monitor import DamageCounter, words
from monitor.analysis.export import export
from monitor.conditioning.filters import LinearFilter
from monitor.outputs import InfluxOptions
from monitor.storage import statistics, store
from monitor.storage.database import Database
from tests.internals import CUBE, block_of, keys, start
from tests.support import eventually

NOW, DAY = 1_800_000_000.0, 86400
PAST = NOW - 4200
STRESSES = "min_mpa", "max_mpa", "mean_mpa", "std_mpa", "equivalent_range_mpa"
SIGNAL = np.round(np.random.default_rng(0).normal(100, 30, 2100) * np.linspace(1, 2, 2100), 2)  # at 1 Hz


@pytest.fixture
def life(life):
    life.connect()
    return life


def send(life, first, stop, since=PAST, signal=SIGNAL):
    life.deliver(block_of(signal[first:stop], 1.0, time=since + first))


def exported(life):
    export(life.engine.settings, (), {"statistics": (path := life.folder / "statistics.csv")})
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return [{k: v if k in ("channel", "start", "end") else float(v) for k, v in row.items()} for row in rows]


def column(rows, key="damage"):
    return [row[key] for row in rows]


def expected(signal=SIGNAL, since=PAST, curve=CUBE, without=(), rel=1e-9):
    rows, whole = [], DamageCounter(curve)
    for first in range(0, len(signal), 600):
        part, before, cubes = signal[first : first + 600], whole.damage, DamageCounter("basquin:m=3,c=1")
        cubes.feed(part)
        whole.feed(part)
        row = {"channel": "g", "start": words.date(since + first), "end": words.date(since + first + 600)}
        stresses = part.min(), part.max(), part.mean(), part.std(), (cubes.damage / 600) ** (1 / 3)
        row |= {"samples": len(part), "damage": whole.damage - before, **dict(zip(STRESSES, stresses, strict=True))}
        close = {key: pytest.approx(row[key], rel=rel, abs=0) for key in (*STRESSES, "damage")}
        rows.append(row | close | dict.fromkeys(without, ANY))
    return rows


async def test_each_interval_has_its_row_and_the_open_one_survives_a_restart(life):
    for first in range(0, 2100, 70):
        send(life, first, first + 70)
        await life.commit()
        if first % 490 == 0:
            start(life)
    assert exported(life) == expected()
    assert life.stored("SELECT DISTINCT interval * 600 FROM fragments") in ([], [(PAST + 1800,)])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("rate", [1.0, None])
async def test_shuffled_and_repeated_pieces_give_the_same_rows_through_restarts(life, seed, rate):
    random = np.random.default_rng(seed)
    edges = [0, *np.unique(random.integers(1, len(SIGNAL), 25)).tolist(), len(SIGNAL)]
    pieces = list(itertools.pairwise(edges))
    for first, stop in random.permutation(pieces + pieces[::4]).tolist():
        times = None if rate else PAST + np.arange(first, stop)
        life.deliver(block_of(SIGNAL[first:stop], rate, time=PAST + first, times=times))
        if random.random() < 0.3:
            await life.settle()
            assert sum(column(exported(life))) == pytest.approx(life["damage"], rel=1e-9)
            if random.random() < 0.3:
                start(life)
    await life.settle()
    assert exported(life) == expected()


async def test_single_samples_may_come_in_any_order(life):
    for at in np.random.default_rng(1).permutation(700).tolist():
        life.deliver(block_of([SIGNAL[at]], None, time=PAST + at))
    await life.settle()
    assert exported(life) == expected(SIGNAL[:700])


async def test_samples_without_dates_go_by_their_arrival(life):
    life.clock.date = PAST + 0.5
    for first in range(0, 2100, 4):
        life.deliver(block_of(SIGNAL[first : first + 4], 1.0))
        life.clock.advance(4)
        if first % 28 == 0:
            await life.commit()
    await life.commit()
    assert exported(life) == expected()
    await life.ask("void", start=PAST + 600, end=PAST + 1199)
    rows = exported(life)
    assert (rows[:1], rows[1]["damage"]) == (expected()[:1], 0)
    assert sum(column(rows)) == pytest.approx(life["damage"], rel=1e-9)


async def test_a_void_and_its_undoing_change_the_damage_alone(life):
    send(life, 0, 2000)
    await life.ask("void", start=PAST + 500, end=PAST + 1899)
    send(life, 2000, 2100)
    await life.commit()
    rows = exported(life)
    assert rows == expected(without=["damage"])
    assert (column(rows)[1:3], sum(column(rows))) == ([0, 0], pytest.approx(life["damage"], rel=1e-9))
    await life.ask("void", undo=1)
    assert exported(life) == expected()


async def test_a_period_of_an_hour_is_shared_among_its_intervals(life):
    since = NOW - 30 * DAY
    for first, stop in (0, 700), (900, 2100), (700, 900):
        send(life, first, stop, since)
    await life.settle()
    before = exported(life)
    assert before == expected(since=since, without=["damage"])
    assert before == expected(since=since, rel=0.05)
    assert sum(column(before)) == pytest.approx(life["damage"], rel=1e-9)
    await life.ask("void", start=since, end=since + 3600)
    assert column(exported(life)) == [0] * 4
    await life.ask("void", undo=1)
    assert column(exported(life)) == pytest.approx(column(before), rel=0.02)


async def test_a_reassessed_factor_scales_the_stresses_and_the_damage(life):
    send(life, 0, 2100)
    await life.commit(last=True)
    life.boot(keys(more="scf = 1.5"))
    await life.ask("reassess")
    rows = exported(life)
    assert rows == expected(SIGNAL * 1.5, without=["damage"])
    assert rows == expected(SIGNAL * 1.5, rel=0.01)
    assert sum(column(rows)) == pytest.approx(life["damage"], rel=1e-9)


async def test_after_a_reset_only_the_new_part_has_damage(life):
    send(life, 0, 900)
    await life.ask("reset")
    send(life, 900, 2100)
    await life.commit()
    rows = exported(life)
    assert rows == expected(without=["damage", "equivalent_range_mpa"])
    assert (rows[0]["damage"], sum(column(rows))) == (0, pytest.approx(life["damage"], rel=1e-9))


async def test_late_samples_still_join_an_interval_whose_fragments_were_dropped(life, monkeypatch):
    monkeypatch.setattr(statistics, "KEPT_FRAGMENTS", 1)
    for first, stop in (0, 200), (300, 2100):
        send(life, first, stop)
    await life.commit(last=True)
    assert life.stored("SELECT count(*) FROM fragments") == [(1,)]
    send(life, 200, 300)
    await life.settle()
    assert exported(life) == expected(without=["equivalent_range_mpa"])
    assert exported(life) == expected(rel=0.02)


async def test_the_oldest_weeks_are_dropped(life, monkeypatch):
    monkeypatch.setattr(statistics, "KEPT_ROWS", 6)
    for weeks in 9, 6, 3:
        send(life, 0, 2100, NOW - weeks * 7 * DAY)
    await life.commit(last=True)
    assert column(exported(life), "start")[::4] == [words.date(NOW - weeks * 7 * DAY) for weeks in (6, 3)]


async def test_a_commit_that_is_repeated_after_a_failure_doubles_nothing(life, monkeypatch):
    def written_but_failed(*arguments, commit=Database.commit):
        commit(*arguments)
        raise sqlite3.OperationalError("disk I/O error")

    send(life, 0, 1000)
    with monkeypatch.context() as patch:
        patch.setattr(Database, "commit", written_but_failed)
        assert not await life.commit()
    send(life, 1000, 2100)
    life.clock.advance(5)
    assert await life.commit()
    assert exported(life) == expected()


async def test_influxdb_gets_each_row_and_gets_it_again_when_it_changes(life, influxdb):
    options = InfluxOptions(url=influxdb.url, database=influxdb.database)
    rosette = 'signals = ["g", "h", "i"]\nrosette = 45\npoisson = 0.3\nplane_step = 90\nunit = "um/m"\nmodulus = 2e5\n'
    start(life, f'{rosette}curve = "{CUBE}"', outputs={"db": options.kinds, "hook": frozenset({"alarm"})})
    sending = asyncio.create_task(options.open("site").run(life.store.outboxes["db"]))

    def deliver(first, stop):
        signals = {"g": SIGNAL[first:stop], "h": SIGNAL[first:stop] / 2, "i": SIGNAL[::-1][first:stop]}
        life.deliver(block_of(signals, 1.0, time=PAST + first))

    async def compare():
        for _ in range(2):  # the open interval follows once the sender has paused
            await life.settle()
            life.clock.advance(61)
        await eventually(life.store.outboxes["db"].empty.is_set)
        points = influxdb.query("SELECT * FROM fatigue_statistics GROUP BY *")
        assert all((point.pop("time"), point.pop("monitor")) == (point["start"] * 10**9, "site") for point in points)
        rows = [point | {key: words.date(point[key]) for key in ("start", "end")} for point in points]
        assert rows == exported(life)
        return rows

    deliver(0, 700)
    deliver(900, 2100)
    assert column(await compare(), "samples") == [600, 400, 600, 300] * 2
    deliver(700, 900)
    assert column(await compare(), "samples") == [600, 600, 600, 300] * 2
    await life.ask("void", start=PAST + 600, end=PAST + 1199)
    rows = await compare()
    assert [(row["channel"], row["damage"]) for row in rows[1::4]] == [("g@0", 0), ("g@90", 0)]
    assert not life.stored("SELECT id FROM outbox WHERE output = 'hook' AND kind = 'statistics'")
    sending.cancel()


async def test_a_long_past_waits_in_the_table_until_the_output_has_room(life, monkeypatch):
    monkeypatch.setattr(store, "SHORT_QUEUE", 1)
    monkeypatch.setattr(store, "STATISTICS_MESSAGES", 1)
    start(life, outputs={"db": frozenset({"statistics"})})
    life.deliver(block_of(SIGNAL[:1000], 1 / 600, time=NOW - 20 * DAY))
    outbox, starts = life.store.outboxes["db"], []
    await life.commit(last=True)
    while outbox.queued:
        await life.commit()
        (message,) = await outbox.take()
        assert len(message.body["intervals"]) < 600
        starts += [each["start"] for each in message.body["intervals"]]
        await outbox.done([message])
        await life.commit()
    assert sorted(starts) == [NOW - 20 * DAY + 600 * at for at in range(1000)]


SMOOTH = (100 + 8 * np.convolve(np.random.default_rng(3).normal(0, 1, 2108), np.hanning(9), "valid")).round(2)


def with_spikes(*places):
    signal = SMOOTH.copy()
    signal[list(places)] += 2000
    return signal


@pytest.mark.parametrize("since", [PAST, NOW - 30 * DAY], ids=["recent", "merged"])
async def test_a_void_glitch_leaves_every_column_and_comes_back_with_the_undoing(life, since):
    signal = with_spikes(700, 900, 1850)  # the last is in the open interval
    send(life, 0, 2000, since, signal)
    await life.commit()
    first, second, third = (id for (id,) in life.stored("SELECT id FROM suspects ORDER BY time"))
    await life.ask("void", captures=[first, third])
    send(life, 2000, 2100, since, signal)
    await life.commit()
    assert exported(life) == expected(with_spikes(900), since, without=["damage"], rel=2e-3)
    await life.ask("void", captures=[second])
    assert exported(life) == expected(SMOOTH, since, without=["damage"], rel=2e-3)
    assert sum(column(exported(life))) == pytest.approx(life["damage"], rel=1e-9)
    await life.ask("void", undo=1)
    await life.ask("confirm", captures=[second])
    assert exported(life) == expected(signal, since, without=["damage"])
    assert sum(column(exported(life))) == pytest.approx(life["damage"], rel=1e-9)


async def test_samples_that_await_a_verdict_stay_in_the_row_of_a_void_glitch(life):
    send(life, 0, 2100, signal=with_spikes(1850, 2090))
    await life.ask("void", captures=["all"])
    assert exported(life) == expected(with_spikes(2090), without=["damage"], rel=2e-3)


def filtered(**cutoffs):
    return expected(LinearFilter(cutoffs).feed(SMOOTH[:1300], 1), without=["damage", "mean_mpa"], rel=0.01)


async def test_a_filters_response_to_a_void_glitch_leaves_the_next_row_too(life):
    start(life, keys(more="highpass = 0.01"))
    send(life, 0, 1300, signal=with_spikes(595))
    await life.ask("void", captures=["all"])
    assert exported(life) == filtered(highpass=0.01)


async def test_reassess_keeps_an_excluded_glitch_out_of_the_rows(life):
    start(life, keys(more='suspect = "exclude"'))
    send(life, 0, 1300, signal=with_spikes(800))
    await life.commit()
    life.boot(keys(more="lowpass = 0.3"))
    await life.ask("reassess")
    assert exported(life) == filtered(lowpass=0.3)


async def test_a_void_glitch_leaves_the_open_row_when_no_period_is_open(life):
    for block in np.split(with_spikes(150)[:300], 3):
        life.clock.advance(100)
        life.deliver(block_of(block, 1.0))
    life.channel().close_period()
    await life.commit()
    await life.ask("void", captures=["all"])
    assert column(exported(life), "max_mpa") == [SMOOTH[:300].max()]


async def test_a_void_glitch_without_a_date_leaves_the_row_of_its_arrival(life):
    life.deliver(block_of(with_spikes(150)[:300], 1.0))
    await life.ask("void", captures=["all"])
    assert column(exported(life), "max_mpa") == [SMOOTH[:300].max()]
