"""Suspects in a monitor: counted, set apart, and taken out exactly."""

import csv

import numpy as np
import pytest

from monitor import DamageCounter
from monitor.analysis.export import export
from monitor.history.merging import Step
from monitor.report.monitored import report_of
from monitor.report.plots import plots
from monitor.storage.retention import merge_old_periods
from tests.internals import CUBE, Life, block_of, keys, start

NOW, RATE = 1_800_000_000.0, 10.0
SINE = 21 + 31.5 * np.sin(np.pi * np.arange(2000) / RATE)
STRAIN = f'unit = "um/m"\nmodulus = 210000\ncurve = "{CUBE}"\n'
COUNTED = "samples", "cycles", "damage", "damage_astm", "damage_closed"


def spoilt(signal=SINE, **changes):
    """Such as spike=(first, stop, values). Without a stop, the values are added to all that follows."""
    signal = signal.copy()
    for first, stop, values in changes.values():
        signal[first:stop] = values + (0 if stop else signal[first:])
    return signal


SPIKE, STEP = spoilt(spike=(1001, 1002, 1680)), spoilt(step=(1003, None, 315))


async def play(life, signal, size=50, dated=False, gaps=()):
    for first in range(0, len(signal), size):
        block, began = signal[first : first + size], life.clock.date
        life.clock.advance(len(block) / RATE)
        life.deliver(block_of(block, RATE, gap=first in gaps, **({"time": began} if dated else {})))
        if first // 100 != (first + size) // 100:
            await life.commit()
    await life.settle()


def damage_of(signal, **options):
    counter = DamageCounter(CUBE, **options)
    counter.feed(signal)
    return counter.damage


def suspects(life, columns="kind, state"):
    return life.stored(f"SELECT {columns} FROM suspects ORDER BY time")


async def decide(life, command, which=0, **options):
    return await life.ask(command, captures=[suspects(life, "id")[which][0]], **options)


def active(life):
    return [alarm["name"] for alarm in life.status()["alarms"] if alarm["active"]]


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize(
    ("kind", "signal"),
    [
        ("spike", SPIKE),
        ("spike", spoilt(first=(0, 1, -900))),
        ("burst", spoilt(burst=(1001, 1004, np.array([1680, -1680, 1680])))),
        ("plateau", spoilt(plateau=(995, 1007, -400))),
        ("dropout", spoilt(SINE + 300, zero=(1001, 1003, 0))),
        ("step", STEP),
        ("step", spoilt(up=(700, None, 400), down=(730, None, -400))),
    ],
)
async def test_a_glitch_is_counted_set_apart_and_voided(life, kind, signal, dated):
    await play(start(life), signal, dated=dated)
    counted, clean = life["damage"], damage_of(SINE)
    assert counted == pytest.approx(damage_of(signal), rel=1e-12)
    assert counted - life["damage_suspect"] == pytest.approx(clean, rel=0.012)
    assert life["life_seconds_without_suspects"] == pytest.approx(200 / clean, rel=0.012)
    assert (suspects(life), life["health"], active(life)) == ([(kind, "undecided")], "suspect", ["suspect"])
    without = counted - life["damage_suspect"], life["life_seconds_without_suspects"]

    assert "void 1, the " + kind in await decide(life, "void")
    assert (life["damage"], life["life_seconds"]) == pytest.approx(without, rel=1e-6)
    assert (life["damage_suspect"], life["samples"], life["health"], active(life)) == (0, 2000, "ok", [])
    assert life.stored("SELECT total(damage) FROM periods") == [(pytest.approx(life["damage"]),)]

    await life.ask("void", undo=1)
    assert (life["damage"], life["health"]) == (pytest.approx(counted, rel=1e-12), "suspect")
    await decide(life, "confirm")
    assert (life["damage"], life["damage_suspect"], life["health"]) == (pytest.approx(counted, rel=1e-12), 0, "ok")


async def test_the_matrix_is_that_of_the_clean_signal(life, tmp_path):
    clean = start(Life(tmp_path / "clean"))
    await play(clean, SINE)
    await play(start(life), SPIKE)
    await decide(life, "void")
    assert life.matrix().tolist() == clean.matrix().tolist()
    assert life.channel().lifetime().edges.tolist() == clean.channel().lifetime().edges.tolist()
    clean.close()


