import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from monitor import reliability, words
from monitor.analysis import analyze
from monitor.cli.view import print_findings
from monitor.settings.inspection import inspection_table

START = datetime(2025, 3, 1, tzinfo=UTC)
SETTINGS = {"unit": "MPa", "curve": "basquin:m=3,c=1e9", "inspection": {"probability": 1e-3, "k": 2, "s": 0.2}}
WAVE = [0, 50, 100, 50] * 100 + [0]  # a damage of 0.1


def recording(path, stress, first=0):
    rows = (f"{(START + timedelta(seconds=first + at)).isoformat()},{each}\n" for at, each in enumerate(stress))
    path.write_text("time,s\n" + "".join(rows))
    return path


def figures(paths, settings, **options):
    return analyze(paths, settings, **options).status["channels"]["s"]


def test_the_figures_are_without_safety_factors_and_the_date_follows_the_record(tmp_path, capsys):
    result = analyze([recording(tmp_path / "a.csv", WAVE)], SETTINGS | {"gamma_mf": 1.35})
    found = result.status["channels"]["s"]
    assert (found["failure_probability"], found["reliability_index"]) == pytest.approx(reliability(0.1))
    assert reliability(0.1 * (1 + found["inspection_seconds"] / 401)).probability == pytest.approx(1e-3, rel=1e-4)
    assert found["inspection_date"] == words.date(START.timestamp() + 400 + found["inspection_seconds"])
    print_findings(result.status)
    shown = capsys.readouterr().out
    assert "5.18" in shown
    assert "2025-03-01, in 17" in shown
    assert "2 deviations of 0.2" in shown


@pytest.mark.parametrize("options", [{}, {"separate": True}])
@pytest.mark.parametrize("more", [{}, {"gate": 15}, {"suspect": "exclude"}, {"quantize": True, "span": (-900, 900)}])
def test_the_cycles_are_those_behind_the_damage(tmp_path, options, more):
    stress = 60 * np.sin(np.arange(3000) / 3) * np.random.default_rng(0).uniform(0.9, 1, 3000)
    stress[1500] = 800
    files = [recording(tmp_path / f"{at}.csv", stress[at : at + 1000], at) for at in (0, 1000, 2000)]
    found = figures(files, SETTINGS | more, **options)
    exact = figures(files, SETTINGS | more | {"quantize": False}, **options) if "quantize" in more else found
    assert found["reliability_index"] == pytest.approx(reliability(exact["damage"]).beta, abs=1e-4)


def test_a_configuration_with_initial_damage_and_cycles_under_the_cut_off(tmp_path):
    config = tmp_path / "site.toml"
    table = '[channels.s]\nsource = "x"\nunit = "MPa"\ncurve = "en1993:71"\ninspection = { probability = 1e-3 }\n'
    config.write_text(table)
    files = [recording(tmp_path / "a.csv", np.multiply(WAVE, 0.27))]
    found = figures(files, {}, config=config)
    assert (found["damage"], found["life_seconds"]) == (0, None)
    assert found["failure_probability"] > 0
    assert 0 < found["inspection_seconds"] < math.inf
    config.write_text(table + 'initial_damage = 0.5\ninitial_damage_reason = "estimate"\n')
    found = figures(files, {}, config=config)
    assert found["reliability_index"] == pytest.approx(2.592, abs=1e-3)
    assert (found["inspection_seconds"], found["inspection_date"]) == (0, "2025-03-01T00:06:40Z")


def test_a_record_without_dates_gives_no_date(tmp_path):
    (path := tmp_path / "a.csv").write_text("s\n" + "\n".join(map(str, WAVE)))
    assert figures([path], SETTINGS)["inspection_seconds"] is None
    found = figures([path], SETTINGS, rate=1)
    assert found["inspection_seconds"] > 0
    assert found["inspection_date"] is None
    assert "no dates" in found["inspection_note"]
    assert "failure_probability" not in figures([path], SETTINGS | {"inspection": None})
    assert "far too low" in analyze([path], SETTINGS | {"inspection": {"probability": 1e-3}}).warnings[0]


def test_the_flag():
    assert inspection_table("1e-3") == {"probability": 1e-3}
    assert inspection_table("1e-3,k=0") == inspection_table("k=0,probability=1e-3") == {"probability": 1e-3, "k": 0}
    for spec, message in ("k=1", "begin with"), ("2", "to 0.5"), ("1e-3,cov=1", "the keys are"), ("", "number"):
        with pytest.raises(ValueError, match=message):
            inspection_table(spec)
