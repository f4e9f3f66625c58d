import csv
import json
import sys
import tracemalloc
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from drivers.recordings import delimited
from monitor import DamageCounter, analysis
from monitor.analysis.recorders import Outline
from monitor.cli.analyze import analyze
from monitor.errors import UsageError
from monitor.report.plots import spectrum
from monitor.words import duration
from tests.monitor.report.reading import HOSTILE, assert_figures, channels, pairs, part, read, text, value
from tests.sites import ASTM_EXAMPLE

CUBIC = "basquin:m=3,c=1e12"
IN_MPA = "--unit", "MPa", "--curve", CUBIC


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    app.command()(analyze)

    def run(*arguments, report="report.html"):
        arguments = [*map(str, arguments), "--json", "--report", report]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        return read(Path(report)), json.loads(result.stdout)["channels"]

    return run


def recording(name, columns):
    with Path(name).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
    return name


def test_the_munich_bridge(run, shared_data):
    case = json.loads((shared_data / "expected.json").read_text())[0]
    page, figures = run(shared_data / case["file"], *case["args"], "--residue", "repeating")
    section = channels(page)["DMS_CN"]
    assert_figures(section, figures["DMS_CN"])
    assert_figures(section, figures["DMS_CN"] | case["expected"])
    assert len(section.findall(".//svg")) == 4  # the stress is drawn for a phone too
    stress = 0.21 * np.loadtxt(shared_data / case["file"], delimiter=",", skiprows=1, usecols=1)
    assert f"{stress.min():.4g} to {stress.max():.4g} MPa" in text(section)
    assert f"fatigue-monitor {version('fatigue-monitor')}" in text(page)


def test_a_hostile_name_and_a_column_without_cycles(run):
    columns = {"still": [5] * 10, HOSTILE: [*ASTM_EXAMPLE, "nan"]}
    arguments = recording("<b>.csv", columns), *IN_MPA, "--rate", 1, "--delimiter", "comma"
    assert "'still' is constant at 5; it is passed over" in text(run(*arguments)[0])
    page, figures = run(*arguments, "--column", 1, "--column", 2)
    found = channels(page)
    assert list(found) == [HOSTILE, "still"]
    for name, section in found.items():
        assert_figures(section, figures[name])
    assert "No cycle has been counted" in text(found["still"])
    assert f"{HOSTILE}: 1 of 10 readings were rejected" in part(page, "summary")
    assert page.find(".//h1").text == "<b>.csv"


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (f"--curve {CUBIC} --mean-stress goodman:rm=300 --gamma-mf 1.35", ["goodman:rm=300", "static overload"]),
        ("--curve strain-life:modulus=210000,sf=900,b=-0.095,ef=0.26,c=-0.47", ["strain × 210,000 MPa"]),
        ("--curve en1993:160 --valid -100 100", ["below its cut-off"]),
    ],
)
def test_the_damage_settings_are_stated(run, flags, said):
    strain = [0, 90, -50, 2000, -900, 80, 0, 700, 10]
    flags = "--unit", "um/m", "--modulus", 210000, "--rate", 0.001, *flags.split()
    page, figures = run(recording("a.csv", {"g": strain}), *flags)
    assert_figures(channels(page)["g"], figures["g"])
    assert [words for words in said if words not in text(page)] == []


def test_several_files_in_several_processes(run):
    stress = np.random.default_rng(1).normal(0, 30, (3, 1500)).round(2)
    stress[1, 700] = 400
    files = [recording(f"{index}.csv", {"g": each}) for index, each in enumerate(stress)]
    (page, figures), (shared, _) = (run(*files, *IN_MPA, "--rate", 10, *jobs) for jobs in ([], ["--jobs", 2]))
    assert_figures(channels(shared)["g"], figures["g"])
    assert text(channels(shared)["g"]) == text(channels(page)["g"])
    assert " to 400 MPa" in text(shared)
    assert all(name in part(shared, "files") for name in files)


def test_the_summary_names_the_shortest_life_too(run):
    keys = f'unit = "MPa"\ncurve = "{CUBIC}"'
    earlier = 'initial_damage = 0.5\ninitial_damage_reason = "an estimate"'
    Path("site.toml").write_text(f"[channels.old]\n{keys}\n{earlier}\n[channels.new]\n{keys}")
    page, _ = run(recording("a.csv", {"old": [0, 10, 0], "new": [0, 100, 0]}), "--config", "site.toml", "--rate", 1)
    assert "old has used the most of its fatigue life. But new takes damage faster" in part(page, "summary")


