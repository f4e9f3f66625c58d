import json
import sys
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

from monitor.bench import card, machine, measure
from monitor.bench.signals import NoiseSource
from monitor.cli import app
from monitor.cli.bench import _lines
from monitor.errors import MonitorError, UsageError
from monitor.settings.load import parse
from monitor.storage.database import Database

SITE = """
[monitor]
name = "site"
sample_megabytes_a_day = 5
[sources.daq]
type = "serial"
port = "/dev/none"
[sources.weather]
type = "serial"
port = "/dev/none-either"
rate = 0.5
[defaults]
source = "daq"
curve = "en1993:71"
[channels.web]
signal = 2
scale = 0.001
zero = 8000000
valid = [7990000, 8010000]
[channels.toe]
signals = ["a", "b"]
weights = [1.5, -0.5]
unit = "um/m"
modulus = 210000
temperature = { source = "weather", signal = "air", apparent = 1 }
"""


def site():
    return parse(tomllib.loads(SITE), {"folder": Path()})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("with a store")
    (folder / "site.toml").write_text(SITE)
    (folder / "state").mkdir()
    (folder / "state/monitor.db").write_text("a real one")
    return folder


@pytest.fixture(scope="module")
def found(folder):
    flags = "--json", "--duration", "0", "--rate", "50", "--tbw", "20", "--amplification", "4"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(measure, "MOST_TRIED", 4)
        patch.setattr(measure, "CHANNELS", 2)
        patch.setattr(measure, "FULL_INTERVAL", 20)
        done = CliRunner().invoke(app, ["bench", str(folder / "site.toml"), *flags], catch_exceptions=False)
    return json.loads(done.stdout)


def test_a_whole_period_is_counted_and_saved_at_each_rate(found):
    samples = {trial["rate"]: trial["samples"] / trial["tried_channels"] for trial in found["trials"]}
    assert samples == {100: 1300, 1000: 13_000, 10_000: 130_000}
    assert found["machine"] == machine.describe()


def test_the_users_channels_are_counted_up_to_a_full_commit_and_within_their_budget(found):
    own, disk = found["set_up"], found["card"]
    assert (own["rate"], own["tried_channels"], own["samples"]) == (50, 2, 2 * 50 * 23)
    assert own["sample_bytes_a_day"] == pytest.approx(5e6)
    assert (disk["endurance_bytes"], disk["write_amplification"]) == (20e12, 4)
    assert disk["bytes_a_day"] is None or disk["bytes_a_day"] > 4096 * 86400  # a page a second; tmpfs counts none


def test_the_noise_is_in_each_gauges_unit_and_within_its_limits():
    ((_, block),) = NoiseSource(site(), "daq", 100).blocks_until(1000)
    assert list(block.signals) == ["#1", "#2", "a", "b"]
    assert 7_990_000 < block.signals["#2"].min() < block.signals["#2"].max() < 8_010_000
    assert block.signals["a"].std() * 0.21 == pytest.approx(30, rel=0.05)


def test_a_source_without_a_rate_is_refused(tmp_path):
    with pytest.raises(UsageError, match=r"--rate.*'daq'"):
        measure.measure(tmp_path, 0, measure.SetUp(site()))


def test_a_card_lasts_until_it_is_worn_or_has_no_room_for_three_stores():
    fixed = 100e6 + 64e6 + 2 * 27.3e6  # waveforms, checksums and the first year's periods
    full_after_two_years = 3 * (fixed + 2 * 2.05 * (1.4e6 + 4.9e6)) + 500e6
    found = card.life(card.Card(32e9, full_after_two_years, 32e12, 10), site(), 4e9, 1e8)
    assert (found["years_of_room"], found["days_of_samples"]) == (2.0, 0)
    assert found["years_of_endurance"] == 2.0  # 3.2 TB at 4.2 GB a day, with the backups
    roomy = card.life(card.Card(64e9, 60e9, 1e16, 10), site(), 4e9, 1e8)
    assert (roomy["years_of_room"], roomy["years_of_endurance"], roomy["days_of_samples"]) == (100, 100, 100)


def test_the_folder_is_left_as_it_was(found, folder):
    assert found["folder"] == str(folder / "state")
    assert sorted(path.name for path in folder.rglob("*")) == ["monitor.db", "site.toml", "state"]
    assert (folder / "state/monitor.db").read_text() == "a real one"


def test_the_text_gives_each_estimate_and_warns_of_a_disk_in_memory(found):
    text = "\n".join(_lines(found | {"disk": "/dev/mmcblk0p2 (ext4)"}))
    assert all(
        f"{each['channels']:,} channels, limited by the {each['limited_by']}" in text for each in found["trials"]
    )
    assert "/dev/mmcblk0p2 (ext4)" in text
    assert "no disk" not in text
    assert "no disk" in "\n".join(_lines(found | {"disk": "tmpfs (tmpfs)"}))
    unknown = dict.fromkeys(["disk", "memory_megabytes", "resident_megabytes"])
    unknown["card"] = found["card"] | {"bytes_a_day": None}
    assert "\n".join(_lines(found | unknown)).count("not known") == 3
    worn = {"card": found["card"] | {"bytes_a_day": 1e9, "years_of_endurance": 4.2}}
    assert "4.2 years, if the card takes 20 TB (--tbw) and writes each byte 4" in "\n".join(_lines(found | worn))


@pytest.mark.parametrize(
    ("core", "commit", "memory", "channels", "limit"),
    [
        (0.0007, 0.005, 4000, 350, "processor"),
        (0.0007, 0.3, 4000, 26, "disk"),
        (0.0007, 0.005, 416, 210, "memory"),
        (1e-6, 0.001, None, 4000, "software"),
        (0.3, 0.005, 4000, 0, "processor"),
    ],
)
def test_the_estimate_is_the_lowest_limit_rounded_down(core, commit, memory, channels, limit):
    assert measure.estimate(measure.Trial(100, 1, core, commit, 9.0), memory) == {
        "channels": channels,
        "limited_by": limit,
    }


def test_a_missing_folder_is_refused(tmp_path):
    with pytest.raises(UsageError, match=r"cannot write in .*missing.*--folder"):
        measure.measure(tmp_path / "missing", 0, measure.SetUp())


def test_a_failed_write_gives_no_figures(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Database, "commit", full)
    with pytest.raises(MonitorError, match="free the disk"):
        measure.measure(tmp_path, 0, measure.SetUp())
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says")
def test_a_disk_is_that_of_the_nearest_mount(tmp_path):
    (tmp_path / "link").symlink_to("/proc/self")
    assert machine.disk(tmp_path / "link").endswith("(proc)")
    assert not machine.disk(Path("/")).endswith("(proc)")
