"""The worst events and the alarms keep their waveforms, once each, whatever the blocks and restarts."""

import json

import numpy as np
import pytest

from monitor.engine.recorders.captures import Ranking
from monitor.errors import UsageError
from monitor.history.captures import fitted
from monitor.storage import capture_table
from monitor.storage.captures import Captures
from monitor.storage.database import open_database
from monitor.storage.waveforms import unpack_samples
from tests.internals import block_of, keys, start
from tests.sites import Site, configuration

NOW, RATE = 1_800_000_000.0, 50.0
PAST = NOW - 3500  # within one hour of the clock
PEAK = '[alarms.peak]\nmetric = "stress"\nabove = 150\n'
SIZES = np.random.default_rng(1).permutation(40 * 1.08 ** np.arange(16))


def traffic(sizes, every=20, seed=0):
    """A truck of 3 s in the middle of each interval, which leaves the span ringing."""
    time = np.arange(every * RATE) / RATE - every / 2
    truck = np.where(abs(time) < 1.5, np.cos(time * np.pi / 3) ** 2, 0.0)
    truck += np.where(time > 1.5, 0.03 * np.exp(-abs(time - 1.5)) * np.sin(12 * (time - 1.5)), 0.0)
    signal = np.concatenate([size * truck for size in sizes])
    return (signal + np.random.default_rng(seed).normal(0, 0.05, len(signal))).round(2)


def peaks(count, since=PAST):
    return since + 10 + 20 * np.arange(count)


def send(life, signal, size=500, since=PAST, first=0, stop=None, **others):
    for at in range(first, stop := stop or len(signal), size):
        part = {name: each[at : min(at + size, stop)] for name, each in {"g": signal, **others}.items()}
        if not since:
            life.clock.advance(len(part["g"]) / RATE)
        life.deliver(block_of(part, RATE, time=since and since + at / RATE))


def read(life, what="entries", *arguments):
    with open_database(life.store.folder) as database, database.snapshot():
        return getattr(Captures(database), what)(*arguments)


def stored_bytes(life, table):
    return life.stored(f"SELECT total(length({'samples' if table == 'excerpts' else 'parts'})) FROM {table}")[0][0]


def ranges(life):
    return [entry.stress_range for entry in read(life, "worst", "g")]


def ten_largest(sizes):
    return pytest.approx(sorted(sizes, reverse=True)[:10], rel=0.04)


def beside(*names, monitor=""):
    rest = "".join(f'[channels.{name}]\nsource = "daq"\n{keys()}\n' for name in names)
    return configuration(channel=keys(), rest=rest + PEAK, monitor=monitor)


@pytest.mark.parametrize("size", [23, 500, 100_000])
async def test_each_truck_is_one_event_and_the_worst_are_listed(life, size):
    send(start(life), signal := traffic(SIZES), size)
    await life.commit()
    worst = read(life, "worst", "g")
    assert ranges(life) == ten_largest(SIZES)
    assert [entry.time for entry in worst] == pytest.approx(peaks(16)[np.argsort(-SIZES)[:10]], abs=0.1)
    assert worst[0].damage == pytest.approx(SIZES.max() ** 3 / 1e12, rel=0.05)
    assert [entry.rank for entry in worst] == [*range(1, 11)] and len(read(life)) == 10
    (own,) = read(life, "waveforms", worst[0].id)
    assert (
        own.times[0] + 4 < worst[0].start < worst[0].time - 1.4 < worst[0].time + 1 < worst[0].end < own.times[-1] - 3
    )
    positions = (own.times - PAST) * RATE
    assert positions == pytest.approx(positions[0].round() + np.arange(len(positions)), abs=1e-3)
    assert own.stress.tolist() == signal[positions.round().astype(int)].tolist()


async def test_a_slow_truck_in_much_noise_is_one_event_with_its_fall(life):
    time = np.arange(300 * RATE) / RATE
    signal = sum(20 * np.exp(-(((time - at) / 2.5) ** 2)) for at in (41, 103, 177, 244))
    send(start(life), signal + np.random.default_rng(0).normal(0, 0.7, len(time)), 25)
    await life.commit()
    trucks = sorted((each.time - PAST, each.end - each.time) for each in read(life) if each.stress_range > 8)
    assert [at for at, _ in trucks] == pytest.approx([41, 103, 177, 244], abs=1)
    assert min(after for _, after in trucks) > 3


