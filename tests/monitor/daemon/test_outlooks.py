"""The probability of failure and the crack of a live channel, against the pure functions on the raw signal."""

import asyncio

import numpy as np
import pytest

from monitor import DamageCounter, grow_crack, reliability
from monitor.errors import UsageError
from monitor.history.merging import Step
from monitor.storage.database import open_database
from monitor.storage.outlook import outlooks
from monitor.storage.retention import merge_old_periods
from monitor.web.prometheus import exposition
from monitor.words import OUTLOOK_PENDING
from tests.internals import Life, block_of, keys

CURVE = "basquin:m=3,c=1e10"
CRACK = {"law": "paris:a=1e-10,m=3,threshold=63", "geometry": "edge:width=100", "critical": 20}
KEYS = """inspection = { probability = 1e-3, k = 2, s = 0.2 }
crack = { law = "paris:a=1e-10,m=3,threshold=63", geometry = "edge:width=100", depth = 0.5, critical = 20 }
"""
BLOCKS = np.random.default_rng(1).normal(0, 40, (70, 100))
INSPECTION = {"method": "eddy-current", "time": None, "depth": None, "length": None}


def cycles_of(*blocks):
    counter = DamageCounter(CURVE, record=True)
    counter.feed(np.concatenate(blocks))
    rises = np.diff(counter.residue)
    return np.r_[np.diff(counter.take_closed()).ravel(), rises[rises > 0]]


def damage_of(ranges):
    return float((ranges**3).sum() / 1e10)


def depth_after(ranges, depth=0.5):
    return grow_crack(ranges, np.ones(len(ranges)), **CRACK, depth=depth, repeats=1).depth


async def settled(life):
    await life.commit(last=True)
    return life.monitor.status()["channels"]["g"]


async def agrees(life, ranges, initial=0.0):
    figures = await settled(life)
    assert figures["reliability_index"] == pytest.approx(reliability(damage_of(ranges) + initial).beta, abs=2e-3)
    assert figures["crack_depth"] - 0.5 == pytest.approx(depth_after(ranges) - 0.5, rel=2e-3)
    return figures


def channel(more="", **options):
    return keys(CURVE, more=KEYS + more, **options)


@pytest.fixture
def life(tmp_path):
    life = Life(tmp_path).boot(channel())
    yield life
    life.close()


async def test_a_channel_without_the_keys_has_no_such_figures(life):
    await life.boot(keys(CURVE)).feed(BLOCKS[0])
    assert not [key for key in await settled(life) if key.startswith(("crack", "inspection", "failure", "reliab"))]


async def test_the_open_period_counts_and_a_short_history_has_no_date(life):
    await life.feed(*BLOCKS[:3])
    life.send(BLOCKS[3])
    figures = await agrees(life, cycles_of(*BLOCKS[:4]))
    assert figures["crack_date"] is figures["inspection_date"] is None
    assert "too little history" in figures["crack_note"]


async def test_dates_through_a_restart_a_merge_and_an_inspection(life):
    await life.feed(*BLOCKS)
    figures = await agrees(life, ranges := cycles_of(*BLOCKS))
    passes = grow_crack(ranges, np.ones(len(ranges)), **CRACK, depth=0.5).repeats
    assert figures["crack_seconds"] == pytest.approx((passes - 1) * 700, rel=0.01)
    assert figures["inspection_seconds"] == pytest.approx((0.3657 / damage_of(ranges) - 1) * 700, rel=0.01)
    assert life.stored("SELECT count(*) FROM conditions") == [(1,)]

    await life.store.call(lambda database: merge_old_periods(database, ["g"], 10, {}, [Step(0, 20, 60)]))
    life.boot(channel())
    assert life.monitor.status()["channels"]["g"]["crack_depth"] == figures["crack_depth"]
    await life.feed(BLOCKS[0])
    before = await agrees(life, cycles_of(*BLOCKS, BLOCKS[0]))
    assert "found nothing" in await life.ask("inspected", **INSPECTION)
    assert (await settled(life))["inspection_seconds"] > before["inspection_seconds"]

    life.clock.advance(5)
    await life.void(400, 300)  # the checkpoint is then of another basis
    await life.ask("inspected", undo=1)
    await life.ask("void", undo=1)
    await agrees(life, cycles_of(*BLOCKS, BLOCKS[0]))


