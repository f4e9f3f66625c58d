"""Where samples are kept, `void` and `reassess` give what counting the right signal with the right settings gives."""

import numpy as np
import pytest

from monitor.engine.recorders import samples
from monitor.history.merging import Step
from monitor.storage.retention import merge_old_periods
from tests.internals import Bench, block_of, kept_samples, keys
from tests.sites import configuration

NOW = 1_800_000_000.0
PAST, RATE, LENGTH = NOW - 1230, 20.0, 1600  # an interval of the statistics ends within it
FIGURES = "samples", "cycles", "damage", "damage_astm", "damage_closed"
ROSETTE = 'signals = ["g", "b", "c"]\nrosette = 45\nplane_step = 60\npoisson = 0.3\nunit = "um/m"\nmodulus = 210000\n'
BRIDGE = 'unit = "uV/V"\nbridge = "quarter"\nmodulus = 2e5\ncurve = "basquin:m=3,c=1e12"\n'
HEAT = 'signal = "g"\ntemperature = {{ signal = "t", apparent = {} }}'


def load(seed=0):
    noise = np.random.default_rng(seed).normal(0, 1, LENGTH + 8)
    return (30 + 55 * np.convolve(noise, np.hanning(9) / 4, "valid")).round(2)


def signals(g=None):
    return {"g": load() if g is None else g, "b": load(1), "c": load(2), "t": 20 + np.arange(LENGTH) / 400}


def with_glitches(signal):
    signal = signal.copy()
    signal[[500, 501]], signal[900:] = 1500, signal[900:] + 1200
    return signal


def send(life, table, first, stop):
    for at in range(first, stop, 100):
        part = {name: each[at : min(at + 100, stop)] for name, each in table.items()}
        life.deliver(block_of(part, RATE, time=PAST + at / RATE))


async def count(life, channel, table, first=0, stop=LENGTH, monitor=""):
    life.boot(text=configuration(channel=channel, monitor=monitor)).connect()
    for at in range(first, stop, 400):
        send(life, table, at, min(at + 400, stop))
        await life.commit()


def afresh(channel, table, without=()):
    """The figures of a monitor that had these settings from the start, and never had those samples."""
    bench = Bench(channel)
    bench.deliver(block_of({name: np.delete(each, list(without)) for name, each in table.items()}, RATE, time=PAST))
    bench.end()
    return bench.figures()


def same(life, wanted, rel=1e-9):
    assert life.counted() == pytest.approx({key: wanted[key] for key in FIGURES}, rel=rel, abs=0)


async def void(life, first, last):
    return await life.ask("void", start=PAST + first / RATE, end=PAST + last / RATE)


async def reassess(life, channel, **options):
    life.boot(channel)
    return await life.ask("reassess", **options)


async def end(life):
    life.connect()
    life.engine.end("daq")
    await life.commit()


async def merge_all(life):
    life.channel().close_period()
    await life.commit()
    await life.store.call(
        lambda database: merge_old_periods(database, [*life.channel().planes], 9, {}, [Step(0, 0, 3600)])
    )


def statistics_add_up(life):
    ((samples, damage),) = life.stored(
        "SELECT sum(samples), sum(damage) FROM statistics GROUP BY channel ORDER BY 2 DESC LIMIT 1"
    )
    assert (samples, damage) == pytest.approx((life["samples"], life["damage"]), rel=1e-9)


@pytest.mark.parametrize(
    "channel",
    [keys(), keys(more="gate = 15\ndespike = true"), ROSETTE + 'curve = "basquin:m=3,c=1e12"'],
    ids=["plain", "gate", "rosette"],
)
@pytest.mark.parametrize("merged", [False, True])
async def test_a_void_cuts_at_the_very_samples_and_is_undone_exactly(life, channel, merged, monkeypatch):
    monkeypatch.setattr(samples, "SECTION_SAMPLES", 300)
    await count(life, channel, table := signals())
    await end(life)
    if merged:
        await merge_all(life)
    whole, matrix = life.counted(), life.matrix()
    assert "cut at the times given" in await void(life, 333, 987)
    assert "void 2" in await void(life, 988, 990)
    assert "void 3" in await void(life, 1201, 1399)
    life.boot(channel)
    same(life, afresh(channel, table, [*range(333, 991), *range(1201, 1400)]))
    assert life["measured_seconds"] == pytest.approx(life["samples"] / RATE)
    assert "overlaps void 1" in await void(life, 300, 333)
    for number in 2, 1, 3:
        await life.ask("void", undo=number)
    same(life, whole, 1e-12)
    assert np.array_equal(life.matrix(), matrix)
    statistics_add_up(life)


