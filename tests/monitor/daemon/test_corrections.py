import asyncio
import threading
from unittest.mock import Mock

import numpy as np
import pytest

from drivers.block import Block
from monitor import DamageCounter
from monitor.daemon import recounting
from monitor.errors import UsageError
from monitor.storage.database import Database
from tests.internals import CUBE, keys
from tests.sites import configuration

HALF_LIFE = '[alarms.half]\nmetric = "damage"\nabove = 0.5'


def unbroken(*blocks, curve=CUBE, gate=0.0, factor=1.0):
    counter = DamageCounter(curve, gate)
    counter.feed(np.concatenate(blocks) * factor)
    return counter


def traffic(seed=1, blocks=12, size=2000):
    noise = np.random.default_rng(seed).normal(0, 1, blocks * size + 8)
    return np.split(30 + 55 * np.convolve(noise, np.hanning(9) / 4, "valid"), blocks)


async def test_a_void_gives_the_count_of_a_record_without_that_interval_and_can_be_undone(life):
    life.boot(rest=HALF_LIFE)
    first, boot, last = traffic(blocks=3)
    boot[100] = 9000
    await life.feed(first, boot, last)
    whole, rate = life.counted(), life["damage_rate"]
    assert life.status()["alarms"][0]["active"]

    assert "void 1" in await life.void(21, 19, reason="a boot on the gauge")
    life.boot(rest=HALF_LIFE)
    assert life.counted() == unbroken(first, last).figures()._asdict()
    assert np.array_equal(life.matrix(), unbroken(first, last).matrix)
    assert (life["measured_seconds"], life["damage_rate"]) == pytest.approx((20, life["damage"] / 20), rel=1e-3)
    assert not any(alarm["active"] for alarm in life.status()["alarms"] if alarm["name"] == "half")
    assert life.stored("SELECT sum(damage) FROM periods WHERE void IS NULL") == [(pytest.approx(life["damage"]),)]

    await life.ask("void", undo=1)
    assert life.counted() == whole
    assert life["damage_rate"] == pytest.approx(rate)
    assert "no void 1 is in force" in await life.ask("void", undo=1)
    (taken,), (put_back,) = life.stored("SELECT text FROM events WHERE kind = 'void'")
    assert "a boot on the gauge" in taken
    assert "undone" in put_back


async def test_what_is_counted_while_a_void_is_worked_out_is_kept(life):
    first, bad, *during = traffic(blocks=30, size=50)
    await life.feed(first, bad)
    asking, sent = asyncio.create_task(life.void(11, 9)), []
    while not asking.done():
        await asyncio.sleep(0)
        if during:
            sent.append(during.pop())
            life.send(sent[-1])
    assert len(sent) > 1
    await life.commit()
    life.boot()
    assert life.counted() == unbroken(first, *sent).figures()._asdict()


@pytest.mark.parametrize("meanwhile", ["samples", "a closed period", "a full disk"])
async def test_an_alarm_is_saved_while_a_long_life_is_recounted(life, monkeypatch, meanwhile):
    life.boot(rest='[alarms.peak]\nmetric = "stress"\nabove = 500')
    first, bad = traffic(blocks=2, size=50)
    await life.feed(first, bad)
    recount, done, go_on = recounting.recount_stored, threading.Event(), threading.Event()
    monkeypatch.setattr(recounting, "MANY_PERIODS", 1)
    monkeypatch.setattr(recounting, "recount_stored", lambda *given: (recount(*given), done.set(), go_on.wait(10)))
    asking = asyncio.create_task(life.void(11, 9))
    await asyncio.to_thread(done.wait)
    life.send([0, 600, 0])
    if meanwhile != "samples":
        life.channel().close_period()
    with monkeypatch.context() as disk:
        if meanwhile == "a full disk":
            disk.setattr(Database, "commit", Mock(side_effect=OSError(28, "No space left on device")))
        while not (life.committer.unsaved or life.stored("SELECT 1 FROM events WHERE text LIKE '%peak%'")):
            assert not asking.done()
            await asyncio.sleep(0.01)
        go_on.set()
        assert ("nothing was changed" if meanwhile == "a full disk" else "void 1") in await asking
    await life.commit(last=True)
    life.boot()
    kept = [first, bad] if meanwhile == "a full disk" else [first]
    assert life.counted() == unbroken(*kept, [0, 600, 0]).figures()._asdict()


