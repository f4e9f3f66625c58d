"""The total is that of all samples in order of time, each counted once, in whatever order they came."""

import itertools
import json

import numpy as np
import pytest

from drivers.block import Numbers
from monitor import DamageCounter
from monitor.engine.sequencing import spans
from monitor.history.merging import Step
from monitor.storage import store
from monitor.storage.retention import merge_old_periods
from tests.internals import CUBE, block_of, keys, start

NOW, DAY, RATE = 1_800_000_000.0, 86400, 10.0
PAST = NOW - 1000


@pytest.fixture
def life(life):
    life.connect()
    return life


def load(count, seed=0):
    return np.round(np.random.default_rng(seed).normal(0, 30, count), 2)


def unbroken(*signals):
    counter = DamageCounter(CUBE)
    counter.feed(np.concatenate(signals))
    return pytest.approx(counter.figures()._asdict(), rel=1e-12, abs=0)


def send(life, signal, first, stop, since=PAST, rate=RATE, **options):
    life.deliver(block_of(signal[first:stop], rate, time=since + first / rate, **options))


def send_all(life, signal, size, since=PAST, **options):
    for first in range(0, len(signal), size):
        send(life, signal, first, first + size, since, **options)


def events(life, kind):
    return [text for (text,) in life.stored(f"SELECT text FROM events WHERE kind = '{kind}'")]


def with_rate(since, rate=RATE):
    return lambda signal, first, stop, _: block_of(signal[first:stop], rate, time=since + first / rate)


def with_times(signal, first, stop, _):
    times = PAST + np.arange(first, stop) / RATE
    return block_of(signal[first:stop], None, time=times[0], times=times)


def with_numbers(signal, first, stop, number):
    return block_of(signal[first:stop], RATE, numbers=Numbers("boot", number, number))