async def test_a_long_history_is_read_in_turns(life):
    await life.feed(*BLOCKS[:, :20])

    def turns(database):
        return [outlooks(database, life.engine.settings.channels, deadline=0.0) for _ in range(3)]

    first, second, third = await life.store.call(turns)
    assert first == second == {}
    assert third["g"].values["crack_depth"] == pytest.approx(depth_after(cycles_of(*BLOCKS[:, :20])), rel=1e-4)


def outdated_in_metrics(life):
    lines = exposition(life.monitor.status(), progress=True).splitlines()
    return [line.split()[-1] for line in lines if line.startswith("fatigue_outlook_outdated{")]


async def test_void_undo_and_reset(life):
    await life.feed(*BLOCKS[:6])
    before = await settled(life)
    await life.void(45, 35)
    meanwhile = life.monitor.status()["channels"]["g"]
    assert meanwhile["crack_depth"] == before["crack_depth"]
    assert meanwhile["crack_note"].startswith(OUTLOOK_PENDING)
    assert outdated_in_metrics(life) == ["1.0"]
    await agrees(life, cycles_of(*BLOCKS[:2], *BLOCKS[3:6]))
    assert outdated_in_metrics(life) == ["0.0"]
    await life.ask("void", undo=1)
    await agrees(life, cycles_of(*BLOCKS[:6]))
    await life.ask("inspected", **INSPECTION | {"depth": 3.0})
    await life.ask("reset")
    await life.feed(*BLOCKS[6:8])
    await agrees(life, cycles_of(*BLOCKS[6:8]))


@pytest.mark.parametrize("keeps_samples", [True, False])
async def test_reassess(life, keeps_samples):
    life.keeps_samples = keeps_samples
    await life.boot(channel()).feed(*BLOCKS[:4])
    await life.boot(channel("scf = 1.5\ngamma_mf = 1.35")).ask("reassess")
    await life.feed(BLOCKS[4])
    await agrees(life, 1.5 * cycles_of(*BLOCKS[:5]))


async def test_a_weld_toe_takes_the_place_of_scf_and_the_load_factor_applies(life):
    await life.boot(channel("scf = 2\ngamma_ff = 1.2").replace("width=100", "width=100,weld=50")).ask("carry-on")
    await life.feed(*BLOCKS[:3])
    ranges, crack = cycles_of(*BLOCKS[:3]), CRACK | {"geometry": "edge:width=100,weld=50"}
    grown = grow_crack(1.2 * ranges, np.ones(len(ranges)), **crack, depth=0.5, repeats=1)
    assert (await settled(life))["crack_depth"] == pytest.approx(grown.depth, rel=1e-3)


async def test_carry_on_tare_and_initial_damage(life):
    await life.feed(*BLOCKS[:4])
    await life.ask("tare")
    await life.boot(channel('initial_damage = 0.1\ninitial_damage_reason = "traffic"', scale=2)).ask("carry-on")
    await life.feed(*BLOCKS[4:6])
    figures = await agrees(life, np.r_[cycles_of(*BLOCKS[:4]), 2 * cycles_of(*BLOCKS[4:6])], initial=0.1)
    assert "initial damage" in figures["crack_note"]


async def test_late_samples(life):
    life.connect()
    start = life.clock.date - 1000
    for at in [0, 1, *range(3, 40), 2]:
        life.deliver(block_of(BLOCKS[at], time=start + 10 * at))
        life.clock.advance(10)
        await life.commit(last=at == 39)
    await life.settle()
    await agrees(life, cycles_of(*BLOCKS[:40]))