async def test_a_period_that_a_clock_jump_closes_while_a_void_is_worked_out_is_kept(life):
    await life.feed([0, 100], [0, 200])
    asking = asyncio.create_task(life.void(11, 9))
    await asyncio.sleep(0)
    life.send([0, 300])
    life.clock.date += 3600
    life.send([0, 400])
    assert "void 1" in await asking
    life.boot()
    assert life.counted() == unbroken([0, 100, 0, 300, 0, 400]).figures()._asdict()


async def test_a_void_that_cannot_be_meant_is_refused_and_changes_nothing(life):
    await life.feed(*traffic(blocks=3))
    await life.void(21, 19)
    before = life.counted()
    assert "overlaps void 1" in await life.void(31, 19)
    assert "measured nothing" in await life.void(5000, 4000)
    assert "yet to be measured" in await life.void(10, -3600)
    assert "before that of --to" in await life.void(1, 30)
    assert "--reason" in await life.void(11, 9, reason=" ")
    assert "did you mean 'g'" in await life.void(11, 9, channels=["gg"])
    assert "would go from" in await life.void(11, 9, dry_run=True)
    assert life.counted() == before
    assert len(life.engine.audit.voids) == 1


@pytest.mark.usefixtures("no_samples")
async def test_a_void_never_takes_much_more_than_was_asked_for(life):
    await life.feed([0, 100])
    life.stored("UPDATE periods SET start = start - 3600")
    assert "--from 2027-01-15T07:00:01Z --to 2027-01-15T07:59:59Z" in await life.void(500, 400)
    assert life["damage"] == pytest.approx(1e-6)
    assert "void 1" in await life.void(3609, 11)
    assert life["damage"] == 0


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (keys("en1993:71"), "curve from (79.37 MPa at 2e6 cycles, slope 3) to (71 MPa at 2e6 cycles, slope 3/5"),
        (keys(scale=2), "scale from 1 to 2, which multiplies every stress by 2"),
        (keys(more="gate = 4"), "gate from 0 to 4"),
        (keys(more="scf = 1.5"), "scf from 1 to 1.5"),
        (keys(more="quantize = true\nspan = [-200, 200]"), "quantize from none to [64, -200.0, 200.0]"),
    ],
)
async def test_a_change_is_refused_until_the_user_carries_on_with_every_figure_as_it_stood(life, change, said):
    await life.feed(*traffic(blocks=2))
    life.send([0, 3, 1, 150, 20])  # still in the open period
    await life.commit()
    before = life.counted()
    life.boot(change)
    with pytest.raises(UsageError, match="carry-on") as refusal:
        await life.feed([0, 1])
    assert said in str(refusal.value)
    assert life.counted() == before

    assert said in await life.ask("carry-on")
    life.boot(change)
    assert life.counted() == pytest.approx(before, rel=1e-12)
    await life.feed([0, 60, 0, 60])
    assert life["damage"] > before["damage"]


async def test_after_a_new_curve_an_open_rise_continues_on_that_curve(life):
    await life.feed([0, 100])
    life.boot(keys("basquin:m=3,c=5e11"))
    await life.ask("carry-on")
    await life.feed([200])
    assert (life["cycles"], life["damage"]) == (1, pytest.approx(100**3 / 1e12 + (200**3 - 100**3) / 5e11))


