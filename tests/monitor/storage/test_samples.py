"""The kept samples give the stress that was counted, within their budget, whatever happens to the disk."""

import csv
import io
import os
import shutil
from datetime import datetime

import numpy as np
import pytest

from monitor import DamageCounter
from monitor.conditioning.conditioner import Readings
from monitor.engine import sample_queue
from monitor.engine.recorders import Recorder, samples
from monitor.history.samples import Entry
from monitor.signals import RowMap
from monitor.signals.stamps import stamps
from monitor.storage import outline as outlines
from monitor.storage import sample_frames, sample_log
from monitor.storage.database import open_database
from monitor.storage.outline import outline
from monitor.storage.sample_reader import SampleReader
from tests.internals import CUBE, block_of, kept_samples, keys, query
from tests.sites import configuration

NOW = 1_800_000_000.0
PAST = NOW - 1000


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(0, 30, count).round(2)


def send(life, signal, first, stop, rate=10.0):
    signals = signal if isinstance(signal, dict) else {"g": signal}
    life.deliver(block_of({name: each[first:stop] for name, each in signals.items()}, rate, time=PAST + first / rate))


async def send_all(life, signal, first, stop, size=100):
    for at in range(first, stop, size):
        send(life, signal, at, at + size)
        assert await life.commit()


def with_budget(life, budget):
    life.boot(text=configuration(channel=keys(), monitor=budget)).connect()


def files_of(life):
    return sorted((life.store.folder / "samples").iterdir())


RANDOM = np.random.default_rng(1).normal(0, 1, 1000)
KINDS = {
    "counts": ((RANDOM * 3000 + 8e6).round(), 2),
    "a smooth signal": ((3000 * np.sin(np.arange(1000) / 100)).round(), 1),
    "a noisy vibration": ((3000 * np.sin(np.arange(1000) / 5) + 10 * RANDOM).round(), 1.2),
    "a vibration in doubles": (np.sin(np.arange(1000) / 50), 8),
    "decimals": ((RANDOM * 30).round(2), 2),
    "one finer than the rest": (np.append((RANDOM * 30).round(1), 0.125), 3),
    "float32": (RANDOM.astype(np.float32).astype(float), 4),
    "doubles": (RANDOM * 1e-7, 8),
    "constant": (np.full(1000, 7.5), 0),
    "dead": (np.full(1000, np.nan), 0),
    "odd ones": (np.append(RANDOM, [np.nan, np.inf, -np.inf, 1e308, -1e308, 5e-324]), 8),
    "huge whole numbers": ((RANDOM * 1e18).round(), 8),
}


@pytest.mark.parametrize("kind", KINDS)
def test_readings_are_stored_without_loss_in_few_bytes(kind):
    values, size = KINDS[kind]
    readings = Readings(np.array([1]), values[None], np.ones(1), 10.0, {}, stamps(1, PAST, NOW, dated=True))
    (frame,) = sample_frames.frames_of([Entry(None, 0, readings, np.zeros(1))], RowMap([1, 1]))
    assert len(frame.body) < size * len(values) + 100
    assert np.array_equal(sample_frames.read_blocks(io.BytesIO(frame.body), 1).rows, [values], equal_nan=True)
    assert sample_frames.read_blocks(io.BytesIO(frame.body), 0) is None


class Witness(Recorder):
    """Sees what is really counted."""

    def __init__(self, seen):
        super().__init__([])
        self.seen = seen

    def on_block(self, block):
        for row, signal in zip(block.stress.rows.tolist(), block.stress.signals, strict=True):
            self.seen.setdefault(row, []).extend(signal.tolist())


CHANNELS = {
    "plain": keys(scale=0.21, more='signal = "a"\nzero = 3\nvalid = [-80, 2000]'),
    "despiked and joined": keys(more='signal = "a"\ndespike = true\njoin_steps = true'),
    "filtered sum": keys(more='signals = ["a", "b"]\nweights = [1, -0.5]\nlowpass = 1\ndespike = true'),
    "thermometer alongside": keys(more='signal = "a"\ntemperature = { signal = "t", apparent = 10 }'),
    "thermometer apart": keys(more='signal = "a"\ntemperature = { signal = "t", source = "air", apparent = 10 }'),
    "rosette": f'signals = ["a", "b", "c"]\nrosette = 45\nplane_step = 60\npoisson = 0.3\nunit = "um/m"\n'
    f'modulus = 210000\ncurve = "{CUBE}"',
}