async def test_a_void_of_constant_amplitude_is_not_misled_by_periods_that_count_the_same(life):
    table = {"g": np.tile([0.0, 50, 100, 50], 3000)}
    await count(life, keys(), table, stop=12000)
    await end(life)
    assert "cut at the times given" in await void(life, 6100, 9100)
    same(life, afresh(keys(), table, range(6100, 9101)))


async def test_a_void_of_samples_without_dates_takes_the_blocks_that_arrived_and_what_was_taken_until_its_end(life):
    life.connect()
    for block in np.split(load(), 80):
        life.clock.advance(1)
        life.deliver(block_of(block, RATE))
        await life.commit()
    await life.ask("void", start=NOW + 24.5, end=NOW + 43.25)
    same(life, afresh(keys(), {"g": load()}, range(480, 865)))
    life.clock.advance(10)
    life.deliver(block_of(load(1)[:200], RATE))
    await life.ask("void", start=NOW + 82, end=NOW + 83)
    assert life["samples"] == LENGTH - 385 + 200 - 21


async def test_periods_that_share_a_date_keep_their_order_when_one_is_cut(life):
    signal = with_glitches(load())
    life.connect()
    for block in np.split(signal, 8):  # as from a recording, so a suspect gets the date at which its period began
        life.clock.advance(0.01)
        life.deliver(block_of(block, RATE))
    await life.commit()
    whole = life.counted()
    assert "cut at the times given" in await life.ask("void", start=NOW + 0.005, end=NOW + 0.015)
    await life.ask("void", undo=1)
    same(life, whole)


@pytest.mark.parametrize("channel", [keys(), keys(more="lowpass = 2"), keys(more="highpass = 0.5")])
async def test_a_void_cuts_a_merged_period_with_suspects_whose_decisions_still_work(life, channel):
    await count(life, channel, signals(with_glitches(load())))
    await merge_all(life)
    raw, suspect = life.counted(), life["damage_suspect"]
    assert "cut at the times given" in await void(life, 480, 520)
    assert "cut at the times given" in await void(life, 1000, 1100)
    stress = kept_samples(life.store.folder)[1]
    same(life, afresh(keys(), {"g": stress}, [*range(480, 521), *range(1000, 1101)]))
    await life.ask("void", undo=1)
    await life.ask("void", undo=2)
    same(life, raw)
    assert life["damage_suspect"] == pytest.approx(suspect)
    await life.ask("void", captures=["all"])
    assert life["damage"] == pytest.approx(raw["damage"] - suspect, rel=2e-3 if "pass" in channel else 1e-6)


@pytest.mark.parametrize("dated", [True, False])
async def test_the_void_of_a_capture_that_is_no_suspect_takes_its_event_and_no_more(life, dated):
    signal = np.random.default_rng(0).normal(0, 0.3, 4000).round(2)
    for at, size in (1000, 60), (2500, 300):
        signal[at : at + 60] += size * np.hanning(60).round(2)
    life.connect()
    for at in range(0, 4000, 400):  # far sooner than they were measured
        life.clock.advance(3)
        life.deliver(block_of(signal[at : at + 400], RATE, time=PAST + at / RATE if dated else None))
        await life.commit()
    await end(life)
    whole = life.counted()
    ((capture, start, stop),) = life.stored('SELECT id, start, "end" FROM captures ORDER BY damage DESC LIMIT 1')
    assert f"capture {capture}:" in await life.ask("void", captures=[capture])
    assert life["samples"] == 4000 - round((stop - start) * RATE) - 1
    assert life["damage"] == pytest.approx(afresh(keys(), {"g": signal}, range(2500, 2560))["damage"], rel=0.01)
    assert "is void already" in await life.ask("void", captures=[capture])
    await life.ask("void", undo=1)
    same(life, whole)


