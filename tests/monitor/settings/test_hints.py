import os
import subprocess
import sys

import pytest

from monitor.errors import UsageError
from monitor.settings.cautions import cautions
from monitor.settings.load import load
from tests.sites import IN_MPA, configuration


def read(folder, text):
    (folder / "site.toml").write_text(text)
    return load(folder / "site.toml")


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("gate = 0,5", "decimal point"),
        ("gate = 0,125  # MPa", "decimal point"),
        ("x = { gate = 0,5 }", "decimal point"),
        ("modulus = 210,000", "no separator"),
        ("modulus = 210 000", "no separator"),
        ("modulus = 2.1x10^5", "2e6"),
        ("valid = -100, 100", "needs brackets"),
        ("gate = .5", "as 0.5"),
        ("rate = 10 Hz", "without its unit"),
        ("gate = 0.5MPa", "without its unit"),
        ("valid = [-10 um/m, 10 um/m]", "without its unit"),
        ("delay = 10 min", '"10 min"'),
        ("above = 50%", "0.5 for 50%"),
        ("despike = True", "small letters"),
        ("port = /dev/ttyUSB0", "text needs quotes"),
        ("host = 10.0.0.1", "text needs quotes"),
        ("password = hunter2", "text needs quotes"),
        ("signals = [a, b]", "text needs quotes"),
        ("signal = “a”", "straight quotes"),
        (r'path = "C:\data"', "single quotes"),
        ('signal = "a', "close the text"),
        ('unit = "MPa"', "only once"),
        ("[channels.g]", "table may stand only once"),
        ("[channels.nosník]", "an accent needs quotes"),
        ("[channels.span 2]", "an accent needs quotes"),
        ("gate: 1", "key = value"),
        ("gate =", "value is missing"),
        ("valid = [1 2]", "missing comma"),
        pytest.param("x = " + "[" * 100_000, "nested too deeply", id="brackets"),
        pytest.param("x = " + "{a=" * 100_000, "nested too deeply", id="braces"),
        pytest.param("x = " + "9" * 100_000, "digits", id="digits"),
    ],
)
def test_a_line_that_is_not_toml_gets_its_own_hint(tmp_path, line, hint):
    with pytest.raises(UsageError) as caught:
        read(tmp_path, configuration(rest=line))
    assert hint in str(caught.value)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("metric", "keys", "caution"),
    [
        ("damage", "above = 50", "above: the life of 'g' is used up at a damage of 0.5"),
        ("damage", "above = 0.8", "above: the life of 'g' is used up at a damage of 0.5"),
        ("damage", "above = 0.5", None),
        ("damage", "below = 0.5", "below: damage starts at 0"),
        ("life_used", "above = 50", "above: the life is used up at 1"),
        ("life_used", "above = 1", None),
        ("life_seconds", "below = 10", "below: this is 10 seconds"),
        ("life_seconds", 'below = "10 y"', None),
        ("life_seconds", 'above = "10 y"', "above: this is raised while"),
        ("coverage", "above = 0.9", "above: this is raised while"),
        ("damage_rate", "above = 0.05", "above: the rate is per second"),
        ("stress", "above = 235e6", "above: no material"),
        ("stress", "above = 1200", "above: the valid readings of 'g' span only 1000 MPa"),
        ("stress", "above = 235\nbelow = -235", None),
        ("stress_range", "above = 5\nhysteresis = 10", "hysteresis: it is larger"),
        ("overloads", "above = 0", "metric: none of its channels"),
        ("health", 'faults = ["stuck"]', "faults: its channels have these"),
        ("health", "", None),
    ],
)
def test_an_alarm_that_cannot_do_its_job_gets_a_caution(tmp_path, metric, keys, caution):
    channel = f'{IN_MPA}\nallowable = 0.5\nvalid = [-500, 500]\nignore_faults = ["stuck"]'
    settings = read(tmp_path, configuration(channel=channel, rest=f'[alarms.a]\nmetric = "{metric}"\n{keys}'))
    found = list(cautions(settings))
    assert len(found) == bool(caution)
    assert all(each.startswith(f"alarms.a.{caution}") for each in found)


def test_check_warns_and_spells_out_what_an_ascii_locale_lacks(tmp_path):
    text = configuration(rest='description = "Pole 2, jižní"\n[alarms.a]\nmetric = "damage"\nabove = 50')
    (tmp_path / "site.toml").write_text(text.replace("channels.g", 'channels."nosník"'))
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "monitor", "check", tmp_path / "site.toml"]
    done = subprocess.run(command, env=ascii_only, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    assert r"nosn\xedk (Pole 2, ji\u017en\xed)" in done.stdout
    assert "alarms.a.above: the life of" in done.stdout + done.stderr