async def test_steady_late_samples_stop_neither_the_figures_nor_their_alarms(life, monkeypatch):
    monkeypatch.setattr("monitor.daemon.outlooks.TURN", 0.0)
    monkeypatch.setattr("monitor.storage.conditions.CHECKPOINT_AFTER", 1)  # so a turn reads one period
    other = (
        f'[channels.h]\nsource = "{life.engine.settings.channels["g"].source}"\nunit = "MPa"\ncurve = "{CURVE}"\n{KEYS}'
    )
    life.boot(channel(), other + '[alarms.deep]\nmetric = "crack_depth"\nabove = 0.6\nchannels = ["g"]').connect()
    start = life.clock.date - 1000

    async def deliver(at, factor):
        life.deliver(block_of({"g": factor * BLOCKS[at]}, time=start + 10 * at))
        life.clock.advance(10)
        await life.settle()

    for at in range(0, 24, 2):
        await deliver(at, 0.1)
    life.send(BLOCKS[0] / 10, "h")
    await settled(life)
    for at in range(1, 17, 2):
        life.send(BLOCKS[at], "h")
        await deliver(at, 4)
        await life.housekeeper.forecast()
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})
    late, prompt = life.monitor.status()["channels"].values()
    assert late["crack_note"].count(OUTLOOK_PENDING) == 1
    assert outdated_in_metrics(life)[0] == "1.0"
    assert late["crack_depth"] > 0.6
    assert [each["active"] for each in life.engine.alarms.showing() if each["name"] == "deep"] == [True]
    assert prompt["crack_depth"] > 0.501


async def test_a_rosette_is_on_its_most_damaged_plane(life):
    rosette = 'signals = ["a", "b", "c"]\nrosette = 45\nplane_step = 45\npoisson = 0.3\nunit = "microstrain"\n'
    life.boot(f'curve = "{CURVE}"\nmodulus = 210000\n{rosette}{KEYS}').connect()
    life.deliver(block_of({"a": -BLOCKS[0], "b": BLOCKS[0], "c": 5 * BLOCKS[0]}))
    figures = await settled(life)
    assert figures["angle"] == 90
    assert figures["reliability_index"] == pytest.approx(reliability(figures["damage"]).beta, abs=2e-3)


async def test_under_a_cut_off_the_worst_plane_of_a_ring_is_still_found(life):
    ring = 'signals = ["a", "b", "c", "d"]\nring = [0, 90, 180, 270]\nplane_step = 90\n'
    life.boot(keys("en1993:71", more=ring + KEYS.replace("depth = 0.5", "depth = 10"))).connect()
    wave = np.tile([-12.0, 12.0], 50)
    life.deliver(block_of({"a": 0 * wave, "b": wave, "c": 0 * wave, "d": -wave}))
    figures = await settled(life)
    assert figures["damage"] == 0
    assert figures["reliability_index"] is not None
    assert figures["crack_depth"] - 10 == pytest.approx(depth_after(np.full(50, 24.0), 10) - 10, rel=0.03)


async def test_a_void_suspect_leaves_no_trace(life):
    signal = 40 * np.sin(np.arange(3000) / 8)
    await life.feed(*np.where(np.arange(3000) == 1550, 900, signal).reshape(-1, 300))
    assert (await settled(life))["damage_suspect"] > 0
    await life.ask("void", captures=["all"])
    await agrees(life, cycles_of(signal))


def test_an_import_adds_earlier_cycles_and_time_that_was_not_measured_is_named(site):
    site.replay(BLOCKS[1], channel())
    rows = (f"{1.7e9 + at / 10:.1f},{stress}" for at, stress in enumerate(BLOCKS[0]))
    (earlier := site.config.with_name("earlier.csv")).write_text("\n".join(["time,g", *rows]))
    site.cli("import", earlier)
    assert site.figure("crack_depth") - 0.5 == pytest.approx(depth_after(cycles_of(*BLOCKS[:2])) - 0.5, rel=2e-3)
    assert "not measured" in site.figure("crack_note")