@pytest.mark.parametrize(("seed", "damage"), [(86, 2.06e-7), (431, 2.28e-7)])
async def test_a_rise_between_two_events_is_captured_with_the_first_if_that_does_more_damage(life, seed, damage):
    start(life)
    for number, noise in enumerate(np.random.default_rng(seed).normal(0, 8, (10, 80))):
        life.deliver(block_of(noise.round(3), time=PAST + 10 * number))  # with a gap after each
    await life.commit()
    times, damages = zip(*life.stored("SELECT time, damage FROM captures"), strict=True)
    assert len(set(times)) == len(times) and pytest.approx(damage, rel=0.01) in damages


async def test_a_later_event_with_the_same_rise_takes_the_place_of_a_smaller_one(life, monkeypatch):
    monkeypatch.setattr(Ranking, "threshold", lambda *_: 0.0)  # as if the list were not yet full
    rng = np.random.default_rng(1)
    start(life)
    for first in range(0, 2700, 20):
        swell = 60 * np.sin(np.arange(first, first + 20) * np.pi / 1000)
        life.deliver(block_of((swell + rng.normal(0, 8, 20)).round(3), time=PAST + first / 10))
        if rng.random() < 0.15:
            await life.commit()
    await life.commit()
    found = life.stored(f"SELECT damage FROM captures WHERE abs(time - {PAST + 234.5}) < 0.01")
    assert found == [(pytest.approx(6e-7, rel=0.02),)]


async def test_samples_without_dates_are_timed_back_from_their_arrival(life):
    send(start(life), traffic([50, 100, 70]), 10, since=None)
    await life.commit()
    assert [entry.time for entry in read(life, "worst", "g")] == pytest.approx(peaks(3, NOW)[[1, 2, 0]], abs=1)
    (own,) = read(life, "waveforms", read(life)[0].id)
    assert np.diff(own.times) == pytest.approx(1 / RATE, abs=1e-5)


async def test_rejected_samples_move_no_time(life):
    signal = traffic([100])
    signal[400:450] = np.nan
    send(start(life), signal, 1000)
    await life.commit()
    (own,) = read(life, "waveforms", read(life)[0].id)
    assert own.stress.tolist() == signal[((own.times - PAST) * RATE).round().astype(int)].tolist()


async def test_an_alarm_is_committed_with_its_capture_which_is_completed_later(life):
    signal, other = traffic([60, 200, 60]), traffic([30, 80, 30], seed=1)
    send(start(life, text=beside("h")), signal, 10, stop=1490, h=other)
    await life.commit()
    (alarm,) = life.status()["alarms"]
    assert alarm["time"] == pytest.approx(PAST + 29.5, abs=0.05) and 150 < alarm["value"] < 200
    assert life.stored("SELECT capture FROM events WHERE kind = 'alarm'") == [(alarm["capture"],)]
    assert read(life, "waveforms", alarm["capture"])[0].times[-1] == pytest.approx(PAST + 1489 / RATE, abs=1e-4)
    send(life, signal, 10, first=1490, h=other)
    await life.commit()
    first, *rest = read(life, "worst", "g")
    assert (first.id, first.alarms, len(rest), len(read(life, "entries", "g"))) == (alarm["capture"], ["peak"], 2, 3)
    own, neighbour = read(life, "waveforms", first.id)
    assert neighbour.channel == "h" and neighbour.times == pytest.approx(own.times, abs=1e-5)
    assert (own.stress.max(), neighbour.stress.max()) == (signal.max(), other.max()) and own.times[-1] > PAST + 35
    assert start(life, text=beside("h")).status()["alarms"] == [alarm | {"active": False}]