async def test_without_samples_a_void_takes_whole_periods_and_says_so(life):
    await count(life, keys(), table := signals(), monitor="sample_megabytes = 0")
    assert "in whole periods" in await void(life, 333, 987)
    same(life, afresh(keys(), table, range(200, 1000)))


CHANGES = {
    "curve, gate and factor": (keys(more="gate = 30"), keys("en1993:56", 1.3, "gate = 1\nscf = 1.1")),
    "quantize": (keys(), keys(more="quantize = true\nspan = [-200, 200]")),
    "lowpass": (keys(more="despike = true"), keys(more="despike = true\nlowpass = 2")),
    "no lowpass": (keys(more="lowpass = 2"), keys()),
    "highpass": (keys(), keys(more="highpass = 0.2")),
    "zero": (keys(more='mean_stress = "goodman:rm=510"'), keys(more='zero = -60\nmean_stress = "goodman:rm=510"')),
    "weights": tuple(keys(more=f'signals = ["g", "b"]\nweights = [1, {each}]') for each in (1, -0.5)),
    "temperature": (keys(more=HEAT.format(1)), keys(more=HEAT.format(40))),
    "bridge": tuple(f"{BRIDGE}gauge_factor = {each}" for each in (2, 2.5)),
    "rosette": (ROSETTE + 'curve = "en1993:36"', ROSETTE.replace("0.3", "0.2") + 'curve = "basquin:m=3,c=1e12"'),
}


@pytest.mark.parametrize("change", CHANGES)
async def test_reassess_gives_the_life_of_the_new_settings_which_goes_on_and_can_be_cut(life, change, monkeypatch):
    monkeypatch.setattr(samples, "SECTION_SAMPLES", 300)
    (old, new), table = CHANGES[change], signals()
    await count(life, old, table, 0, 1200)
    before = life.counted()
    assert "would go from" in await reassess(life, new, dry_run=True)
    assert life.boot(old).counted() == before
    assert "100% of the life was recounted from its samples" in await reassess(life, new)
    await count(life, new, table, 1200)
    await end(life)
    same(life, afresh(new, table))
    if change != "rosette":
        _, stress = kept_samples(life.store.folder)
        assert "cut at the times given" in await void(life, 333, 1287)
        counted = keys(more="\n".join(line for line in new.splitlines() if line.startswith(("mean", "quan", "span"))))
        counted = keys("en1993:56", more="gate = 1") if "curve" in change else counted
        same(life, afresh(counted, {"g": stress}, range(333, 1288)))
        await life.ask("void", undo=1)
        statistics_add_up(life)
        assert life.stored("SELECT max(high * factor) FROM statistics") == [(pytest.approx(stress.max()),)]
    await reassess(life, old)
    await end(life)
    same(life, afresh(old, table))


async def test_late_samples_are_filtered_in_their_turn_and_later_ones_get_the_new_settings(life):
    life.connect()
    table, new = signals(), keys(more="lowpass = 2")
    for first, stop in (400, 600), (1000, 1600), (600, 1000):
        send(life, table, first, stop)
        await life.settle()
    await reassess(life, new)
    same(life, afresh(new, table, range(400)))
    life.connect()
    send(life, table, 0, 400)
    await life.settle()
    assert life["damage"] == pytest.approx(afresh(new, table)["damage"], rel=0.02)
    new = keys(more="lowpass = 3")
    assert "100% of the life" in await reassess(life, new)
    same(life, afresh(new, table))