@pytest.mark.parametrize("glitch", [(1001, 1002, 9e4), (0, 1, -9e4), (1003, None, 1e4)])
async def test_a_huge_suspect_does_not_hide_the_load_in_the_matrix(life, tmp_path, glitch):
    signal = spoilt(glitch=glitch)
    await play(start(life), signal[:1500])
    await play(start(life), signal[1500:])  # across a restart
    shown, without_suspects = life.channel().shown_count()
    assert (without_suspects, shown.class_width, shown.matrix.sum()) == (True, 1, pytest.approx(100, abs=1))
    assert life["damage"] == pytest.approx(damage_of(signal), rel=1e-12)
    assert life.channel().lifetime().class_width > 100

    (chapter,) = report_of(life.engine.settings, tmp_path / "site.toml", []).chapters
    assert "in 1\u00a0MPa classes. Without the undecided suspects" in plots(chapter, 0)[1].caption

    await decide(life, "void")
    shown, without_suspects = life.channel().shown_count()
    assert (without_suspects, shown.class_width) == (False, 1)


async def test_voiding_the_time_of_a_huge_range_brings_the_fine_classes_back(life):
    await play(start(life), spoilt(swell=(1003, 1063, 9e4 * np.hanning(60))))
    assert life.channel().lifetime().class_width > 100
    await life.void(100, 88)
    assert life.channel().lifetime().class_width == 2  # of the periods that were counted meanwhile


@pytest.mark.parametrize("mode", ["count", "exclude"])
async def test_neither_blocks_nor_restarts_change_a_verdict(tmp_path, mode):
    random, found = np.random.default_rng(1), []
    load = np.convolve(random.normal(0, 5, 900), np.hanning(9), "same")
    signal = spoilt(load, a=(9, 10, 700), b=(200, 205, -600), c=(230, 231, 900), d=(500, None, 800), e=(780, 790, 0))
    for size in 900, 1, 7, 64:
        life, channel = Life(tmp_path / str(size)), keys(more=f'suspect = "{mode}"')
        start(life, channel)
        for first in range(0, len(signal), size):
            life.deliver(block_of(signal[first : first + size], time=NOW - 100 + first / RATE))
            if random.random() < size / 60:
                await life.commit(last=True)
                start(life, channel)
        await life.settle()
        figures = [life[key] for key in (*COUNTED, "damage_suspect", "measured_seconds")]
        found.append((suspects(life, "kind, round(time, 3), stress_range"), figures))
        life.close()
    kinds, times, _ = zip(*found[0][0], strict=True)
    assert kinds == ("spike", "plateau", "spike", "step", "dropout")
    assert times == pytest.approx(NOW - 100 + np.array([9, 200, 230, 500, 780]) / RATE, abs=1e-3, rel=0)
    assert all(each == (found[0][0], pytest.approx(found[0][1], rel=1e-9)) for each in found)
    assert found[0][1][2] - found[0][1][5] == pytest.approx(damage_of(load), rel=0.05)


async def test_a_verdict_delays_neither_the_count_nor_an_alarm(life):
    start(life, rest='[alarms.worn]\nmetric = "damage"\nabove = 1e-3\n[alarms.peak]\nmetric = "stress"\nabove = 500')
    await play(life, SPIKE[:1002], size=1002)
    assert (life["samples"], life["damage"]) == (1002, pytest.approx(damage_of(SPIKE[:1002])))
    assert (sorted(active(life)), suspects(life), life.matrix().sum()) == (["peak", "worn"], [], life["cycles"])


@pytest.mark.parametrize("mean_stress", [None, "goodman:rm=700"])
async def test_the_signal_goes_on_without_a_void_step_also_after_a_tare_and_a_restart(life, mean_stress):
    channel = keys(more=f'mean_stress = "{mean_stress}"' if mean_stress else "")
    await play(start(life, channel), STEP)
    suspect = life["damage_suspect"]
    assert life["damage"] - suspect == pytest.approx(damage_of(SINE, mean_stress=mean_stress), rel=0.002)
    await decide(life, "void")
    await play(life, SINE + 315)
    assert life["stress"] == pytest.approx(SINE[-1])
    assert life["damage"] == pytest.approx(damage_of(np.tile(SINE, 2), mean_stress=mean_stress), rel=0.002)
    assert "tared: 21 MPa" in await life.ask("tare")
    await play(start(life, channel), SINE + 315)
    assert (life["stress"], len(suspects(life))) == (pytest.approx(SINE[-1] - 21), 1)
    if not mean_stress:
        assert life["damage"] == pytest.approx(damage_of(np.tile(SINE, 3)), rel=1e-9)
        await life.ask("void", undo=1)
        assert life["damage_suspect"] == pytest.approx(suspect, rel=1e-6)