@pytest.mark.parametrize("since", [PAST, None])
@pytest.mark.parametrize("cut", [470, 490, 520, 640])
async def test_a_kill_within_an_event_leaves_one_whole_capture(life, cut, since):
    signal = traffic([200, 60])
    send(start(life, rest=PEAK), signal, 10, since, stop=cut)
    await life.commit()
    send(start(life, rest=PEAK), signal, 10, since, first=cut)
    await life.commit()
    assert ranges(life) == pytest.approx([200, 60], rel=0.04)
    worst = read(life, "worst", "g")[0]
    assert (worst.id, worst.alarms) == (life.status()["alarms"][0]["capture"], ["peak"])
    assert worst.damage == pytest.approx(8e-6, rel=0.05)
    assert worst.time == pytest.approx((since or NOW) + 10, abs=0.5)
    assert np.diff(read(life, "waveforms", worst.id)[0].times) == pytest.approx(1 / RATE, abs=1e-5)


@pytest.mark.parametrize("ending", ["gap", "silence", "stop"])
async def test_a_capture_is_completed_when_the_signal_ends(life, ending):
    signal = traffic([200])
    send(start(life, text=beside("h")), signal, 10, stop=560, h=signal / 2)
    if ending == "gap":
        send(life, signal, 10, first=900, h=signal / 2)
    life.clock.advance(100 * (ending == "silence"))
    await life.commit(last=ending == "stop")
    (entry,) = read(life, "entries", "g")
    assert entry.alarms == ["peak", "sensor"][: 1 + (ending == "silence")]
    assert [each.times[-1] for each in read(life, "waveforms", entry.id)] == pytest.approx([PAST + 11.18] * 2, abs=1e-4)


async def test_a_settled_list_and_a_steady_load_write_nothing(life):
    send(start(life), traffic(SIZES))
    await life.commit()
    send(start(life), traffic([SIZES.min()] * 10), since=PAST + 320)
    assert not life.uncommitted.captures
    send(life, 100 * np.sin(np.arange(20_000) / 3), since=PAST + 520)
    assert 1 <= len(life.uncommitted.captures) <= 3


async def test_a_void_gives_the_list_back_to_real_events(life):
    send(start(life), traffic([*SIZES, *(SIZES * 5)]))
    await life.commit()
    false = read(life, "worst", "g")[0]
    assert "damage was" in await life.ask("void", start=PAST + 320, end=PAST + 640)
    assert ranges(life) == ten_largest(SIZES) and read(life, "find", false.id).state == "void"
    send(life, traffic([140]), since=PAST + 640)
    await life.commit()
    assert ranges(life) == ten_largest([*SIZES, 140])
    await life.ask("void", undo=1)
    assert ranges(life) == ten_largest(SIZES * 5)


async def test_real_events_are_captured_after_a_fault_that_is_yet_to_be_voided(life):
    send(start(life), traffic(np.sort(SIZES) * 5), since=PAST - 3600)
    send(life, traffic(SIZES))
    await life.commit()
    await life.ask("void", start=PAST - 3600, end=PAST - 3000)
    assert ranges(life) == ten_largest(SIZES)


async def test_a_reset_marks_the_captures_of_the_old_part(life):
    send(start(life, rest=PEAK), traffic([200, 100]), stop=1600)
    await life.ask("reset")
    send(life, traffic([30]), since=PAST + 40)
    await life.commit()
    assert [(entry.state, entry.rank) for entry in read(life)] == [("counted", 1), ("replaced", None)]
    assert ranges(life) == pytest.approx([30], rel=0.04)


async def test_a_reassessment_changes_the_figures_and_the_waveform(life):
    send(start(life), traffic([100]))
    await life.commit()
    (before,) = read(life)
    await life.boot(keys("basquin:m=5,c=1e15", scale=2)).ask("reassess")
    (after,) = read(life)
    assert after.stress_range == pytest.approx(2 * before.stress_range)
    assert after.damage == pytest.approx(life["damage"], rel=0.2) and after.damage > 100 * before.damage
    assert read(life, "waveforms", after.id)[0].stress.max() == pytest.approx(200, rel=0.01)


