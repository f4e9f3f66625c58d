"""Each angle of a ring has the damage that a plain counter finds in that angle's own history."""

import asyncio
import csv
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.recordings import Hints
from monitor import DamageCounter, curve, fit_ring
from monitor.analysis import analyze
from monitor.analysis.export import export
from monitor.daemon.commands import Reassess, Reload
from monitor.daemon.daemon import Daemon
from monitor.daemon.opening import open_monitor
from monitor.engine.routing import ChannelInputs
from monitor.errors import UsageError
from monitor.importing import Request, import_files
from monitor.probe.findings import findings
from monitor.probe.listening import Observation
from monitor.settings.load import load, parse
from tests.internals import CUBE, Bench, Sender, block_of, kept_samples, saved_status
from tests.sites import configuration

PAST, RATE, LENGTH = 1_800_000_000.0 - 1230, 20.0, 800
FOUR, FIVE = [0, 90, 180, 270], [10, 75, 160, 200, 305]


def ring(angles=FOUR, more="", step=60):
    signals = list("abcde"[: len(angles)])
    return f'signals = {signals}\nring = {angles}\nplane_step = {step}\nunit = "MPa"\ncurve = "{CUBE}"\n{more}'


def stresses(angles, length=LENGTH):
    noise = np.random.default_rng(1).normal(size=(3, length + 8))
    axial, cosine, sine = (np.convolve(each, np.hanning(9) / 4, "valid") for each in noise)
    turns = np.radians(angles)[:, None]
    return 15 * axial - 20 + 30 * cosine * np.cos(turns) + (40 * cosine + 25 * sine) * np.sin(turns)


def by_angle(histories, step=60):
    found = {}
    for angle, history in zip(range(0, 360, step), histories, strict=True):
        counter = DamageCounter(curve(CUBE))
        counter.feed(history)
        found[str(angle)] = counter.damage
    return pytest.approx(found, rel=1e-7, abs=0)


TRUE = stresses(range(0, 360, 60))


async def send(life, values, first=0, stop=LENGTH):
    life.connect()
    for at in range(first, stop, 100):
        life.deliver(block_of(dict(zip("abcde", values[:, at : at + 100], strict=False)), RATE, time=PAST + at / RATE))
        await life.commit()
    await life.settle()


def test_the_fit_gives_the_parts_of_the_stress():
    fit = fit_ring([10, -0.35898, -69.64102], [0, 120, 240])
    assert (*fit[:3], fit.at(90)) == pytest.approx((-20, 30, 40, 20), abs=1e-4)
    assert fit_ring(stresses(FIVE), FIVE).at(120) == pytest.approx(TRUE[2])
    assert fit_ring([4, 0, 0, 0], FOUR).residual == pytest.approx([1, -1, 1, -1])
    with pytest.raises(ValueError, match="each of the 4 angles"):
        fit_ring([1, 2, 3], FOUR)


@pytest.mark.parametrize("angles", [[0, 120, 240], [-45, 0, 45], FOUR, FIVE], ids=str)
async def test_any_spacing_gives_each_angle_its_own_damage(life, angles):
    await send(life.boot(ring(angles)), stresses(angles))
    damages = life.boot(ring(angles))["damage_by_angle"]
    assert damages == by_angle(TRUE)
    assert life["damage"] == damages[str(life["angle"])] == max(damages.values())
    assert kept_samples(life.store.folder, plane="g@240")[1] == pytest.approx(TRUE[4], abs=1e-6)


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        (ring([0, 180, 360]), "three or more different angles"),
        (ring([0, 90]), "three or more different angles"),
        (ring([0, 20, 40]), "at 200°.*add a gauge near there"),
        (ring([0, 1.57, 3.14, 4.71]), "in degrees"),
        (ring().replace(", 'd'", ""), "each of the 3 `signals`"),
        (ring(step=7), "divide 360"),
        (ring(more="rosette = 45"), "remove one of the two"),
        (ring(more="weights = [1, 0, 1, 1]"), "take that gauge out"),
        (ring(more='weights = [1, -1, 1, 1]\ntemperature = {signal = "t", apparent = 1}'), "swap its wires"),
    ],
)
def test_a_ring_that_cannot_be_fitted_is_refused(channel, words):
    with pytest.raises(UsageError, match=words):
        Bench(channel)