async def test_an_inspection_keeps_its_date_when_the_damage_before_it_changes(life):
    await life.feed(*BLOCKS[:3])
    done = life.clock.date - 5
    await life.feed(*BLOCKS[3:6])
    assert "would be entered" in await life.ask("inspected", dry_run=True, **INSPECTION)
    await life.ask("inspected", **INSPECTION | {"time": done})
    await life.boot(channel("scf = 3")).ask("reassess")
    then, now = (damage_of(3 * cycles_of(*BLOCKS[:count])) for count in (3, 6))
    expected = reliability(now, inspections=[(then, "eddy-current")]).probability
    assert (await settled(life))["failure_probability"] == pytest.approx(expected, rel=0.01)
    with open_database(life.store.folder) as database, database.snapshot():
        outlook = outlooks(database, life.engine.settings.channels)["g"]
    assert [each.time for each in outlook.inspections] == [done]
    before, after = (each.probability for each in outlook.history if each.time == done)
    assert before > after == 0


async def test_growth_goes_on_from_a_measured_depth(life):
    await life.feed(*BLOCKS[:3])
    await life.ask("inspected", **INSPECTION | {"depth": 3.0})
    figures = await settled(life)
    assert (figures["crack_depth"], figures["failure_probability"]) == (3.0, None)
    assert "a crack was found" in figures["inspection_note"]
    assert "a crack of 3 mm was found" in await life.ask("inspected", **INSPECTION)
    life.clock.advance(10)  # a block is dated by its end
    await life.feed(*BLOCKS[3:20])
    grown = depth_after(cycles_of(*BLOCKS[3:20]), 3.0)
    assert (await settled(life))["crack_depth"] - 3 == pytest.approx(grown - 3, rel=0.03)
    await life.ask("inspected", undo=1)
    await agrees(life, cycles_of(*BLOCKS[:20]))


@pytest.mark.parametrize(
    ("wrong", "hint"),
    [
        ({"method": "dowsing"}, "choose from"),
        ({"time": 4e9}, "in the future"),
        ({"time": 1e9}, "begins later"),
        ({"depth": 70.0}, "to 60 mm"),
        ({"depth": float("nan")}, "above 0"),
        ({"depth": 2.0, "length": 9.0}, "only a surface crack"),
    ],
)
async def test_a_wrong_entry_is_refused(life, wrong, hint):
    assert hint in await life.ask("inspected", **INSPECTION | wrong)
    assert not life.engine.audit.inspections


async def test_alarms_are_raised_once_and_outlast_a_restart(life):
    rules = {"failure_probability": "above = 1e-3", "reliability_index": "below = 3", "crack_depth": "above = 1"}
    rules |= {"inspection_seconds": 'below = "30 d"', "crack_seconds": 'below = "1 y"'}
    rest = "".join(f'[alarms.{metric}]\nmetric = "{metric}"\n{limit}\n' for metric, limit in rules.items())
    await life.boot(channel(), rest).feed(*8 * BLOCKS[:8])
    await life.housekeeper.tidy()
    await life.commit()
    await life.boot(channel(), rest).commit()
    await settled(life)
    texts = [text for (text,) in life.stored("SELECT text FROM events WHERE kind = 'alarm'")]
    assert sorted(text.partition(":")[0] for text in texts) == sorted(f"{metric} on g raised" for metric in rules)
    await life.ask("reset")
    await settled(life)
    active = {each["name"] for each in life.engine.alarms.showing() if each["active"]}
    assert not active & {"failure_probability", "reliability_index", "crack_depth"}


def test_an_alarm_needs_the_key(life):
    with pytest.raises(UsageError, match="has no crack_depth; give it `crack"):
        life.boot(keys(), '[alarms.deep]\nmetric = "crack_depth"\nabove = 5')
