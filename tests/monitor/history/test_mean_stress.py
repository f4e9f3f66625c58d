import csv

import numpy as np
import pytest

from monitor import DamageCounter, curve
from monitor.analysis import analyze
from monitor.analysis.export import export
from monitor.counting.cells import range_mean_cells
from monitor.errors import UsageError
from tests.internals import CUBE, keys
from tests.monitor.daemon.test_corrections import traffic

GOODMAN = 'mean_stress = "goodman:rm=510"'


def raw(blocks, model, spec=CUBE, gamma=1.0):
    counter = DamageCounter(curve(spec).factored(gamma), mean_stress=model)
    counter.feed(np.concatenate(blocks))
    return counter


def around(mean, size=0.1):
    return [mean + (block - 30) * size for block in traffic(blocks=4)]


@pytest.mark.parametrize("spec", [CUBE, "en1993:36"])
@pytest.mark.parametrize(
    ("model", "mean", "size"),
    [
        ("goodman:rm=510", 100, 1),
        ("goodman:rm=510", 480, 0.1),
        ("goodman:rm=510", 495, 0.1),
        ("gerber:rm=510", -480, 0.1),
        ("swt", -20, 0.5),
        ("fkm:m=0.3", 20, 1),
    ],
)
@pytest.mark.usefixtures("no_samples")
async def test_a_reassessment_is_within_a_hundredth_of_a_recount(life, spec, model, mean, size):
    blocks = around(mean, size)
    await life.feed(*(block / 1.25 for block in blocks))
    life.boot(keys(spec, more=f'mean_stress = "{model}"\nscf = 1.25\ngamma_mf = 1.15\ngamma_ff = 1.1'))
    assert "reassessed with" in await life.ask("reassess")
    expected = raw(blocks, model, spec, 1.15 * 1.1)
    assert life["damage"] == pytest.approx(expected.damage, rel=0.01)
    assert life["overloads"] == pytest.approx(expected.overloads, rel=0.1)

    life.boot()
    await life.ask("reassess")
    assert (life["damage"], life["overloads"]) == (pytest.approx(raw(blocks, None).damage / 1.25**3), 0)


@pytest.mark.usefixtures("no_samples")
async def test_a_reassessment_is_refused_where_the_means_are_too_coarse(life):
    await life.feed([490.5, 494.5] * 900 + [497.5, 501.5] * 100)
    before = life["damage"]
    life.boot(keys(more=GOODMAN))
    assert "too coarse" in await life.ask("reassess")
    assert life["damage"] == before


@pytest.mark.usefixtures("no_samples")
async def test_a_tare_stays_in_the_means_when_they_are_reassessed(life):
    rest, blocks = np.full(100, 200.0), around(100, 1)
    await life.feed(rest)
    assert "200 MPa" in await life.ask("tare")
    await life.feed(*(block + 200 for block in blocks))
    life.boot(keys(more=f"{GOODMAN}\nscf = 1.5"))
    await life.ask("reassess")
    expected = raw([[0], *(1.5 * block for block in blocks)], "goodman:rm=510")
    assert (life["damage"], life["overloads"]) == (pytest.approx(expected.damage, rel=0.001), 0)


async def test_carrying_on_keeps_the_past_and_assesses_the_future_anew(life):
    await life.feed([0, 100, 0])
    life.boot(keys(more=f"{GOODMAN}\nprestress = 205\ngamma_mf = 2\nallowable = 0.5"))
    assert "goodman:rm=510,prestress=205" in await life.ask("carry-on")
    assert life["damage"] == pytest.approx(1e-6)
    await life.feed([100, 0])
    assert life["damage"] == pytest.approx(1e-6 + 400**3 / 1e12)
    assert life["life_used"] == life["damage"] * 2
    assert life["life_seconds"] == pytest.approx((0.5 - life["damage"]) / life["damage_rate"])


async def test_overloads_outlast_a_restart_and_a_change_of_model_and_go_with_a_void(life):
    life.boot(keys(more=GOODMAN))
    await life.ask("carry-on")
    await life.feed([0, 10, 0], [0, 600, 0, 700, 0, 650], [0, 10, 0])
    life.boot(keys(more=GOODMAN))
    assert life["overloads"] == 3
    life.boot()
    await life.ask("carry-on")
    assert life["overloads"] == 3
    await life.void(21, 19)
    assert life["overloads"] == 0


async def test_the_spectrum_and_the_cells_are_assessed_with_the_mean(life, tmp_path):
    life.boot(keys(more=GOODMAN))
    await life.ask("carry-on")
    await life.feed(*around(250, 1))
    export(life.engine.settings, [], {"spectrum": tmp_path / "s.csv"})
    rows = csv.DictReader((tmp_path / "s.csv").read_text().splitlines())
    assert sum(float(row["damage"]) for row in rows) == pytest.approx(life["damage"], rel=0.005)
    cells = range_mean_cells(life.channel().lifetime())
    assert sum(cell["damage"] for cell in cells) == pytest.approx(life["damage"], rel=0.05)


def test_analyze_lists_corrected_cycles_and_warns_of_an_overload(tmp_path):
    record, cycles = tmp_path / "r.csv", tmp_path / "c.csv"
    record.write_text("s [MPa]\n0\n300\n200\n520\n0\n")
    settings = {"curve": CUBE, "mean_stress": "goodman:rm=500", "gamma_mf": 2.0}
    result = analyze([record], settings, cycles=cycles)
    expected = (400**3 + (1040 / 0.48) ** 3) / 1e12
    assert result.status["channels"]["s"]["damage"] == pytest.approx(expected)
    assert sum(float(row["damage"]) for row in csv.DictReader(cycles.read_text().split())) == pytest.approx(expected)
    assert any("static overload: 1 " in warning for warning in result.warnings)
    with pytest.raises(UsageError, match=r"--mean-stress.*needs rm"):
        analyze([record], settings | {"mean_stress": "goodman"})