@pytest.mark.parametrize("kind", CHANNELS)
async def test_they_give_the_very_stress_that_was_counted_through_gaps_tares_and_restarts(life, kind, monkeypatch):
    monkeypatch.setattr(samples, "SECTION_SAMPLES", 150)
    signals = {name: noise(1200, seed) for seed, name in enumerate("abc")} | {"t": 20 + np.arange(1200) / 500}
    signals["a"][700:] += 900
    signals["a"][[33, 199, 450]], signals["a"][[90, 91, 599]] = 700, np.nan
    air = '[sources.air]\ntype = "mqtt"\nurl = "mqtt://127.0.0.1:1"\ntopic = "air"\n' * ("apart" in kind)
    other, seen = f'[channels.other]\nsource = "daq"\nsignal = "b"\n{keys()}\n', {}
    for first in [*range(0, 600, 50), *range(700, 1200, 50)]:
        if first in (0, 400, 900):
            life.boot(CHANNELS[kind], rest=air + other).connect()
            life.engine._groups["daq"].group.add_recorder("witness", Witness(seen))
            if air:
                life.connect("air")
        if air:
            life.deliver(block_of({"t": [20 + first / 1000]}), "air")
        send(life, signals, first, first + 50)
        if first == 250:
            life.engine.replace_history("g", life.channel().tared(life.clock.now()))
        if first % 100:
            await life.commit()
    life.engine.end("daq")
    await life.commit()
    for row, plane in enumerate(life.channel().planes):
        times, stress = kept_samples(life.store.folder, "g", plane)
        assert stress == pytest.approx(seen[row], abs=1e-8, rel=0)
        counted = np.isfinite(signals["a"]) & ((np.arange(1200) // 100) != 6)
        counted &= (signals["a"] >= -80) | (kind != "plain")
        assert times == pytest.approx(PAST + np.flatnonzero(counted) / 10, abs=1e-6, rel=0)
        later, part = kept_samples(life.store.folder, "g", plane, PAST + 99.95, PAST + 105.05)
        assert np.array_equal(part, stress[np.isin(times, later)]) and len(part) == 51
    assert np.array_equal(kept_samples(life.store.folder, "other")[1], np.delete(signals["b"], range(600, 700)))


async def test_late_samples_take_their_place(life):
    life.connect()
    signal = noise(1000)
    for first in 0, 100, 800, 400, 900, 200, 300, 700, 500, 400, 600:
        send(life, signal, first, first + 100)
        await life.settle()
    times, stress = kept_samples(life.store.folder)
    assert np.array_equal(stress, signal)
    assert times == pytest.approx(PAST + np.arange(1000) / 10, abs=1e-6, rel=0)


async def test_blocks_without_dates_reach_back_from_their_arrival_but_never_overlap(life):
    life.connect()
    for pause in 1.0, 0.1, 5.0:
        life.clock.advance(pause)
        life.deliver(block_of(noise(10)))
    await life.commit()
    steps = np.arange(1, 11)
    wanted = [*(steps / 10), *(1 + steps / 100), *(5.1 + steps / 10)]
    assert kept_samples(life.store.folder)[0] - NOW == pytest.approx(wanted, abs=1e-6)


async def test_what_a_kill_leaves_beyond_the_last_commit_is_not_read(life, monkeypatch):
    life.connect()
    signal = noise(400)
    await send_all(life, signal, 0, 200)
    for restarted in False, True:  # so the samples go to the end of a file, and then to a new one
        send(life, signal, 200, 300)
        life.store.samples.append(life.uncommitted.samples, NOW)
        assert len(files_of(life)) == 1 + restarted
        assert np.array_equal(kept_samples(life.store.folder)[1], signal[:200])
        life.boot().connect()
    await send_all(life, signal, 200, 400)
    assert np.array_equal(kept_samples(life.store.folder)[1], signal)
    assert len(files_of(life)) == 2


async def test_the_oldest_make_room_and_late_ones_push_out_none_that_is_newer(life):
    with_budget(life, "sample_megabytes = 0.02")
    signal = noise(9000)
    await send_all(life, signal, 3000, 9000, size=200)
    times, stress = kept_samples(life.store.folder)
    assert 1000 < len(stress) < 6000 and np.array_equal(stress, signal[-len(stress) :])
    send(life, signal, 0, 3000)
    await life.settle()
    assert life["samples"] == 9000
    times, after = kept_samples(life.store.folder)  # a few late ones may fit in the room that was left
    assert np.array_equal(after[-len(stress) :], stress) and len(after) < len(stress) + 1000
    assert life.monitor.status()["samples"] == {
        "since": times[0],
        "bytes": sum(path.stat().st_size for path in files_of(life)),
        "shortfall": None,
    }
    assert life.monitor.status()["samples"]["bytes"] <= 20_000

    with_budget(life, "sample_megabytes = 0")
    send(life, noise(9100), 9000, 9100)
    await life.commit()
    assert not files_of(life) and not life.stored("SELECT * FROM sections")


async def test_a_rate_that_is_too_high_keeps_part_of_the_time_and_says_so(life, monkeypatch):
    monkeypatch.setattr(
        "monitor.storage.store.time", type("Time", (), {"time": life.clock.wall, "monotonic": life.clock.steady})
    )
    with_budget(life, "sample_megabytes_a_day = 0.01")
    signal = noise(12000)
    await send_all(life, signal, 0, 8000, size=1000)
    with_budget(life, "sample_megabytes_a_day = 0.01")
    await send_all(life, signal, 8000, 10000, size=1000)
    before = len(kept_samples(life.store.folder)[1])
    assert 3000 <= before <= 5000
    assert "0.01 MB a day" in life.monitor.status()["samples"]["shortfall"]
    assert "not all are kept" in life.stored("SELECT text FROM events WHERE kind = 'samples'")[0][0]
    life.clock.advance(86400)
    await life.commit()
    await send_all(life, signal, 10000, 12000, size=1000)
    assert np.array_equal(kept_samples(life.store.folder)[1], np.delete(signal, range(before, 10000)))
    assert life["samples"] == 12000
    assert life.monitor.status()["samples"]["shortfall"] is None


async def test_samples_that_cannot_be_written_cost_no_count(life):
    life.connect()
    signal, folder = noise(600), life.store.folder / "samples"
    await send_all(life, signal, 0, 200)
    folder.rename(folder.with_name("away"))
    folder.write_text("in the way")
    await send_all(life, signal, 200, 400)
    assert "cannot be written" in life.monitor.status()["samples"]["shortfall"]
    folder.unlink()
    folder.with_name("away").rename(folder)
    await send_all(life, signal, 400, 600)
    await life.commit()
    assert life.monitor.status()["samples"]["shortfall"] is None
    assert np.array_equal(kept_samples(life.store.folder)[1], np.delete(signal, range(200, 400)))
    assert life["samples"] == 600


async def test_no_more_waits_in_memory_than_is_allowed(life, monkeypatch):
    monkeypatch.setattr(sample_queue, "MOST", 3000)
    life.connect()
    signal = noise(1000)
    for first in range(0, 900, 100):
        send(life, signal, first, first + 100)
    await life.commit()
    await send_all(life, signal, 900, 1000)
    assert np.array_equal(kept_samples(life.store.folder)[1], np.delete(signal, range(200, 900)))
    assert "faster than" in life.monitor.status()["samples"]["shortfall"]


async def test_a_full_database_gets_the_room_of_the_oldest(life, monkeypatch):
    with_budget(life, "sample_megabytes = 0.05")
    await send_all(life, signal := noise(4000), 0, 3000, size=500)
    sql, before, delete = life.store._database.sql, len(files_of(life)), life.store.samples.delete_oldest
    sql.execute("PRAGMA max_page_count = 1")
    monkeypatch.setattr(
        life.store.samples, "delete_oldest", lambda: sql.execute("PRAGMA max_page_count = 100000") and delete()
    )
    await send_all(life, signal, 3000, 4000, size=1000)
    stress = kept_samples(life.store.folder)[1]
    assert before > 1 and 1000 <= len(stress) < 4000 and np.array_equal(stress, signal[-len(stress) :])


async def test_a_disk_that_fills_up_costs_the_oldest(life, monkeypatch):
    with_budget(life, "sample_megabytes = 0.03")
    await send_all(life, signal := noise(4000), 0, 3000, size=500)
    real, used = os.statvfs(life.folder), life.store.samples.state.size

    def nearly_full(_):
        spare = sample_log.SPARE_BYTES + 2 * (life.store.folder / "monitor.db").stat().st_size
        free = spare + used // 2 - sum(path.stat().st_size for path in files_of(life))
        return os.statvfs_result((1, 1, 10**11, free, free, *real[5:]))

    monkeypatch.setattr(os, "statvfs", nearly_full)
    await send_all(life, signal, 3000, 4000, size=500)
    stress = kept_samples(life.store.folder)[1]
    assert 500 <= len(stress) <= 2000 and np.array_equal(stress, signal[-len(stress) :])
    assert "nearly full" in life.monitor.status()["samples"]["shortfall"]


async def test_a_damaged_file_gives_fewer_samples_and_never_wrong_ones(life):
    life.connect()
    await send_all(life, signal := noise(300), 0, 300)
    (path,) = files_of(life)
    sound, rng = path.read_bytes(), np.random.default_rng(0)
    for at in rng.choice(len(sound), 60, replace=False).tolist():
        path.write_bytes(sound[:at] + bytes([sound[at] ^ 0x14]) + sound[at + 1 :] if at % 4 else sound[:at])
        with open_database(life.store.folder) as database:
            reader = SampleReader(database, "g")
            found = list(reader.samples("g"))
        assert reader.unreadable or sum(len(each.times) for each in found) == 300
        for times, stress in found:
            assert np.array_equal(stress, signal[np.rint((times - PAST) * 10).astype(int)])
    shutil.rmtree(path.parent)
    life.boot().connect()
    await life.commit()
    assert life.monitor.status()["samples"]["since"] is None


async def test_an_outline_has_the_extremes_of_each_step_from_samples_or_else_from_the_history(life, monkeypatch):
    life.connect()
    signal = noise(6000)
    await send_all(life, signal, 0, 3000, size=1000)
    await send_all(life, signal, 4000, 6000, size=1000)
    signal[3000:4000] = np.nan
    with open_database(life.store.folder) as database:
        whole = outline(database, "g", "g", PAST - 0.05, PAST + 599.95, 60)
        close = outline(database, "g", "g", PAST + 9.95, PAST + 14.95, 60)
        monkeypatch.setattr(outlines, "MOST_SAMPLES", 0)
        coarse = outline(database, "g", "g", PAST - 0.05, PAST + 599.95, 60)
    assert (whole.from_samples, whole.samples, coarse.from_samples) == (True, None, False)
    for each in whole, coarse:
        assert np.array_equal(each.low, signal.reshape(60, -1).min(axis=1), equal_nan=True)
        assert np.array_equal(each.high, signal.reshape(60, -1).max(axis=1), equal_nan=True)
    assert np.array_equal(close.samples[1], signal[100:150])


def test_imported_samples_are_exported_and_recount_to_the_total(site):
    site.configure()
    signal, since, path = noise(3000), 1_700_000_000, site.folder / "samples.csv"
    (old := site.folder / "old.csv").write_text("g\n" + "\n".join(map(str, signal)))
    site.cli("import", old, "--start", since, "--rate", 100)
    site.cli("export", "--samples", path)
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert rows[1] == {"channel": "g", "time": "2023-11-14T22:13:20.010000Z", "stress_mpa": str(signal[1])}
    counter = DamageCounter(CUBE)
    counter.feed([float(row["stress_mpa"]) for row in rows])
    assert counter.damage == pytest.approx(site.figure("damage"), rel=1e-12)

    site.cli("export", "--samples", path, "--from", since + 10, "--to", since + 10.5)
    times = [datetime.fromisoformat(row["time"]).timestamp() for row in csv.DictReader(path.read_text().splitlines())]
    assert times == pytest.approx(since + np.arange(1000, 1051) / 100, abs=1e-6, rel=0)
    ((capture,),) = query(site.store.parent, "SELECT id FROM captures ORDER BY damage DESC LIMIT 1")
    site.cli("export", "--samples", path, "--capture", capture)
    rows = list(csv.DictReader(path.read_text().splitlines()))
    places = [round((datetime.fromisoformat(row["time"]).timestamp() - since) * 100) for row in rows]
    assert len(rows) > 100 and [float(row["stress_mpa"]) for row in rows] == signal[places].tolist()
    refusal = site.cli("export", "--samples", path, "--from", "1 h ago", expect=2).stderr
    assert "they reach from 2023-11-14T22:13:20Z to 2023-11-14T22:13:49Z" in " ".join(refusal.split())


def test_counts_are_packed_as_any_other_readings():
    rng = np.random.default_rng(3)
    counts = np.array([rng.integers(-(2**bits), 2**bits, 50) for bits in (0, 7, 8, 15, 16, 23, 31)] + [[5] * 50])
    counts[-2, :2] = -(2**31), 2**31 - 1
    for values in counts * 1.0, counts + 1.0, counts[-1:] * -0.0:
        assert list(sample_frames._rows(values)) == list(sample_frames._rows_of_any(values))


async def test_samples_that_are_written_ahead_show_only_with_their_count(life, monkeypatch):
    monkeypatch.setattr("monitor.daemon.monitor.MOST_AHEAD", 0)
    signal = noise(4000)

    async def count(first):
        life.monitor.count("daq", block_of({"g": signal[first : first + 1000]}, 10.0, time=PAST + first / 10))
        life.engine.count_waiting()
        life.monitor.commit_if_urgent()
        await life.store.call(bool)

    life.boot().connect()
    assert await life.commit()
    for first in 0, 1000:
        await count(first)
    assert await life.commit()
    (file,) = files_of(life)
    size = file.stat().st_size
    await count(2000)
    assert file.stat().st_size > size
    life.boot().connect()  # as after a kill
    assert np.array_equal(kept_samples(life.store.folder)[1], signal[:2000])
    for first in 2000, 3000:
        await count(first)
    assert await life.commit()
    assert np.array_equal(kept_samples(life.store.folder)[1], signal)
