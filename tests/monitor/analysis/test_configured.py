import json

import numpy as np
import pytest

from drivers.source import SourceError
from monitor.analysis import analyze
from monitor.analysis.export import export
from monitor.errors import UsageError
from monitor.settings.load import load

CHANNELS = {
    "a": 'gate = 1\ndespike = true\ninitial_damage = 0.25\ninitial_damage_reason = "Before"',
    "hot": 'signals = ["a", 3]\nweights = [1.67, -0.67]',
    "warm": 'signal = "b"\nlowpass = 10\ntemperature = {signal = "temp", apparent = 11}',
    "fan": 'signals = ["a", "b", "c"]\nrosette = 45\npoisson = 0.3\nplane_step = 45',
}
STEEL = 'unit = "um/m"\nmodulus = 210000\ncurve = "en1993:71"'


@pytest.fixture
def strain(site):
    strain = (np.random.default_rng(3).normal(size=(600, 3)) * [100, 400, 200]).round(2)
    strain[[17, 301], [0, 1]] = np.nan
    lines = [
        f"{row / 100 + 9 * (row > 400):.2f},{a},{b},{c},{20 + row / 1e4}\n" for row, (a, b, c) in enumerate(strain)
    ]
    for name, part in {"all": lines, "1": lines[:250], "2": lines[250:]}.items():
        (site.folder / f"{name}.csv").write_text("time (s),a,b,c,temp\n" + "".join(part))
    tables = "".join(f'[channels.{name}]\nsource = "daq"\n{STEEL}\n{keys}\n' for name, keys in CHANNELS.items())
    site.config.write_text(
        f'[monitor]\nname = "m"\n[sources.daq]\ntype = "replay"\npath = "all.csv"\nrate = 50\n{tables}'
    )
    return strain


def test_the_figures_are_those_of_a_replay(site, strain, rows):
    replayed = json.loads(site.cli("run", "--json").stdout)["channels"]
    for names in ["all"], ["1", "2"]:
        found = analyze([site.folder / f"{name}.csv" for name in names], {}, config=site.config).status["channels"]
        assert list(found) == list(CHANNELS)
        assert found["fan"].pop("damage_by_angle") == pytest.approx(replayed["fan"]["damage_by_angle"], rel=1e-12)
        for name, figures in found.items():
            shared = figures.keys() & replayed[name].keys() - {"health", "healthy", "coverage"}
            assert figures["coverage"] == pytest.approx(0.4, abs=2e-3)  # a replay passes on no times but dates
            assert {"damage", "life_seconds", "gaps"} < shared
            expected = {key: replayed[name][key] for key in shared}
            assert {key: figures[key] for key in shared} == pytest.approx(expected, rel=1e-5, abs=0)
            assert figures["damage"] == pytest.approx(expected["damage"], rel=1e-12, abs=0)
    assert found["fan"]["angle"] == 135

    export(load(site.config), ["fan"], {"matrix": site.folder / "m.csv"})
    assert {row["channel"] for row in rows(site.folder / "m.csv")} == {"fan@0", "fan@45", "fan@90", "fan@135"}


def test_positions_of_a_derived_channel_allow_for_every_input(site, strain, rows):
    analyze([site.folder / "all.csv"], {}, config=site.config, channel=["hot"], cycles=site.folder / "c.csv")
    cycles, stress = rows(site.folder / "c.csv"), strain @ [1.67, -0.67, 0] * 0.21
    assert len(cycles) > 100
    assert [row["end_mpa"] for row in cycles] == pytest.approx([stress[int(row["end_sample"]) - 1] for row in cycles])


def test_channels_alone_will_do_also_in_several_processes(site, strain):
    site.config.write_text(f'[channels.hot]\n{STEEL}\n{CHANNELS["hot"]}\nignore_faults = ["stuck"]')
    files = [site.folder / "1.csv", site.folder / "2.csv"]
    result = analyze(files, {}, config=site.config)
    assert result.status["channels"]["hot"]["samples"] == 598
    assert analyze(files, {}, config=site.config, jobs=2) == result


@pytest.mark.parametrize(
    ("flags", "options", "message"),
    [
        ({"gate": 1}, {}, "^--gate: with --config"),
        ({}, {"channel": ["hott"]}, "no channel 'hott'"),
        ({}, {"column": ["a"]}, "^--column"),
        ({}, {"channel": ["warm"], "jobs": 2}, "^--jobs.*lowpass"),
        ({}, {"channel": ["fan"], "jobs": 2}, "^--jobs.*stuck"),
        ({}, {"rate": 15}, "warm.lowpass"),
    ],
)
def test_refusals(site, strain, flags, options, message):
    with pytest.raises(UsageError, match=message):
        analyze([site.folder / "1.csv", site.folder / "2.csv"], flags, config=site.config, **options)


@pytest.mark.parametrize(("signal", "message"), [('"x"', "for channel 'g': no column 'x'"), (1, "holds no readings")])
def test_a_signal_that_the_file_lacks(site, strain, signal, message):
    site.config.write_text(f"[channels.g]\n{STEEL}\nsignal = {signal}")
    with pytest.raises(SourceError, match=message):
        analyze([site.folder / "all.csv"], {}, config=site.config)


@pytest.mark.parametrize("zero", [0, 1_773_489_600])
def test_a_slow_column_is_a_slower_channel_in_a_replay_too(site, zero):
    strain = np.random.default_rng(1).normal(0, 100, 1000).round(2)
    slow = [f"{value},{20 + row / 100}" if row % 10 == 0 else "," for row, value in enumerate(strain)]
    lines = [f"{zero + row / 10:.1f},{value},{slow[row]}\n" for row, value in enumerate(strain)]
    (path := site.folder / "log.csv").write_text("time (s),a,b,temp\n" + "".join(lines))
    channels = {"a": 'temperature = {signal = "temp", apparent = 11}', "slow": "signal = 3"}
    tables = "".join(f'[channels.{name}]\nsource = "daq"\n{STEEL}\n{keys}\n' for name, keys in channels.items())
    site.config.write_text(f'[monitor]\nname = "m"\n[sources.daq]\ntype = "replay"\npath = "log.csv"\n{tables}')
    replayed = json.loads(site.cli("run", "--json").stdout)["channels"]
    for name, figures in analyze([path], {}, config=site.config).status["channels"].items():
        expected = {"samples": 1000 if name == "a" else 100, "rejected": 0, "measured_seconds": 100, "gaps": 0}
        for found in figures, replayed[name]:
            assert {key: found[key] for key in expected} == pytest.approx(expected)
        assert figures["damage"] == pytest.approx(replayed[name]["damage"], rel=1e-12)