@pytest.mark.parametrize("new", ["scf = 2", "zero = 10", "lowpass = 2", "highpass = 0.5"])
async def test_voids_and_decisions_outlast_a_recount_and_can_be_changed_after_it(life, new):
    table, new = signals(with_glitches(load())), keys(more=new)
    table["g"][200:260] += 400 * np.sin(np.arange(60) / 59 * np.pi)
    await count(life, keys(), table)
    await void(life, 190, 285)
    (spike,), (step,) = life.stored("SELECT id FROM suspects ORDER BY time")
    await life.ask("void", captures=[spike])
    await reassess(life, new)
    raw, clean = afresh(new, table, range(190, 286)), afresh(new, signals(), range(190, 286))["damage"]
    assert life["damage"] - life["damage_suspect"] == pytest.approx(clean, rel=0.05)
    assert life["damage"] > 10 * clean
    assert life["damage"] - life["damage_suspect"] == pytest.approx(raw["damage"] - raw["damage_suspect"], rel=1e-3)
    without = life["damage"] - life["damage_suspect"]
    await life.ask("void", captures=[step])
    assert life["damage"] == pytest.approx(without)
    await life.ask("confirm", captures=[spike, step])
    same(life, raw)


async def test_suspects_behind_a_filter_outlast_a_new_curve_and_the_removal_of_the_filter(life):
    table = signals(with_glitches(load()))
    await count(life, keys(more="lowpass = 2"), table)
    await life.ask("void", captures=["all"])
    for new in keys("en1993:56", more="lowpass = 2"), keys():
        assert "100% of the life" in await reassess(life, new)
        wanted = afresh(new, table)
        assert life["damage"] == pytest.approx(wanted["damage"] - wanted["damage_suspect"], rel=1e-3)


async def test_a_tare_is_taken_again_at_the_same_moment(life):
    old, new = (keys(more=f'zero = {zero}\nmean_stress = "goodman:rm=510"') for zero in (0, -60))
    reference, table = Bench(new), signals()
    await count(life, old, table, 0, 800)
    life.engine.replace_history("g", life.channel().tared(life.clock.now()))
    send(life, table, 800, LENGTH)
    await life.commit()
    send(reference, table, 0, 800)
    reference.tare()
    send(reference, table, 800, LENGTH)
    await reassess(life, new)
    same(life, reference.figures())


async def test_what_is_older_than_the_samples_is_estimated_and_the_reply_says_how(life):
    table = signals()
    await count(life, keys(), table, 0, 1200, monitor="sample_megabytes = 0")
    await count(life, keys(), table, 1200)
    said = await reassess(life, keys("en1993:56", 2))
    assert "25% of the measured life was recounted" in said and "other 75% was estimated from its stored cycles" in said
    assert life["damage"] == pytest.approx(afresh(keys("en1993:56", 2), table)["damage"], rel=0.01)

    said = await reassess(life, keys(more="lowpass = 2"))
    assert "and keeps its old lowpass (had it changed in the same ratio" in said
    older, newer = afresh(keys(), table, range(1200, LENGTH)), afresh(keys(more="lowpass = 2"), table, range(1200))
    assert life["damage"] == pytest.approx(older["damage"] + newer["damage"], rel=1e-9)
    statistics_add_up(life)

    await reassess(life, keys(scale=2, more="lowpass = 2"))
    assert life["damage"] == pytest.approx(8 * (older["damage"] + newer["damage"]), rel=0.01)
    await reassess(life, keys())
    same(life, afresh(keys(), table))


@pytest.mark.parametrize(
    ("new", "said"),
    [(HEAT.format(5), "no temperatures were kept"), ("lowpass = 15", "below 10 Hz"), ("zero = 1e7", "be rejected")],
)
async def test_what_the_samples_cannot_give_is_refused(life, new, said):
    await count(life, keys(), signals(), 0, 400)
    before = life.counted()
    assert said in await reassess(life, keys(more=new))
    assert life.boot().counted() == before


async def test_a_commit_that_was_in_doubt_and_is_made_again_doubles_no_period(life):
    await count(life, keys(), table := signals())
    life.boot(new := keys(more="lowpass = 2"))
    database = life.store._database

    def twice(changes, *arguments, commit=database.commit):
        if changes.rewrites:
            marks = {"periods": 0, "events": life.stored("SELECT max(id) FROM events")[0][0], "late": 0}
            commit(changes, *arguments)
            database._saved_up_to = marks
        return commit(changes, *arguments)

    database.commit = twice
    await life.ask("reassess")
    await life.boot(new).monitor.backfiller.recount(life.channel())
    same(life, afresh(new, table))
    statistics_add_up(life)
