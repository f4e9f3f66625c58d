import re
import tomllib
from pathlib import Path

import pytest

from monitor.errors import UsageError
from monitor.settings.load import load_channels, load_curve_names, parse

HEAD = '[monitor]\nname = "site"\n[sources.daq]\ntype = "simulator"\nrate = 100\n'
BASE = 'source = "daq", curve = "en1993:71"'
STRAIN = 'unit = "um/m", modulus = 210000'
BRIDGE = 'modulus = 210000, bridge = "quarter", gauge_factor = 2'
COUNTS = f'unit = "counts", {BRIDGE}, excitation = 5, bits = 24'
GOODMAN = 'mean_stress = "goodman:rm=510"'
ROSETTE = "signals = [1, 2, 3], rosette = 45, poisson = 0.3"


def channels(defaults, *own):
    """The tables are written as within braces. The channels are a, b ..."""
    tables = ", ".join(f"{name} = {{ {keys} }}" for name, keys in zip("abc", own, strict=False))
    return parse(tomllib.loads(f"defaults = {{ {defaults} }}\nchannels = {{ {tables} }}\n{HEAD}"), {}).channels


@pytest.mark.parametrize(
    ("defaults", "own", "written_out"),
    [
        (f"{STRAIN}, gate = 1", "gate = 2", f"{STRAIN}, gate = 2"),
        (f"{STRAIN}, highpass = 0.1", "highpass = false", STRAIN),
        (f"{STRAIN}, missing = [1]", "missing = false", f"{STRAIN}, missing = false"),
        ("scale = 5", 'unit = "MPa"', 'unit = "MPa"'),
        (f'unit = "mV/V", {BRIDGE}', "scale = 5", "modulus = 210000, scale = 5"),
        (f'unit = "mV/V", {BRIDGE}', 'unit = "um/m"', STRAIN),
        (f"{COUNTS}, reference = 2.5", 'unit = "mV/V"', f'unit = "mV/V", {BRIDGE}'),
        (f"{COUNTS}, reference = 2.5", "volts_per_count = 1e-7", f"{COUNTS}, volts_per_count = 1e-7"),
        (f"{STRAIN}, signal = 1", ROSETTE, f"{STRAIN}, {ROSETTE}"),
        (f"{STRAIN}, signals = [4, 5, 6], weights = [1, -2, 1]", ROSETTE, f"{STRAIN}, {ROSETTE}"),
        (f"{STRAIN}, {ROSETTE}, plane_step = 30", "signal = 4", f"{STRAIN}, signal = 4, poisson = 0.3"),
        (f"{STRAIN}, {GOODMAN}, prestress = 50", "mean_stress = false", STRAIN),
        (f"{STRAIN}, valid = [-9, 9]", 'unit = "µm/m"', 'unit = "µm/m", modulus = 210000, valid = [-9, 9]'),
    ],
)
def test_a_channel_is_as_if_its_keys_were_written_out(defaults, own, written_out):
    found = channels(f"{BASE}, {defaults}", "", own)
    assert found == channels("", f"{BASE}, {defaults}", f"{BASE}, {written_out}")


@pytest.mark.parametrize(
    ("defaults", "own", "message"),
    [
        (f"{STRAIN}, gaet = 1", "", "defaults.gaet: unknown key; did you mean 'gate'"),
        (f"{STRAIN}, gate = -1", "gate = 1", "defaults.gate: should be greater"),
        ('unit = "um/m", modulus = 210', "", "defaults.modulus: this looks like GPa"),
        (f"{STRAIN}, lowpass = 60", "", "defaults.lowpass: give a cut-off below 50 Hz.*channel 'a'"),
        (f"{STRAIN}, gauge_factor = 2", "", "defaults.gauge_factor: it fits no channel"),
        (STRAIN, "modulus = 210", "channels.a.modulus: this looks like GPa"),
        (STRAIN, "scf = false", "channels.a.scf: should be"),
        (STRAIN, "curve = false", "channels.a.curve: missing"),
        (f"{STRAIN}, zero = 100", 'unit = "mm/m"', "channels.a.zero: the default is for readings in another unit"),
        (f"{COUNTS}, reference = 2.5, gain = 128", 'unit = "mV/V"', "channels.a.gain: the default is for"),
    ],
)
def test_an_error_names_the_table_in_which_the_key_stands(defaults, own, message):
    with pytest.raises(UsageError, match=f"^{message}"):
        channels(f"{BASE}, {defaults}", own, own)


def test_the_manual_has_24_channels_in_under_50_lines(tmp_path):
    page = (Path(__file__).parents[3] / "docs/reference/configuration.md").read_text()
    text = re.search(r"## `\[defaults\]`.*?```toml\n(.*?)```", page, re.S)[1]
    (path := tmp_path / "site.toml").write_text(text)
    found = load_channels(path)
    assert (len(found), text.count("\n") < 50) == (24, True)
    assert (found["s1-north"].highpass, found["s1-bearing"].highpass) == (0.01, None)
    assert [load_curve_names(path)[name] for name in ("s1-north", "s1-deck")] == ["en1993:71", "en1993:50"]
