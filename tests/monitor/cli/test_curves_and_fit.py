import json
import tomllib

import pytest
from typer.testing import CliRunner

from monitor import curve
from monitor.cli import app
from monitor.errors import UsageError
from monitor.fatigue.curves import FAMILIES

RESULTS = "stress [MPa],cycles\n200,125000\n100,500000\n100,2000000\n50,8000001\n"


def run(*words):
    result = CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in words else result.stdout


@pytest.fixture
def fit(tmp_path):
    def fit(content, *flags):
        (tmp_path / "tests.csv").write_text(content)
        return run("fit", tmp_path / "tests.csv", *flags)

    return fit


def test_every_listed_example_can_be_evaluated():
    for family in run("curves", "--json")["families"].values():
        assert family["example"] in run("curves")
        assert "2,000,000" in run("curves", family["example"])


def test_a_curve_is_evaluated():
    figures = run("curves", "en1993:71", "--range", 100, "--range", 28, "--cycles", 2e6, "--json")
    assert [point["cycles"] for point in figures["lives"]] == [pytest.approx(715_822), None]
    assert figures["strengths"] == [pytest.approx({"range": 71, "cycles": 2e6})]
    assert figures["knees"] == [pytest.approx({"range": 52.313, "cycles": 5e6}, rel=1e-4)]
    assert figures["cutoff"] == pytest.approx({"range": 28.735, "cycles": 1e8}, rel=1e-4)


def test_analyze_counts_strain_on_a_strain_life_curve(tmp_path):
    strain_range = 2e6 * (900 / 210000 * 2e4**-0.095 + 0.26 * 2e4**-0.47)
    (tmp_path / "a.csv").write_text(f"g [um/m]\n0\n{strain_range}\n0\n")
    figures = run(
        "analyze", tmp_path / "a.csv", "--modulus", 210000, "--curve", FAMILIES["strain-life"].example, "--json"
    )
    assert figures["channels"]["g"]["damage"] == pytest.approx(1e-4, rel=0.003)


@pytest.mark.parametrize(("flag", "stress_range"), [("--range", 100), ("--amplitude", 200)])
def test_the_fitted_curves_can_be_pasted(fit, flag, stress_range):
    lines = [line for line in fit(RESULTS, flag, "stress").splitlines() if "curve = " in line]
    median, design = (curve(tomllib.loads(line)["curve"]).life(stress_range) for line in lines)
    assert median == pytest.approx(1e6, rel=1e-5)
    assert design < 5e5


def test_runouts_by_column_or_by_cycles(fit):
    marked = "s [ksi],cycles,runout\n20,125000,0\n10,500000,0\n10,2000000,0\n5,8000000,0\n4,1e7,1\n"
    figures = fit(marked, "--range", "s", "--runout", "runout", "--json")
    assert figures == fit(marked, "--range", 1, "--runout-at", 1e7, "--json")
    assert (figures["failures"], figures["runouts"], figures["m"]) == (4, 1, pytest.approx(3))
    assert figures["tested_ranges"] == pytest.approx([34.474, 137.895], abs=1e-3)


@pytest.mark.parametrize(
    ("content", "flags", "hint"),
    [
        (RESULTS, [], "--range or --amplitude"),
        (RESULTS.replace(" [MPa]", ""), ["--range", 1], "no unit"),
        (RESULTS + "40,1e7\n", ["--range", 1], "looks like a test that was stopped"),
        (RESULTS + "40,\n", ["--range", 1], "specimen 5"),
        ("s [MPa],cycles,status\n2,10,failed\n1,99,runout\n", ["--range", 1], "may mark run-outs"),
    ],
)
def test_nothing_is_guessed(fit, content, flags, hint):
    with pytest.raises(UsageError, match=hint):
        fit(content, *flags)


def test_curves_and_check_point_out_the_newer_edition_once(tmp_path):
    assert "1.59 times" in run("curves", "en1993:56")
    assert "2025" not in run("curves", "en1993:71") + str(run("curves", "en1993:56", "--json").keys())
    channel = 'source = "daq"\nunit = "MPa"\ncurve = "en1993:56"\nsignal = 1'
    (tmp_path / "a.csv").write_text("1\n2\n")
    source = '[monitor]\nname = "site"\n[sources.daq]\ntype = "replay"\npath = "a.csv"\nrate = 1'
    (tmp_path / "site.toml").write_text(f"{source}\n[channels.a]\n{channel}\n[channels.b]\n{channel}")
    assert run("check", tmp_path / "site.toml").count("1.59 times") == 1
