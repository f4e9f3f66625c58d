"""Small blocks wait to be counted together, but a reading that could raise an alarm does not."""

import numpy as np
import pytest

from tests.internals import Bench, block_of

RATE, SCANS = 10_000, 500  # a block has 50 ms
CURVE = 'curve = "en1993:71"\n'


def counted_at_once(bench, peak, level=0.0, signals=("g",)):
    for value in level, peak:
        bench.commit()
        readings = level + np.sin(np.arange(SCANS) / 20)
        readings[SCANS // 2] = value
        bench.clock.advance(SCANS / RATE)
        at_once = bench.engine.deliver("daq", block_of(dict.fromkeys(signals, readings), RATE))
    return at_once


@pytest.mark.parametrize(
    ("channel", "rule", "level", "safe", "beyond"),
    [
        ("scale = 2", 'metric = "stress"\nabove = 100', 0, 49, 51),
        ("scale = 2", 'metric = "stress"\nbelow = -100', 0, -49, -51),
        ("scale = -2", 'metric = "stress"\nabove = 100', 0, -49, -51),
        ("scale = 2\nzero = 1000", 'metric = "stress"\nabove = 100', 1000, 1049, 1051),
        ("scale = 2", 'metric = "stress_range"\nabove = 100', 300, 348, 350),
    ],
)
def test_only_a_reading_that_raises_an_alarm_is_counted_at_once(channel, rule, level, safe, beyond):
    for peak, raises in (safe, False), (beyond, True):
        bench = Bench(CURVE + channel, f"[alarms.high]\n{rule}")
        assert counted_at_once(bench, peak, level) == raises
        bench.commit()
        assert any(alarm["name"] == "high" for alarm in bench.announced) == raises


def test_the_tare_moves_the_readings_that_are_counted_at_once():
    bench = Bench(CURVE + "scale = 1", '[alarms.high]\nmetric = "stress"\nabove = 100')
    bench.feed(np.full(50, -500.0))
    bench.tare()
    assert [counted_at_once(bench, peak, -500) for peak in (-405, -395)] == [False, True]


@pytest.mark.parametrize(("rest", "at_once"), [("", False), ('[alarms.high]\nmetric = "stress"\nabove = 100', True)])
def test_any_reading_of_a_filtered_channel_could_raise_its_alarm(rest, at_once):
    assert counted_at_once(Bench(CURVE + "scale = 1\nhighpass = 1", rest), 0) == at_once


def test_a_block_waits_for_a_fifth_of_a_second():
    bench = Bench()
    assert not bench.engine.deliver("daq", block_of(np.arange(5), 1000))
    bench.clock.advance(0.15)
    assert (bench.engine.count_due(), bench.figures()["samples"]) == (False, 0)
    bench.clock.advance(0.06)
    assert (bench.engine.count_due(), bench.figures()["samples"]) == (True, 5)


def test_a_small_block_that_could_raise_an_alarm_is_counted_at_the_first_look():
    bench = Bench(rest='[alarms.high]\nmetric = "stress"\nabove = 100')
    assert not bench.engine.deliver("daq", block_of([0, 101], 1000))
    assert (bench.engine.count_due(), bench.figures()["samples"]) == (True, 2)


def test_a_missing_reading_does_not_hide_one_that_raises_an_alarm():
    for peak, raises in (99, False), (101, True), (np.nan, False):
        bench = Bench(rest='[alarms.high]\nmetric = "stress"\nabove = 100')
        assert bench.engine.deliver("daq", block_of(np.repeat([peak, np.nan], SCANS // 2), RATE)) == raises


@pytest.mark.parametrize("jump", [-86400, -100, 100])
def test_a_block_that_waits_stays_on_its_side_of_a_clock_jump(jump):
    bench = Bench()
    for seconds in 300, jump:
        bench.clock.date += seconds
        assert not bench.engine.deliver("daq", block_of([0, 10], 100))
    bench.engine.count_waiting()
    bench.channel().close_period()
    assert [(each.end - each.start, each.measured_seconds) for each in bench.uncommitted.periods] == [(0, 0.02)] * 2


def test_each_channel_of_a_batch_ends_its_period_with_its_own_interval():
    bench = Bench(f'{CURVE}scale = 1\nsignal = "g"', f'[channels.h]\nsource = "daq"\n{CURVE}scale = 1\nsignal = "h"')
    bench.clock.advance(599)
    bench.deliver(block_of({"g": [0, 10], "h": [0, 10]}, 100))
    for name, seconds in ("g", 0.95), ("h", 0.1):
        bench.clock.advance(seconds)
        assert not bench.engine.deliver("daq", block_of({name: [0, 10]}, 100))
    periods = bench.commit().periods
    assert {each.channel for each in periods} == {"g", "h"}
    assert all(each.start // 600 == each.end // 600 for each in periods)
