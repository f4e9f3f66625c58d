from unittest.mock import patch

import numpy as np
import pytest

from monitor import DamageCounter, words
from monitor.analysis import analyze
from monitor.counting.exceedance import cycles_above
from monitor.engine.counters import Counters
from tests.internals import Bench, keys
from tests.sites import IN_MPA

OWN = "threshold = 50"


def restore_as_released(counters, row, state, restore=Counters.restore):
    restore(counters, row, {key: value for key, value in state.items() if key != "sealed_range"})


def record(path, values):
    path.write_text("s [MPa]\n" + "\n".join(map(str, values)))
    return path


def analyzed(files, settings, **request):
    return next(iter(analyze(files, settings, **request).status["channels"].values()))


@pytest.mark.parametrize("span", [None, (-20, 20)])
def test_the_bounds_hold_the_true_count(span):
    counter = DamageCounter("aashto:E", record=True, span=span)
    counter.feed(np.random.default_rng(1).normal(0, 15, 3000))
    ranges = np.concatenate([np.diff(counter.take_closed()).ravel(), np.diff(counter.residue)])
    for threshold in 1, 31, 60, 500:
        fewest, most = cycles_above(counter.tally(), threshold)
        assert fewest <= np.count_nonzero(ranges > threshold) <= most
        assert span or most - fewest < 0.15 * counter.cycles


def test_one_range_above_the_threshold_ends_infinite_life_and_raises_the_alarm():
    bench = Bench(f"{IN_MPA}\n{OWN}", '[alarms.finite]\nmetric = "threshold_ratio"\nabove = 1')
    assert bench.figures()["infinite_life"] is None
    bench.feed([0, 50, 0, 20, 0, 20, 0])
    assert (bench.figures()["infinite_life"], bench.figures()["share_above_threshold"]) == (True, 0)
    assert bench.changes() == []
    bench.feed([60, 0])
    assert bench.changes() == ["raised"]
    bench.restart()
    assert words.infinite_life(bench.figures()) == (
        "no infinite life: the largest range, 60 MPa, is above the threshold, 50 MPa; so are 25% to 50% of the cycles"
    )


def test_without_a_threshold_there_are_no_such_figures():
    assert "infinite_life" not in Bench().figures()


async def test_a_void_gives_infinite_life_back(life):
    life.boot(keys(more=OWN))
    await life.feed([0, 30, 0], [0, 90, 0], [0, 40, 0])
    assert (life["largest_range"], life["infinite_life"]) == (90, False)
    await life.void(21, 19)
    assert (life["largest_range"], life["infinite_life"]) == (40, True)


async def test_a_range_from_before_a_new_calibration_is_remembered(life):
    life.boot(keys(more=OWN))
    await life.feed([0, 90, 0])
    life.boot(keys(more=f"{OWN}\nzero = -500"))
    await life.ask("carry-on")
    await life.feed([0, 20, 0])
    life.boot(keys(more=f"{OWN}\nzero = -500"))
    assert (life["largest_range"], life["infinite_life"]) == (90, False)


async def test_another_category_with_the_same_line_needs_no_decision(life):
    life.boot(keys("aashto:C"))
    await life.ask("reassess")
    await life.feed([0, 75, 0])
    assert life["infinite_life"] is False
    life.boot(keys("aashto:Cp"))
    await life.feed([0, 80, 0])
    assert (life["largest_range"], life["infinite_life"]) == (80, True)


def test_analyze_takes_the_threshold_of_the_curve_with_the_safety_factors(tmp_path):
    files = [record(tmp_path / "a.csv", [0, 25, 0, 10, 0])]
    assert analyzed(files, {"curve": "aashto:E"})["infinite_life"] is True
    found = analyzed(files, {"curve": "aashto:E:below=same,knee=1e7", "gamma_ff": 1.5})
    assert found["threshold"] == pytest.approx(31.026 / 1.5, rel=1e-4)
    assert (found["infinite_life"], found["share_above_threshold"]) == (False, 0.5)


def test_no_range_reaches_across_separate_files(tmp_path):
    files = [record(tmp_path / "a.csv", [0, 25, 0]), record(tmp_path / "b.csv", [20, 40, 20])]
    assert analyzed(files, {"curve": "aashto:E"})["largest_range"] == 40
    assert analyzed(files, {"curve": "aashto:E"}, separate=True)["largest_range"] == 25


def test_a_rosette_is_judged_by_the_plane_with_the_largest_range(tmp_path):
    channel = 'unit = "um/m"\nmodulus = 1e6\npoisson = 0\nrosette = 45\nsignals = ["a", "b", "c"]\ncurve = "aashto:E"'
    a, c = np.array([0, 20] * 20 + [0, 0, 0]), np.array([0] * 41 + [35, 0])
    bench = Bench(channel)
    bench.feed({"a": a, "b": (a + c) / 2, "c": c})
    bench.end()
    (tmp_path / "c.toml").write_text(f"[channels.g]\n{channel}")
    np.savetxt(tmp_path / "r.csv", np.c_[a, (a + c) / 2, c], delimiter=",", header="a,b,c", comments="")
    for found in bench.figures(), analyzed([tmp_path / "r.csv"], {}, config=tmp_path / "c.toml"):
        assert (found["angle"], found["largest_range"], found["infinite_life"]) == (0, pytest.approx(35), False)


async def test_a_count_saved_without_that_range_takes_it_from_the_matrix(life):
    life.boot(keys(more=OWN))
    await life.feed([0, 90, 0])
    life.boot(keys(more=f"{OWN}\nzero = -1"))
    await life.ask("carry-on")
    await life.feed([0, 20, 0])
    life.close()
    with patch.object(Counters, "restore", autospec=True, side_effect=restore_as_released):
        life.boot(keys(more=f"{OWN}\nzero = -1"))
    assert 90 < life["largest_range"] <= 94