@pytest.mark.parametrize("change", [keys(scale=2), keys(more="scf = 2")])
async def test_a_new_calibration_adds_no_cycle_of_its_own(life, change):
    await life.feed([0, 100, 50])
    life.boot(change)
    await life.ask("carry-on")
    await life.feed([50, 50])
    assert life["damage"] == pytest.approx(1e-6)
    assert life.matrix().sum() == life["cycles"] == 1


async def test_the_matrix_keeps_cycles_from_before_a_new_calibration_in_their_classes(life):
    await life.feed([-300, 400, 0])
    life.boot(keys(scale=0.01))
    await life.ask("carry-on")
    await life.feed([0, 1, 0, 2])
    life.boot(keys(scale=0.01))
    counts, ranges, _ = life.channel().lifetime().range_mean()
    assert ranges[counts.any(axis=1)].max() == pytest.approx(700, abs=16)


@pytest.mark.parametrize(
    ("curve", "scale", "scf", "gate"),
    [
        ("en1993:71", 1, 1, 1),
        ("en1993:160", 1, 1, 1),  # most cycles lie below the cut-off
        ("basquin:m=9,c=1e25", 1, 1, 1),
        ("en1993:56", 1, 1.35, 1),
        (CUBE, -0.4, 1, 1),
        (CUBE, 1, 1, 40),
    ],
)
@pytest.mark.usefixtures("no_samples")
async def test_reassessing_is_within_a_percent_of_a_recount_of_the_raw_signal(life, curve, scale, scf, gate):
    life.boot(keys(more="gate = 1"))
    await life.ask("carry-on")
    *blocks, later = traffic()
    await life.feed(*blocks)
    first = life.counted()
    change = keys(curve, scale, f"scf = {scf}\ngate = {gate}")
    life.boot(change)
    assert "reassessed" in await life.ask("reassess")
    life.boot(change)
    recounted = unbroken(*blocks, curve=curve, gate=gate, factor=scale * scf).figures()._asdict()
    for key in "damage", "damage_astm", "damage_closed":
        assert life[key] == pytest.approx(recounted[key], rel=0.01)
    assert life["damage_rate"] == pytest.approx(life["damage"] / 110, rel=1e-3)
    assert life.matrix().sum() == life["cycles"]

    await life.feed(later)
    assert life["damage"] == pytest.approx(
        unbroken(*blocks, later, curve=curve, gate=gate, factor=scale * scf).damage, rel=0.01
    )

    await life.void(11, 9)
    life.boot(keys(more="gate = 1"))
    await life.ask("reassess")
    assert life.counted() == first


@pytest.mark.parametrize("amplitude", [28.72, 28.75])
async def test_a_constant_amplitude_stays_on_its_side_of_a_new_cut_off(life, amplitude):
    blocks = [[0, amplitude] * 500] * 2
    await life.feed(*blocks)
    life.boot(keys("en1993:71"))
    await life.ask("reassess")
    assert life["damage"] == pytest.approx(unbroken(*blocks, curve="en1993:71").damage, rel=0.01, abs=0)


async def test_a_new_scale_reaches_back_only_to_the_last_calibration_and_a_new_curve_all_the_way(life):
    await life.feed([0, 100])
    life.boot(keys(scale=2))
    await life.ask("carry-on")
    await life.feed([0, 100])
    life.boot(keys("basquin:m=3,c=1e11", scale=3))
    await life.ask("reassess")
    assert life["damage"] == pytest.approx((100**3 + 300**3) / 1e11)


@pytest.mark.usefixtures("no_samples")
async def test_reassessing_is_refused_where_the_old_gate_hid_cycles_that_would_matter(life):
    life.boot(keys(more="gate = 30"))
    await life.ask("carry-on")
    await life.feed([0, 25] * 200 + [0, 100])
    life.boot(keys())
    assert "reassess with gate = 30 or more" in await life.ask("reassess")
    assert life.engine.changed_settings()