def test_defaults_reach_only_the_channels_that_they_fit():
    rest = f"""[defaults]\nsource = "daq"\nunit = "um/m"\nmodulus = 2e5\ncurve = "{CUBE}"
        ring = {FOUR}\nplane_step = 90
        [channels.tower]\nsignals = [1, 2, 3, 4]
        [channels.node]\nsignals = [1, 2, 3]\nrosette = 45\npoisson = 0.3"""
    channels = parse(tomllib.loads(configuration(channel="signal = 1", rest=rest)), {}).channels
    assert {name: list(each.planes()) for name, each in channels.items()} == {"g": [0], "tower": FOUR, "node": [0, 90]}


async def test_late_samples_a_tare_and_a_void_reach_every_angle(life):
    values = stresses(FOUR)
    await send(life.boot(ring()), values, 0, 200)
    await send(life, values, 400, 600)
    assert "tared" in await life.ask("tare")
    await send(life, values, 600)
    await send(life, values, 200, 400)
    assert life["damage_by_angle"] == by_angle(TRUE)
    await life.ask("void", start=PAST + 130 / RATE, end=PAST + 269 / RATE)
    assert life["damage_by_angle"] == by_angle(np.delete(TRUE, range(130, 270), axis=1))


async def test_a_glitch_of_one_gauge_is_one_suspect_and_no_fault_of_the_ring(life):
    values = stresses(FOUR)
    values[1, 333] = 6000
    await send(life.boot(ring()), values)
    assert life["health"] == "suspect"
    ((capture,),) = life.stored("SELECT id FROM suspects")
    await life.ask("void", captures=[capture], channels=[])
    assert life["damage_by_angle"] == by_angle(np.delete(TRUE, 333, axis=1))


@pytest.mark.parametrize("wrong", [ring([0, 240, 120]), ring([0, 120, 240], "weights = [1, -1, 1]")], ids=["a", "w"])
async def test_reassess_follows_a_change_that_the_first_plane_does_not_see(life, wrong):
    await send(life.boot(wrong), stresses([0, 120, 240]))
    life.boot(ring([0, 120, 240]))
    assert "100% of the life was recounted" in await life.ask("reassess")
    assert life["damage_by_angle"] == by_angle(TRUE)


async def test_so_it_does_for_a_rosette(life):
    rosette = ring([0, 45, 90], "poisson = 0.3\nmodulus = 2e5", 45).replace("MPa", "um/m")
    rosette, values = rosette.replace("ring = [0, 45, 90]", "rosette = 45"), stresses([0, 90, 180])
    await send(life.boot(rosette), values)
    right = life["damage_by_angle"]
    await life.boot(f"{rosette}\nweights = [1, 2, 1]").ask("reassess")
    assert life["damage_by_angle"]["45"] > 2 * right["45"]
    await life.boot(rosette).ask("reassess")
    assert life["damage_by_angle"] == pytest.approx(right, rel=1e-7, abs=0)