@pytest.mark.parametrize("command", ["capture", "interval"])
async def test_a_re_zero_across_a_gap_is_voided_whatever_the_phase(life, command):
    await play(start(life), np.append(SINE[:1000], SINE[1006:] + 315), gaps=[1000])
    assert suspects(life) == [("step", "undecided")]
    await (decide(life, "void") if command == "capture" else life.void(101, 92))
    assert life["damage"] == pytest.approx(damage_of(SINE), rel=0.005 if command == "capture" else 0.12)
    assert life["damage_suspect"] == 0


async def test_a_step_across_a_gap_is_withdrawn_when_late_samples_show_a_ramp(life):
    signal = SINE + np.clip(np.arange(2000) - 800, 0, 400)
    start(life, keys(more='suspect = "exclude"'))
    for first, stop in (0, 800), (1200, 2000), (800, 1200):
        life.deliver(block_of(signal[first:stop], time=NOW - 500 + first / RATE))
        await life.settle()
    assert (suspects(life), life["damage"]) == ([("step", "withdrawn")], pytest.approx(damage_of(signal), rel=1e-12))


async def test_late_samples_have_suspects_too(life):
    start(life)
    for first, stop in (0, 900), (1200, 2000), (900, 1200):
        life.deliver(block_of(SPIKE[first:stop], time=NOW - 500 + first / RATE))
        await life.settle()
    assert suspects(life, "time") == [(pytest.approx(NOW - 500 + 100.1, abs=1e-3, rel=0),)]
    assert life["damage"] - life["damage_suspect"] == pytest.approx(damage_of(SINE), rel=1e-9)