def test_a_rosette_without_a_rate(run):
    Path("site.toml").write_text(
        '[channels.node]\nsignals = ["a", "b", "c"]\nrosette = 45\npoisson = 0.3\nunit = "um/m"\nmodulus = 210000\n'
        f'curve = "{CUBIC}"'
    )
    swing = 100 * np.array(ASTM_EXAMPLE)
    page, figures = run(recording("a.csv", {"a": 0 * swing, "b": swing / 2, "c": swing}), "--config", "site.toml")
    assert figures["node"]["angle"] == 90
    assert pairs(channels(page)["node at 90°"])["Name"] == CUBIC
    assert "no sample rate is known" in text(page)


@pytest.mark.parametrize(
    ("target", "problem"),
    [
        ("a.csv", "also the input"),
        ("other.html", "not an earlier result"),
        ("nowhere/report.html", "no folder"),
        ("/proc/report.html", "cannot use"),  # not even by root
        (".", "not an earlier result"),
        ("-", "name a file"),
        ("matrix.csv", "also the file of"),
        ("jinja2", r"needs jinja2.*\[plot\]"),
        ("matplotlib", r"needs matplotlib.*\[plot\]"),
    ],
)
def test_refusals_come_before_the_count(run, monkeypatch, target, problem):
    Path("other.html").write_text("<!DOCTYPE html>mine")
    recording("a.csv", {"g": ASTM_EXAMPLE})
    before = {path: path.read_bytes() for path in Path().iterdir()}
    monkeypatch.setattr(analysis, "analyze", lambda *_, **__: pytest.fail("it counted"))
    if "plot" in problem:
        monkeypatch.setitem(sys.modules, target, None)
    with pytest.raises(UsageError, match=problem):
        run("a.csv", *IN_MPA, "--matrix", "matrix.csv", report=target)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_memory_does_not_grow_with_the_record(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK", 1 << 14)  # how many wait to be counted depends on the threads' timing

    def peak(rows):
        (path := tmp_path / "long.csv").write_text("g\n" + ("1." + "0" * 30 + "\n-2." + "0" * 30 + "\n") * (rows // 2))
        tracemalloc.start()
        try:
            analysis.analyze([path], {"unit": "MPa", "curve": CUBIC}, outlined=True)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(4)  # imports
    assert peak(200_000) < peak(100_000) + 200_000  # keeping each further row would take four times that


def test_an_outline_keeps_every_peak_in_its_place():
    stress, outline = np.random.default_rng(2).normal(0, 1, 8000), Outline()
    for rows in np.array_split(np.arange(8000), 37):
        outline.add(rows, stress[rows], stress[rows])
    assert np.array_equal(outline.low[:1000], stress.reshape(-1, 8).min(axis=1))
    assert np.array_equal(outline.high[:1000], stress.reshape(-1, 8).max(axis=1))


def test_the_spectrum_is_cumulative():
    counter = DamageCounter(CUBIC)
    counter.feed(ASTM_EXAMPLE)
    ranges, cycles = spectrum(counter)
    assert (ranges.tolist(), cycles.tolist()) == ([8, 4, 3], [2, 3, 4])


def test_the_probability_the_crack_and_their_assumptions(run):
    Path("site.toml").write_text(
        '[channels.weld]\nunit = "MPa"\ncurve = "en1993:56"\ninspection = { probability = 1e-3 }\n'
        'initial_damage = 0.2\ninitial_damage_reason = "age"\n'
        'crack = { law = "bs7910:air", geometry = "constant:y=1", depth = 0.5, critical = 20 }\n'
        '[channels.plate]\nunit = "MPa"\ncurve = "aashto:C"'
    )
    file = recording("a.csv", dict.fromkeys(["weld", "plate"], [0, 80] * 5))
    page, figures = run(file, "--config", "site.toml", "--rate", 1)
    rows, weld = pairs(channels(page)["weld"]), figures["weld"]
    assert value(rows["Probability of failure"]) == pytest.approx(weld["failure_probability"], rel=0.05)
    assert rows["Crack depth"] == "0.5 mm"
    for key in "inspection_seconds", "crack_seconds":
        assert f"weld (in {duration(weld[key])})" in part(page, "summary")
    for words in "en1993-2025:56 gives", "Due at a probability of failure of 0.001", "critical at 20 mm":
        assert words in part(page, "method")
    assert "no infinite life: the largest range, 80 MPa" in text(channels(page)["plate"])


def test_the_damage_round_a_ring_is_drawn(run):
    keys = f'signals = ["a", "b", "c"]\nring = [0, 120, 240]\nunit = "MPa"\ncurve = "{CUBIC}"'
    Path("site.toml").write_text(f"[channels.tower]\n{keys}")
    swing = 10 * np.array(ASTM_EXAMPLE)
    gauges = {name: swing * (1 + np.cos(np.radians(120 * at - 45))) for at, name in enumerate("abc")}
    section = channels(run(recording("a.csv", gauges), "--config", "site.toml")[0])["tower at 45°"]
    for words in "angle of the ring", "Angle round the ring", "the worst is 45°":
        assert words in text(section)