SENDERS = {
    "rate": with_rate(PAST),
    "fast": with_rate(PAST, 1000.0),
    "days old": with_rate(NOW - 9 * DAY, 0.01),
    "times": with_times,
    "unset clock": with_rate(5000.0),
    "clock that passes ours": with_rate(NOW + 250),
    "clock years ahead": with_rate(NOW + 1000 * DAY),
    "numbers": with_numbers,
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("sender", SENDERS)
async def test_pieces_that_are_shuffled_repeated_and_overlapped_through_kills_count_as_the_whole(life, sender, seed):
    random, signal = np.random.default_rng(seed), load(1200, seed)
    edges = [0, *np.unique(random.integers(1, len(signal), random.choice([5, 40]))).tolist(), len(signal)]
    pieces = [(first, stop, number) for number, (first, stop) in enumerate(itertools.pairwise(edges))]
    if sender != "numbers":  # the source drops the repeats of numbered messages
        pieces += pieces[::3] + [(*sorted(random.choice(len(signal), 2, replace=False).tolist()), 0) for _ in range(5)]
    waiting, unsaved, highest = [pieces[at] for at in random.permutation(len(pieces))], [], -1
    while waiting:
        unsaved.append(piece := waiting.pop())
        block = SENDERS[sender](signal, *piece)
        block.gap, highest = sender == "numbers" and piece[2] > highest + 1, max(highest, piece[2])
        life.deliver(block)
        life.clock.advance(random.choice([0.01, 3]))
        for _ in range(random.choice([0, 0, 1, 2, 3])):  # a kill may come between any two steps of placing them
            await life.commit()
            await life.monitor.backfiller.step(at_once=random.random() < 0.7)
            unsaved, saved_highest = [], highest
        if random.random() < 0.2 and "saved_highest" in locals():
            waiting, unsaved, highest = waiting + unsaved[::-1], [], saved_highest
            start(life)
    await life.settle()
    start(life)
    assert life.counted() == unbroken(signal)
    whole = DamageCounter(CUBE)
    whole.feed(signal)
    assert np.array_equal(life.matrix(), whole.matrix)
    assert (life["gaps"], life["unplaced"]) == (0, 0)
    assert life.stored("SELECT count(*) FROM late") == [(0,)]


async def test_single_samples_without_a_rate_may_come_in_any_order(life):
    signal = load(300)
    for at in np.random.default_rng(1).permutation(300).tolist() * 2:
        life.deliver(block_of([signal[at]], None, time=PAST + at + 0.25))
    await life.settle()
    assert life.counted() == unbroken(signal)


async def test_a_backlog_has_its_own_dates_and_so_have_its_alarms(life):
    start(life, rest='[alarms.peak]\nmetric = "stress"\nabove = 500')
    signal, since = load(3 * 8640), NOW - 3 * DAY
    signal[5000] = 600
    send_all(life, signal, 1000, since, rate=0.1)
    await life.commit(last=True)
    assert life.stored('SELECT min(start), max("end") FROM periods') == [(since, pytest.approx(NOW, abs=61))]
    assert life.stored("SELECT time FROM events WHERE text LIKE 'peak%'") == [(since + 50_000,), (since + 50_010,)]
    figures = life.monitor.status()["channels"]["g"]
    assert (figures["dated_by"], figures["sample_time"], figures["coverage"]) == ("sender", NOW - 10, 1)
    assert figures["forecast_seconds"] == pytest.approx(3 * DAY / figures["damage"], rel=0.1)
    assert "void 1" in await life.ask("void", start=since + 49_990, end=since + 50_010)
    assert life["damage"] < 0.95 * figures["damage"]


async def test_an_old_sample_raises_no_alarm_on_the_present_stress_but_its_damage_does(life):
    start(life, rest='[alarms.peak]\nmetric = "stress"\nabove = 500\n[alarms.worn]\nmetric = "damage"\nabove = 1e-4')
    signal = np.tile([0.0, 1], 150)
    signal[150] = 600
    for first in 0, 200, 100:
        send(life, signal, first, first + 100)
    await life.settle()
    assert [alarm["name"] for alarm in life.status()["alarms"]] == ["suspect", "worn"]
    assert (life["late"], life["stress_max"], life["coverage"]) == (100, 1, 1)
    assert "and 600 MPa" in events(life, "late")[0]


@pytest.mark.parametrize("rate", [RATE, None])
async def test_a_hole_in_the_times_is_a_gap_and_lowers_the_coverage(life, rate):
    for burst in range(10):
        times = NOW - 6000 + 600 * burst + np.arange(200) / RATE
        life.deliver(block_of(load(200), rate, time=times[0], times=None if rate else times))
    await life.commit()
    assert (life["gaps"], life["measured_seconds"]) == (9, pytest.approx(200))
    assert life["coverage"] == pytest.approx(0.037, abs=0.0005)


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("jump", [-0.4, -3, -25, -30.05, -NOW, 400 * DAY, 3600])
async def test_a_clock_that_jumps_and_is_put_right_loses_nothing_and_doubles_nothing(life, jump, numbered):
    signal = load(1200)
    for number, first in enumerate(range(0, len(signal), 20)):
        since = NOW - 1.9 + jump * (400 <= first < 800)
        for _ in range(1 if numbered else 2):
            send(life, signal, first, first + 20, since, numbers=Numbers("boot", number, number) if numbered else None)
        life.clock.advance(2)
        await life.commit()
    await life.settle()
    assert life.counted() == unbroken(signal)


async def test_a_clock_that_restarts_from_zero_gives_new_samples(life):
    first, second = load(200, 1), load(200, 2)
    for signal in first, second, second:
        send_all(life, signal, 20, 0.0)
    await life.settle()
    assert (life.counted(), life["repeated"], life["dated_by"]) == (unbroken(first, second), 200, "arrival")


@pytest.mark.parametrize("numbered", [False, True])
async def test_a_clock_that_falls_back_to_an_old_date_is_soon_taken_for_live_again(life, numbered):
    signal = load(2000)
    for first in range(0, len(signal), 20):
        numbers = Numbers("boot", first // 20, first // 20) if numbered else None
        send(life, signal, first, first + 20, NOW if first < 200 else 1.3e9, numbers=numbers)
        life.clock.advance(2)
    await life.settle()
    assert (life["samples"], life["stress"], life["dated_by"]) == (2000, signal[-1], "arrival")
    assert life["late"] <= 620
    assert "went back" in events(life, "clock")[0]


@pytest.mark.parametrize("drift", [0.999, 1.001, 1.02])
@pytest.mark.parametrize("stamp", [lambda time, _: time, lambda time, _: time // 1, lambda time, noise: time + noise])
async def test_a_drifting_coarse_or_unsteady_clock_gives_neither_gaps_nor_repeats(life, drift, stamp):
    signal, noise = load(6000), np.random.default_rng(2).uniform(-0.04, 0.04, 6000)
    for first in range(0, len(signal), 25):
        life.deliver(block_of(signal[first : first + 25], 100.0, time=stamp(PAST + first / 100 * drift, noise[first])))
    await life.settle()
    assert (life.counted(), life["gaps"], life["dated_by"]) == (unbroken(signal), 0, "sender")


async def test_samples_of_the_same_whole_second_all_count_and_a_resent_batch_does_not(life):
    signal = np.tile([0.0, 50, 0, 50, 20], 12)
    times = PAST + np.arange(len(signal)) // 5
    for at in range(30):
        life.deliver(block_of([signal[at]], None, time=times[at]))
    for first in 30, 37, 30, 44, 51, 44:
        part = slice(first, 60 if first == 51 else first + 7)
        life.deliver(block_of(signal[part], None, time=times[first], times=times[part]))
    await life.settle()
    assert life.counted() == unbroken(signal)


async def test_a_hole_outlasts_the_merging_of_old_periods(life, monkeypatch):
    schedule = [Step(0, 1, 60), Step(60, 1, 3600)]
    monkeypatch.setattr(store, "merge_old_periods", lambda *a, **k: merge_old_periods(*a, **k, schedule=schedule))
    monkeypatch.setattr(store, "MERGING_SECONDS", 1000)
    signal = load(6000)
    for ranges in [(0, 1234), (1500, 6000)], [(1300, 1400)], [(1000, 1300), (1400, 1600)]:
        for first, stop in ranges:
            send(life, signal, first, stop)
        await life.settle()
        await life.housekeeper.tidy()
        life.clock.advance(1)
        start(life)
    assert life.stored("SELECT count(*) FROM periods")[0][0] < 12
    assert life.counted() == unbroken(signal)


async def test_what_belongs_in_a_hole_that_was_given_up_is_reported(life, monkeypatch):
    monkeypatch.setattr(spans, "MOST_SPANS", 2)
    signal = load(1000)
    for first in 0, 300, 900, 150:
        send(life, signal, first, first + 100)
    await life.settle()
    assert (life["samples"], life["unplaced"]) == (300, 100)
    assert [alarm["name"] for alarm in life.status()["alarms"]] == ["unplaced"]
    assert "100 samples are not in the total" in events(life, "unplaced")[0]


async def test_late_samples_take_the_settings_and_the_void_of_their_time(life):
    signal = load(900)
    life.clock.date = PAST + 10
    send(life, signal, 0, 100)
    life.clock.advance(40)
    await life.commit()
    life.boot(keys("basquin:m=3,c=1e11", more="zero = 40"))
    await life.ask("carry-on")
    start(life, keys("basquin:m=3,c=1e11", more="zero = 40"))
    life.clock.advance(40)
    for first, stop in (800, 900), (100, 800):
        send(life, signal, first, stop)
    await life.settle()
    before, after = DamageCounter(CUBE), DamageCounter("basquin:m=3,c=1e11")
    before.feed(signal[:500])
    after.feed(signal[500:] - 40)
    assert life["damage"] == pytest.approx(before.damage + after.damage, rel=1e-12)


async def test_late_samples_of_a_replaced_part_stay_out_of_the_new_one(life):
    signal = load(300)
    for first in 0, 200:
        send(life, signal, first, first + 100)
    await life.ask("reset")
    send(life, signal, 100, 200)
    await life.settle()
    assert (life["samples"], life["unplaced"]) == (0, 100)


@pytest.mark.parametrize("late_first", [100, 150])
async def test_late_samples_keep_the_correction_for_a_thermometer_that_came_apart(life, late_first):
    start(life, keys(more='signal = "g"\ntemperature = { signal = "t", apparent = 10 }'))
    life.deliver(block_of({"t": [30]}, None, keyed=True, origin="air"))
    for first, stop in (0, 100), (200, 300), (late_first, 200):
        send(life, np.full(300, 100.0), first, stop, keyed=True)
    await life.settle()
    assert (life["stress"], life["damage_astm"], life["late"]) == (0, 0, 200 - late_first)


async def test_signals_that_come_apart_each_have_their_own_holes(life):
    start(life, keys(more='signal = "g"'), '[channels.h]\nsource = "daq"\nsignal = "h"\n' + keys())
    g, h = load(300, 1), load(300, 2)
    life.deliver(block_of({"g": g[:100], "h": h[:100]}, time=PAST, keyed=True))
    life.deliver(block_of({"g": g[100:]}, time=PAST + 10, keyed=True))
    life.deliver(block_of({"h": h[200:]}, time=PAST + 20, keyed=True))
    life.deliver(block_of({"g": g, "h": h}, time=PAST, keyed=True))
    await life.settle()
    assert life.counted() == unbroken(g)
    assert {key: life.figures("h")[key] for key in life.counted()} == unbroken(h)


async def test_a_folder_does_not_count_again_what_another_source_has_measured(life):
    signal = load(600)
    life.clock.date = PAST
    for first in range(200, 400, 10):
        life.clock.date = PAST + (first + 9) / RATE
        life.clock.uptime += 1
        life.deliver(block_of(signal[first : first + 10]))
        await life.commit()
    life.clock.advance(100)
    life.boot().connect(from_files=True)
    send(life, signal, 0, 600)
    await life.settle()
    assert life["samples"] == pytest.approx(600, abs=2)


def send_times(life, signal, times, first, stop):
    life.deliver(block_of(signal[first:stop], None, time=times[first], times=times[first:stop]))


async def test_uneven_samples_count_once_though_their_hole_was_too_short_to_see(life):
    signal, times = load(200), PAST + np.cumsum(np.random.default_rng(3).uniform(1, 7, 200)).round(3)
    for first, stop in (0, 50), (52, 100), (102, 200), (50, 51), (51, 52), (90, 110), (0, 200):
        send_times(life, signal, times, first, stop)
    await life.settle()
    assert (life["samples"], life["late"], life["dated_by"]) == (200, 4, "sender")


async def test_fast_uneven_samples_are_not_taken_for_their_neighbours(life):
    signal, times = load(600), PAST + np.cumsum(np.random.default_rng(4).uniform(1e-5, 1e-3, 600)).round(6)
    for first in range(0, 600, 10):
        send_times(life, signal, times, max(0, first - 15), first + 10)
    await life.settle()
    assert life.counted() == unbroken(signal)


async def test_a_quiet_signal_loses_nothing_while_its_clock_repeats_an_hour(life):
    signal = np.random.default_rng(5).integers(0, 2, 150) * 50.0
    signal[90] = 20
    for at in range(150):
        life.deliver(block_of([signal[at]], 1 / 60, time=NOW + 60 * at - 3600 * (at >= 90)))
        life.clock.advance(60)
    await life.settle()
    assert life.counted() == unbroken(signal)


async def test_a_clock_that_goes_back_beyond_the_checksums_is_found_out_and_the_loss_reported(life):
    send(life, load(3000), 0, 3000)
    await life.commit()
    life.stored("DELETE FROM checksums")
    signal = load(2000, 1)
    for first in range(0, 2000, 100):
        send(life, signal, first, first + 100)
        life.clock.advance(10)
    await life.settle()
    assert (life["samples"], life["unplaced"], life["repeated"]) == (4400, 600, 0)
    assert "taken for repeats" in events(life, "unplaced")[0]


@pytest.mark.parametrize("rate", [2048.0, 10_000.0])
async def test_times_that_are_rounded_by_more_than_a_step_give_no_gaps(life, rate):
    signal = load(37 * 30)
    for number in [*range(10), *range(20, 30), *range(10, 20)]:
        life.deliver(block_of(signal[37 * number :][:37], rate, time=round(PAST + 37 * number / rate, 3)))
    await life.settle()
    assert (life.counted(), life["gaps"], life["dated_by"]) == (unbroken(signal), 0, "sender")


async def test_a_sliding_window_under_whole_seconds_counts_each_sample_once(life):
    signal, times = load(200), PAST + np.arange(200) // 5
    for stop in range(32, 201, 7):
        send_times(life, signal, times, stop - 32, stop)
    await life.settle()
    assert life.counted() == unbroken(signal)


async def test_a_backlog_under_whole_seconds_is_not_taken_for_repeats(life):
    signal, times = np.random.default_rng(6).integers(0, 4, 600) * 20.0, PAST + np.arange(600) // 100
    for first in [*range(0, 150, 10), *range(450, 600, 10), *range(150, 450, 10)]:
        send_times(life, signal, times, first, first + 10)
    await life.settle()
    assert (life["samples"], life["dated_by"]) == (600, "sender")


@pytest.mark.parametrize("time", [1e300, -1e300, np.inf, np.nan, -5.0, 1e12])
async def test_a_time_that_makes_no_sense_loses_no_sample(life, time):
    life.clock.date = 100.0  # ours is not set either
    start(life)
    signal = load(60)
    for first in 0, 20, 40:
        life.deliver(block_of(signal[first : first + 20], time=time))
    await life.settle()
    assert (life.counted(), life["dated_by"]) == (unbroken(signal), "arrival")


async def test_a_lossy_link_seldom_writes_its_old_holes_and_keeps_them_all(life):
    signal, written = load(2 * 400), []
    take = life.engine.pending.take
    life.engine.pending.take = lambda: written.append(len(json.dumps(life.uncommitted.streams))) or take()
    for first in range(0, len(signal), 4):
        send(life, signal, first, first + 2)
        if first >= 600:
            await life.commit()
    assert np.median(written) < max(written) / 5
    for firsts in range(2, 400, 4), range(402, 800, 4):
        start(life)
        for first in firsts:
            send(life, signal, first, first + 2)
        await life.settle()
    start(life)
    assert (life.counted(), life["gaps"]) == (unbroken(signal), 0)


@pytest.mark.parametrize("size", [5, 30])
async def test_a_repeat_is_dropped_though_its_checksums_went_with_a_removed_channel(life, size):
    start(life, keys(more='signal = "g"'), '[channels.h]\nsource = "daq"\nsignal = "h"\n' + keys())
    signal = load(3 * size)
    life.deliver(block_of(dict.fromkeys("gh", signal[size : 2 * size]), time=PAST + size / RATE, keyed=True))
    await life.commit()
    start(life, keys(more='signal = "g"'))
    for first in 0, 2 * size, size:
        send(life, signal, first, first + size, keyed=True)
    await life.settle()
    assert life.counted() == unbroken(signal)