async def test_carry_on_keeps_the_past_of_moved_gauges_and_of_its_late_samples(life):
    moved = [0, 100, 200, 300]
    await send(life.boot(ring()), stresses(FOUR), 0, 100)
    await send(life, stresses(FOUR), 200, 400)
    assert "ring from [0.0, 90.0, 180.0, 270.0] to" in await life.boot(ring(moved)).ask("carry-on")
    await send(life, stresses(moved), 400)
    await send(life, stresses(FOUR), 100, 200)
    parts = by_angle(TRUE[:, :400]).expected, by_angle(TRUE[:, 400:]).expected
    assert life["damage_by_angle"] == pytest.approx({at: parts[0][at] + parts[1][at] for at in parts[0]}, rel=1e-7)
    assert "carried on" in await life.boot(ring([0, 120, 240])).ask("carry-on")
    await send(life, stresses([0, 120, 240], 900), 800, 900)
    assert (life["samples"], life["health"]) == (900, "ok")
    for command in "carry-on", "reassess":
        assert "other planes" in await life.boot(ring([0, 120, 240], step=90)).ask(command)


def test_analyze_import_and_export_agree(tmp_path):
    config, file = tmp_path / "site.toml", tmp_path / "a.csv"
    config.write_text(configuration(channel=ring()))
    table = np.vstack([1.7e9 + np.arange(LENGTH) / RATE, stresses(FOUR)]).T
    np.savetxt(file, table, "%.2f,%.9f,%.9f,%.9f,%.9f", header="time,a,b,c,d", comments="")
    assert analyze([file], {}, config=config).status["channels"]["g"]["damage_by_angle"] == by_angle(TRUE)
    import_files(load(config), [file], Request(), Hints(), lambda _: None)
    export(load(config), [], {"angles": tmp_path / "angles.csv", "history": tmp_path / "history.csv"})
    angles, history = (
        list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines())) for name in ("angles", "history")
    )
    assert [row["angle"] for row in angles] == ["0", "60", "120", "180", "240", "300"]
    assert {row["angle"]: float(row["damage"]) for row in angles} == by_angle(TRUE)
    assert {row["channel"] for row in history} == {f"g@{angle}" for angle in range(0, 360, 60)}


def test_analyze_gives_the_reliability_of_the_worst_angle(tmp_path):
    def analyzed(channel, header, values):
        config, file = tmp_path / "site.toml", tmp_path / "a.csv"
        config.write_text(configuration(channel=f"{channel}\ninspection = {{ probability = 1e-3, stress_cov = 0.1 }}"))
        table = np.vstack([1.7e9 + np.arange(LENGTH) / RATE, values]).T
        np.savetxt(file, table, "%.9f", ",", header=f"time,{header}", comments="")
        found = analyze([file], {}, config=config).status["channels"]["g"]
        return found["reliability_index"], found["failure_probability"], found["inspection_seconds"]

    alone = [analyzed(f'unit = "MPa"\ncurve = "{CUBE}"', "g", history) for history in TRUE]
    assert alone[0][0] > min(alone)[0] + 0.5
    assert analyzed(ring(), "a,b,c,d", stresses(FOUR)) == pytest.approx(min(alone), rel=1e-4, abs=0)


def watch(values, angles=FOUR, bench=None):
    bench = bench or Bench(ring(angles, step=90))
    for part in np.array_split(values, 7, axis=1):
        bench.feed(dict(zip("abcde", part, strict=False)), RATE)
    bench.commit()
    return bench


def noise(sigmas):
    return np.random.default_rng(2).normal(size=(len(sigmas), LENGTH)) * np.c_[sigmas]


FAULTS = {
    "dead": lambda own: 0 * own,
    "loose": lambda own: 0.4 * own,
    "reversed": lambda own: -own,
    "drifting": lambda own: own + np.linspace(0, 40, LENGTH),
}


@pytest.mark.parametrize("angles", [FOUR, FIVE], ids=len)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_gauge_raises_the_sensor_alarm(angles, fault):
    values = stresses(angles)
    values[1] = FAULTS[fault](values[1])
    bench = watch(values + noise([0.2] * len(angles)), angles)
    assert "inconsistent" in bench.figures()["health"]
    assert [alarm["name"] for alarm in bench.status()["alarms"]] == ["sensor"]
    assert ("the one at" in str(bench.events)) == ("the one at 75°" in str(bench.events)) == (angles is FIVE)


