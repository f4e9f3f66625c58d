import numpy as np
import pytest

from monitor.engine.channel import NewHistory
from monitor.history.assessment import counter_for
from monitor.history.recount import Recount
from tests.internals import Bench, HandClock, block_of

BY_THE_CLOCK = "coverage", "sample_time"
YEAR = 365 * 86400
TEN_SECONDS = 50 * np.sin(np.arange(100) * np.pi / 10)


def run(bench, seconds=100):
    for _ in range(seconds // 10):
        bench.feed(TEN_SECONDS)
        bench.commit()


def reboot(bench, date):
    bench.commit()
    bench.clock = HandClock(bench.saved.state["status"]["time"], date)
    bench.boot()


def coverage(bench):
    return pytest.approx(bench.figures()["coverage"], abs=1e-6)


def test_an_outage_lowers_coverage_and_can_raise_an_alarm():
    bench = Bench(rest='[alarms.holes]\nmetric = "coverage"\nbelow = 0.9')
    bench.clock.advance(3)
    run(bench)
    assert coverage(bench) == 1
    bench.clock.advance(50)
    run(bench)
    assert coverage(bench) == 0.8
    assert bench.changes() == ["raised"]


def test_downtime_counts_until_its_backlog_has_come():
    bench = Bench()
    run(bench)
    reboot(bench, bench.clock.date + 300)
    bench.commit()
    assert coverage(bench) == 0.25
    bench.clock.advance(-300)  # the backlog takes no time to come
    bench.feed(np.tile(TEN_SECONDS, 30))
    assert (coverage(bench), bench.figures()["gaps"]) == (1, 0)


@pytest.mark.parametrize("stale", [False, True])
def test_downtime_is_learned_when_the_clock_is_set(stale):
    bench = Bench()
    run(bench)
    stopped = bench.clock.date
    reboot(bench, stopped if stale else 20.0)
    run(bench)
    assert coverage(bench) == 1
    bench.clock.date = stopped + 700 + 100
    run(bench)
    assert coverage(bench) == 0.3


def test_a_first_run_in_1970_is_no_downtime():
    bench = Bench()
    bench.clock = HandClock(date=20.0)
    bench.boot()
    run(bench)
    reboot(bench, 1_800_000_000.0)
    run(bench)
    assert coverage(bench) == 1


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("jumps", [[-3600], [-56 * YEAR, 56 * YEAR], [10 * YEAR, -10 * YEAR], [-100, -100]])
def test_clock_jumps_change_no_figure_and_overwrite_nothing(jumps, restarts):
    bench, steady, stamps = Bench(), Bench(), []
    for jump in 0, *jumps:
        if jump and restarts:
            reboot(bench, bench.clock.date + jump)
        else:
            bench.clock.date += jump
        for _ in range(10):
            stamps.append(bench.clock.stamp())
            run(bench, 10)
        run(steady)
    assert bench.figures() == pytest.approx(steady.figures() | {key: bench.figures()[key] for key in BY_THE_CLOCK})
    assert coverage(bench) == 1
    assert len(set(stamps)) == len(stamps)


def test_a_jump_that_is_undone_leaves_the_true_downtime():
    bench = Bench()
    run(bench)
    reboot(bench, bench.clock.date + 100)
    for jump in 30 * 86400, -30 * 86400:
        bench.clock.date += jump
        run(bench)
    assert coverage(bench) == 0.75


def test_no_period_reaches_across_a_jump():
    bench = Bench()
    bench.feed([0, 10])
    bench.clock.date += 10 * YEAR
    bench.feed([0, 10])
    bench.channel().close_period()
    assert [period.end - period.start for period in bench.uncommitted.periods] == [0, 0]
    assert "jumped ahead by 9.99 years" in bench.uncommitted.events[-1].text


def test_a_jump_at_the_end_of_a_recount_loses_no_cycle():
    bench = Bench()
    channel, revisions = bench.channel(), bench.engine.audit.life("g")
    count = Recount(counter_for(channel.settings))
    bench.feed([0, 100] * 10)
    before = bench.figures()
    bench.clock.date += 3600
    bench.engine.replace_history("g", {"g": NewHistory(revisions, count)})
    assert [bench.figures()[key] for key in ("samples", "damage")] == [20, before["damage"]]
    assert len(bench.uncommitted.periods) == 1


def test_voided_time_is_not_measured_and_a_reset_starts_anew():
    bench = Bench()
    run(bench)
    bench.feed([np.nan] * 100)
    channel, revision = bench.channel(), bench.engine.audit.revision("g")
    channel.close_period()
    bench.engine.replace_history("g", {"g": NewHistory([revision], Recount(channel.lifetime(), measured_seconds=55.0))})
    assert coverage(bench) == 0.5
    bench.clock.advance(30)
    empty = Recount(counter_for(channel.settings))
    bench.engine.replace_history("g", {"g": NewHistory([revision._replace(number=2)], empty)})
    run(bench)
    assert (coverage(bench), bench.figures()["rejected"], bench.figures()["measured_seconds"]) == (1, 0, 100)


def test_a_replayed_channel_that_comes_alone_is_covered():
    bench = Bench(rest='[channels.other]\nsource = "daq"\nunit = "MPa"\ncurve = "en1993:71"', live=False)
    for number in range(3):
        block = block_of({"g": np.tile(TEN_SECONDS, 10)}, 10.0, time=1.7e9 + 100 * number, among=["g", "other"])
        bench.engine.deliver("daq", block)  # it waits for the other channel
    bench.end()
    bench.commit()
    assert coverage(bench) == 1