async def test_a_reset_starts_from_zero_and_keeps_the_old_parts_history(life):
    worn = keys(more='initial_damage = 0.6\ninitial_damage_reason = "forty years of lorries"')
    life.boot(worn, HALF_LIFE)
    await life.feed([0, 100, np.nan])
    assert life["damage"] == pytest.approx(0.600001, rel=1e-12)
    assert life["damage_rate"] == pytest.approx(1e-6 / life["measured_seconds"])
    assert "was 0.600001 and is 0." in await life.ask("reset", reason="new hanger")
    life.boot(worn, HALF_LIFE)
    await life.feed([200, 210])
    assert (life["samples"], life["rejected"], life["damage"]) == (2, 0, pytest.approx(1e-9))
    assert not any(alarm["active"] for alarm in life.status()["alarms"])
    assert life.stored("SELECT era, high FROM periods") == [(1, 100), (2, 210)]
    logged = life.stored("SELECT kind FROM events WHERE text LIKE '%lorries%' OR text LIKE '%new hanger%'")
    assert logged == [("initial_damage",), ("reset",)]


async def test_initial_damage_needs_a_reason_to_come_and_to_go(life):
    with pytest.raises(UsageError, match="initial_damage_reason: missing"):
        life.boot(keys(more="initial_damage = 0.2"))
    life.boot(keys(more='initial_damage = 0.2\ninitial_damage_reason = "survey"'))
    await life.feed([0, 100])
    with pytest.raises(UsageError, match=r"it was 0\.2"):
        life.boot()
    life.boot(keys(more='initial_damage = 0\ninitial_damage_reason = "the survey was of another span"'))
    assert life["damage"] == pytest.approx(1e-6)


async def test_a_channel_that_leaves_the_configuration_keeps_its_data(life):
    await life.feed([0, 100])
    life.send([0, 50])
    await life.commit()
    before = life.counted()
    life.boot(text=configuration(channel=keys()).replace("channels.g", "channels.h"))
    await life.feed([0, 7], [0, 7], name="h")
    life.boot()
    assert life.counted() == before


@pytest.mark.parametrize(("command", "scale", "reading"), [("carry-on", 1, 100), ("reset", 0.001, 0)])
@pytest.mark.parametrize("more", ["despike = true", "join_steps = true", "lowpass = 0.2\ndespike = true"])
async def test_nothing_of_the_old_gauge_reaches_the_count_of_the_new(life, command, scale, reading, more):
    life.boot(keys(scale=0.001, more=more))
    await life.ask("reset")
    await life.feed([100_000] * 20)
    life.boot(keys(scale=scale, more=more))
    await life.ask(command)
    life.boot(keys(scale=scale, more=more))
    life.connect()
    life.deliver(Block({"g": np.full(20, float(reading))}, 2.0, gap=True))
    assert (life["damage_astm"], life["stress"], life["health"]) == (0, reading, "ok")


async def test_a_void_takes_the_readings_that_the_despiker_holds(life):
    life.boot(keys(more="despike = true"))
    await life.feed([0] * 20, [0] * 18 + [9000, 9000])
    await life.void(15, 0)
    await life.feed([0] * 20)
    assert life["damage_astm"] == 0


@pytest.mark.parametrize("kept", [0, 100])
async def test_what_was_carried_on_can_still_be_reassessed_and_only_once(life, kept):
    def boot(curve):
        text = configuration(channel=keys(curve)).replace("[monitor]", f"[monitor]\nsample_megabytes = {kept}")
        life.boot(text=text)

    boot("basquin:m=3,c=1e12")
    await life.feed([0, 100])
    boot("basquin:m=3,c=1e11")
    await life.ask("carry-on")
    await life.feed([0, 100])
    assert "reassessed with the present settings" in await life.ask("reassess", channels=[])
    assert life["damage"] == pytest.approx(2 * 100**3 / 1e11)
    assert "nothing was changed" in await life.ask("reassess")