@pytest.mark.parametrize("load", [0, 1])
@pytest.mark.parametrize("sigmas", [[0.1] * 4, [8] * 4, [6, 3, 4, 3], [1, 0, 0, 0]], ids=str)
def test_noise_zeros_and_gauge_factors_are_no_fault(load, sigmas):
    values = load * stresses(FOUR) * np.c_[[1.03, 0.97, 1.03, 0.97]] + np.c_[[300, -80, 0, 45]] + noise(sigmas)
    assert "inconsistent" not in watch(values).figures()["health"]


def test_a_drift_is_remembered_through_a_restart_until_a_tare():
    bench, drifted = watch(noise([0.2] * 4)), noise([0.2] * 4) + np.c_[[0, 0, 25, 0]]
    bench.restart()
    assert "inconsistent" in watch(drifted, bench=bench).figures()["health"]
    bench.tare()
    assert "inconsistent" not in watch(np.hstack([drifted] * 2), bench=bench).figures()["health"]


def test_an_angle_that_the_wind_has_left_is_not_a_loose_gauge():
    bench = Bench(ring([0, 120, 240], step=90), rest=f'[channels.h]\nsource = "daq"\nunit = "MPa"\ncurve = "{CUBE}"')
    turns, swing = np.radians([0, 120, 240])[:, None], 30 * np.sin(np.arange(300) * 0.6)
    for minute in range(0, 60, 5):
        direction, sun = (0, 0) if minute < 20 else (np.pi / 2, minute / 4 + np.arange(300) / 240)
        bench.feed(dict(zip("abc", swing * np.cos(turns - direction) + sun, strict=True)) | {"h": swing}, 1.0)
    assert bench.figures()["health"] == "ok"


@pytest.mark.parametrize("sign", [1, -1])
def test_probe_finds_a_wrong_sign(sign):
    channel = Bench(ring()).channel().settings
    observation = Observation("daq", SimpleNamespace(live=True), [ChannelInputs.of("g", channel)])
    observation.deliver(block_of(dict(zip("abcd", stresses(FOUR, 200) * np.c_[[1, sign, 1, 1]], strict=True)), RATE))
    assert bool(findings(observation, {"g": channel})["channels"]["g"]["disagreement"]) == (sign < 0)


async def test_an_excluded_glitch_is_counted_at_no_angle(life):
    values = stresses(FOUR)
    values[1, 333] = 6000
    await send(life.boot(ring(more='suspect = "exclude"')), values)
    life.engine.end("daq")
    assert life["damage_by_angle"] == by_angle(np.delete(TRUE, 333, axis=1))


def block_at(number, size=50):
    if (first := number * size) >= LENGTH:
        return None
    values = stresses(FOUR)[:, first : first + size]
    return block_of(dict(zip("abcd", values, strict=True)), RATE, time=PAST + first / RATE)


async def test_the_angles_can_be_corrected_in_a_running_monitor(tmp_path, monkeypatch):
    Sender.replace_mqtt(monkeypatch, block_at)
    path, quick = tmp_path / "site.toml", "commit_interval = 0.02"
    path.write_text(configuration(monitor=quick, channel=ring([0, 270, 180, 90])))

    async def until(samples):
        async with asyncio.timeout(30):
            while monitor.status()["channels"]["g"]["samples"] < samples:
                await asyncio.sleep(0.01)

    with open_monitor(load(path), file=path) as monitor:
        running = asyncio.create_task((daemon := Daemon(monitor)).run())
        await until(200)
        path.write_text(configuration(monitor=quick, channel=ring()))
        with pytest.raises(UsageError, match="ring from"):
            await monitor.submit(Reload())
        await monitor.submit(Reassess(reason="numbered the other way round"))
        await until(LENGTH)
        daemon.stop()
        await running
    assert saved_status(load(path).monitor.state_dir)["channels"]["g"]["damage_by_angle"] == by_angle(TRUE)