@pytest.mark.parametrize("mode", ["count", "exclude"])
@pytest.mark.parametrize("size", [20, 2000])
async def test_a_square_wave_proves_to_be_load(life, mode, size):
    signal = 80.0 * (np.arange(2000) // 100 % 2) + np.random.default_rng(0).normal(0, 0.1, 2000)
    await play(start(life, keys(more=f'suspect = "{mode}"')), signal, size)
    assert (life["damage"], life["damage_suspect"]) == (pytest.approx(damage_of(signal), rel=1e-12), 0)
    assert (set(suspects(life)), life["health"]) == ({("step", "withdrawn")}, "ok")


async def test_re_zeroes_that_go_one_way_stay_suspect(life):
    await play(start(life), SINE + 400 * (np.arange(2000) // 253))
    assert suspects(life) == [("step", "undecided")] * 7
    assert life["damage"] - life["damage_suspect"] == pytest.approx(damage_of(SINE), rel=1e-6)


@pytest.mark.parametrize("mode", ["count", "exclude"])
async def test_a_decision_does_not_hurry_the_verdict_on_what_is_held(life, mode):
    ringing = 900 * np.cos(np.arange(600)) * 0.98 ** np.arange(600)
    signal = np.append(STEP, SINE[:600] + 315 + ringing)
    await play(start(life, keys(more=f'suspect = "{mode}"')), signal[:2001], 2001)
    await decide(life, "void" if mode == "count" else "confirm")
    await play(life, signal[2001:])
    wanted = signal if mode == "exclude" else np.append(SINE, SINE[:600] + ringing)
    assert (len(suspects(life)), life["damage"]) == (1, pytest.approx(damage_of(wanted), rel=1e-9))


async def test_late_samples_are_judged_by_the_range_of_the_load_before_them(life):
    signal = np.append(10 * SINE[:500], np.random.default_rng(0).normal(200, 3, 1000))
    signal[1000] += 60
    start(life)
    for first, stop in (0, 950), (1100, 1500), (950, 1100):
        life.deliver(block_of(signal[first:stop], time=NOW - 500 + first / RATE))
        await life.settle()
    assert (suspects(life), life["late"]) == ([], 150)


async def test_excluded_suspects_never_count_and_can_be_confirmed(life):
    start(life, keys(more='suspect = "exclude"'), rest='[alarms.worn]\nmetric = "damage"\nabove = 1e-4')
    await play(life, signal := spoilt(SPIKE, step=(1503, None, 315)), size=3)
    assert (life["damage"], life["stress_max"]) == (pytest.approx(damage_of(SINE), rel=1e-9), pytest.approx(52.5))
    assert (life.status()["alarms"], suspects(life)) == ([], [("spike", "void"), ("step", "void")])
    assert "void already" in await decide(life, "void")
    for which in 0, 1:
        await decide(life, "confirm", which)
    assert life["damage"] == pytest.approx(damage_of(signal), rel=1e-12)


async def test_frequent_bad_reads_share_ids_and_merged_periods_keep_each_decision(life, tmp_path):
    random = np.random.default_rng(2)
    clean = np.tile(SINE, 4) + 200
    signal = np.where(random.random(8000) < 0.01, random.choice([0, 2**10 - 1, 2**11 - 1], 8000), clean)
    await play(start(life), signal, 100, dated=True)
    life.engine.end("daq")
    assert life["damage"] - life["damage_suspect"] == pytest.approx(damage_of(clean), rel=0.02)
    assert len(suspects(life)) <= 33 < sum(events for (events,) in suspects(life, "events"))
    before, periods = life["damage"] - life["damage_suspect"], life.stored("SELECT count(*) FROM periods")[0][0]
    await life.store.call(lambda database: merge_old_periods(database, ["g"], 100, {}, [Step(0, 0, 3600)]))
    assert life.stored("SELECT count(*) FROM periods")[0][0] <= 35 < periods / 4
    await decide(life, "void", 3)
    assert life["damage"] - life["damage_suspect"] == pytest.approx(before, rel=1e-9)
    await life.ask("void", captures=["all"])
    assert (life["damage"], life["damage_suspect"]) == (pytest.approx(before, rel=1e-9), 0)
    export(life.engine.settings, [], {"spectrum": tmp_path / "spectrum.csv"})
    with (tmp_path / "spectrum.csv").open() as file:
        assert sum(float(row["damage"]) for row in csv.DictReader(file)) == pytest.approx(before, rel=0.01)


async def test_an_impossible_strain_is_suspect_however_smooth(life):
    clean = np.tile(SINE, 2) / 0.21
    signal = clean + 8000 * np.sin(np.pi * np.clip(np.arange(4000) - 2500, 0, 200) / 200) ** 2
    await play(start(life, STRAIN), signal)
    assert suspects(life) == [("impossible", "undecided")]
    assert life["damage_suspect"] > 0.99 * life["damage"]


async def test_the_planes_of_a_rosette_share_a_suspect(life):
    start(life, STRAIN + 'signals = ["a", "b", "c"]\nrosette = 45\npoisson = 0.3\nplane_step = 45')
    life.deliver(block_of({"a": SINE, "b": spoilt(spike=(1001, 1002, 3000)), "c": -SINE / 2}))
    await life.settle()
    assert suspects(life) == [("spike", "undecided")]
    without = life["damage"] - life["damage_suspect"]
    await decide(life, "void")
    assert (life["damage"], life["angle"], life["damage_suspect"]) == (pytest.approx(without), 0, 0)


async def test_a_decision_is_refused_with_its_cause(life):
    await play(start(life), SPIKE)
    assert "`fatigue-monitor captures` lists" in await life.ask("void", captures=["nothing"])
    assert "would go from" in await decide(life, "void", dry_run=True)
    assert suspects(life) == [("spike", "undecided")]
    await life.ask("reset")
    assert "before the reset" in await decide(life, "void")
    assert (life["damage_suspect"], life["health"]) == (0, "ok")


@pytest.mark.parametrize("filters", ["lowpass = 1", "highpass = 0.02", "lowpass = 1\nhighpass = 0.02"])
@pytest.mark.parametrize(("signal", "kind"), [(SPIKE, "spike"), (STEP, "step")])
@pytest.mark.parametrize("mode", ["count", "exclude"])
async def test_a_filter_does_not_hide_a_glitch(life, tmp_path, filters, signal, kind, mode):
    clean, channel = start(Life(tmp_path / "clean"), keys(more=filters)), keys(more=f'{filters}\nsuspect = "{mode}"')
    await play(clean, SINE, 2000)
    await play(start(life, channel), signal[:1060], 106, dated=True)
    await play(start(life, channel), signal[1060:], 470, dated=True)
    life.engine.end("daq")
    assert (suspects(life, "kind, events"), life["samples"]) == ([(kind, 1)], 2000)
    assert life["damage"] - life["damage_suspect"] == pytest.approx(clean["damage"], rel=0.002)
    if mode == "count":
        assert life["damage"] > 1.5 * clean["damage"]
        await decide(life, "void")
        assert life["damage"] == pytest.approx(clean["damage"], rel=0.002)
    clean.close()