async def test_a_rosette_has_one_capture_of_its_worst_plane(life):
    rosette = 'signals = ["a", "b", "c"]\nrosette = 45\npoisson = 0.3\n'
    rosette += 'unit = "microstrain"\nmodulus = 210000\ncurve = "en1993:71"'
    signal = traffic([500])
    start(life, rosette).deliver(block_of({"a": 0 * signal, "b": signal / 2, "c": signal}, RATE, time=PAST))
    await life.commit()
    assert [(entry.channel, entry.plane) for entry in read(life)] == [("g", "g@90")]


async def test_late_samples_give_captures(life):
    signal, other = traffic([50, 120, 60]), traffic([20, 40, 20], seed=1)
    start(life, text=beside("h"))
    for first in 0, 2000, 1000:
        send(life, signal, first=first, stop=first + 1000, h=other)
    await life.settle()
    assert ranges(life) == pytest.approx([120, 60, 50], rel=0.04)
    assert (worst := read(life, "worst", "g")[0]).time == pytest.approx(PAST + 30, abs=0.1)
    assert [each.stress.max() for each in read(life, "waveforms", worst.id)] == [signal.max(), other.max()]


async def test_the_least_valuable_waveforms_go_to_keep_the_budget(life):
    signal = traffic([*SIZES[:8], 400, *[160] * 40])
    send(start(life, text=beside("h", monitor="capture_megabytes = 0.1")), signal, h=traffic([0] * 49, seed=1))
    await life.commit()
    assert 0.05e6 < stored_bytes(life, "excerpts") + stored_bytes(life, "waveforms") <= 0.1e6
    entries = read(life, "entries", "g")
    assert sum(bool(entry.alarms) for entry in entries) == 41 and not all(entry.has_waveform for entry in entries)
    for entry in [entries[0], *read(life, "worst", "g")]:
        assert len(read(life, "waveforms", entry.id)) == 2


@pytest.mark.parametrize("since", [PAST, None])
async def test_a_sample_is_written_once_however_many_captures_and_commits_show_it(life, since):
    signal = traffic([160, 200])
    others = {f"n{number}": np.roll(traffic([160, 200], seed=number + 1), 40 * number) for number in range(4)}
    start(life, text=beside(*others))
    for first in range(0, len(signal), 50):
        send(life, signal, 25, since, first, first + 50, **others)
        life.clock.advance(1 if since else 0.013)
        await life.commit()
    signals, entries = others | {"g": signal}, read(life)
    assert len(entries) == 10
    for entry in entries:
        waveforms = read(life, "waveforms", entry.id)
        assert len(waveforms) == 5
        for each in waveforms:
            assert np.diff(each.times) == pytest.approx(1 / RATE, abs=3e-6) and len(each.times) > 10 * RATE
            assert (each.stress + 0.0).tobytes() in (signals[each.channel] + 0.0).tobytes()
    assert sum(len(unpack_samples(row[0])[0]) for row in life.stored("SELECT samples FROM excerpts")) <= 5 * len(signal)


async def test_a_growing_load_writes_no_more_than_the_daily_limit_and_leaves_some_for_alarms(life, monkeypatch):
    monkeypatch.setattr("monitor.history.captures.DAILY_BYTES", 40_000)
    monkeypatch.setattr(capture_table, "wall_time", life.clock.now)
    for number, size in enumerate([*(20 * 1.1 ** np.arange(20)), 200]):
        start(life, text=beside("h"))  # a restart brings no new allowance
        send(life, signal := traffic([size], seed=number), since=PAST + 20 * number, h=signal / 2)
        await life.commit(last=True)
    assert 30_000 < stored_bytes(life, "excerpts") + stored_bytes(life, "waveforms") <= 40_000
    assert ranges(life)[:2] == pytest.approx([200, 122], rel=0.04)
    assert [entry.has_waveform for entry in read(life, "worst", "g")[:2]] == [True, False]
    life.clock.advance(86400)
    send(start(life, text=beside("h")), signal := traffic([140]), since=PAST + 86400, h=signal / 2)
    await life.commit(last=True)
    assert len(read(life, "waveforms", read(life, "worst", "g")[1].id)) == 2


async def test_waveforms_that_the_daily_limit_refuses_do_not_wait_in_memory(life, monkeypatch):
    monkeypatch.setattr("monitor.history.captures.DAILY_BYTES", 40_000)
    monkeypatch.setattr(capture_table, "wall_time", life.clock.now)
    start(life, text=beside("h"))
    waiting, put = {}, capture_table.CaptureTable.put

    def count_and_put(table, captures, allowance):
        waiting.update((each.id, sum(len(own.times) > 0 for own in each.waveforms)) for each in captures)
        return put(table, captures, allowance)

    monkeypatch.setattr(capture_table.CaptureTable, "put", count_and_put)
    for number, size in enumerate([140, 50, 55, 60, 65, 70, 75, 80, 85, 90]):
        life.clock.advance(86400 * (size == 90))
        send(life, traffic([size], seed=number), since=PAST + 20 * number, h=traffic([0], seed=99))
        await life.commit()
    stored = {each.id: len(read(life, "waveforms", each.id)) for each in read(life, "entries", "g")}
    assert sorted(waiting[id] - count for id, count in stored.items())[-2:] == [0, 1]  # one reaches a limit itself
    assert set(counts := [*stored.values()]) == {0, 1, 2} and counts[0] == counts[-1] == 2


async def test_a_large_source_gives_the_nearest_channels(life):
    names = [f"n{number}" for number in range(70)]
    quiet = dict.fromkeys(names, np.zeros(1000))
    send(start(life, text=beside(*names)), np.zeros(1000), **quiet | {"n30": traffic([200])})
    await life.commit()
    assert [each.channel for each in read(life, "waveforms", read(life)[0].id)] == ["n30", "n28", "n29", "n31", "n32"]


async def test_what_is_not_there_is_named(life):
    await start(life).commit()
    with pytest.raises(UsageError, match="no capture 'x'"):
        read(life, "find", "x")
    with pytest.raises(UsageError, match="no channel 'h'"):
        read(life, "entries", "h")


def test_the_command_lists_those_of_a_run_and_of_an_import(tmp_path):
    site = Site(tmp_path)
    site.replay(traffic([60, 200]).repeat(2), rest=PEAK)
    np.savetxt(tmp_path / "old.csv", traffic([90]), header="g", comments="")
    site.cli("import", tmp_path / "old.csv", "--rate", RATE, "--start", "2024-01-01T00:00:00Z")
    listed = json.loads(site.cli("captures", "--channel", "g", "--json").stdout)["captures"]
    assert sorted(each["stress_range"] for each in listed) == pytest.approx([60, 90, 200], rel=0.04)
    assert listed[-1]["time"] == pytest.approx(1704067210, abs=0.1)
    assert {(each["channel"], each["suspect"], each["state"]) for each in listed} == {("g", None, "counted")}
    capture = site.saved()["alarms"][0]["capture"]
    (row,) = (line for line in site.cli("captures").stdout.splitlines() if capture in line)
    assert "worst event 1, alarm peak" in row and f"MPa, capture {capture}" in site.cli("status").stdout


@pytest.mark.parametrize("rate", [None, 0.01, 50_000.0])
async def test_a_signal_of_any_rate_or_none_can_be_captured(life, rate):
    signal = traffic([400, 200])
    start(life, rest=PEAK)
    for at in range(0, len(signal), 500):
        life.deliver(block_of(signal[at : at + 500], rate))
    await life.commit()
    assert json.dumps([entry.to_json() for entry in read(life)], allow_nan=False)
    (own,) = read(life, "waveforms", life.stored("SELECT capture FROM events WHERE kind = 'alarm'")[0][0])
    assert own.stress.max() == signal.max()


async def test_while_writes_fail_the_largest_keep_their_waveforms_and_all_their_rows(life):
    send(start(life, text=beside("h")), signal := traffic([160, 400, 170, 180]), h=signal / 4)
    life.uncommitted.captures[:] = fitted(life.uncommitted.captures, 30_000)
    assert sum(capture.size for capture in life.uncommitted.captures) <= 30_000
    await life.commit()
    kept = {round(entry.stress_range / 10.2): entry.has_waveform for entry in read(life, "entries", "g")}
    assert (kept[40], kept[17], kept[16]) == (True, False, False)
