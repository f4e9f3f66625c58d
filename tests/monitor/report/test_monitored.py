import json
import subprocess
import sys

import pytest

from monitor.cli import report as command
from monitor.errors import UsageError
from monitor.history.records import Event
from monitor.report import monitored, page
from monitor.report.wording import sanitized
from monitor.settings.load import load
from monitor.words import duration
from tests.internals import CUBE, Life, keys
from tests.monitor.engine.test_captures import beside, send, traffic
from tests.monitor.report.reading import HOSTILE, assert_figures, channels, pairs, part, read, text, value
from tests.sites import configuration
from tests.support import until

BLOCK = [0, 100] * 5


@pytest.fixture
def life(site):
    life = Life(site.folder)
    yield life
    life.close()


@pytest.fixture
def boot(site, life):
    def boot(text):
        site.config.write_text(text, encoding="utf-8")
        life.boot(text=text)

    return boot


@pytest.fixture
def report(site):
    def report(*wanted):
        path = site.folder / "report.html"
        page.write(monitored.report_of(load(site.config, secrets=False), site.config, wanted), path)
        return read(path)

    return report


def test_the_munich_bridge(site, shared_data):
    recording = shared_data / "munich_bridge_strain_100Hz.csv"
    channel = f'signal = "DMS_CN"\nunit = "um/m"\nmodulus = 210000\ncurve = "{CUBE}"'
    site.configure(f'type = "replay"\npath = "{recording}"', channel)
    figures = json.loads(site.cli("run", "--json").stdout)["channels"]["g"]
    command.report(site.config, site.folder / "report.html")
    found = read(site.folder / "report.html")
    assert_figures(channels(found)["g"], site.status()["channels"]["g"])
    assert figures["samples"] == 72000
    assert "not running" in text(found)
    with pytest.raises(UsageError, match="lies in the input"):
        command.report(site.config, site.folder / "state" / "report.html")


def test_beside_a_running_monitor(site, report):
    site.configure('type = "simulator"', f"signal = 1\n{keys()}")
    site.start(ready=None)
    until(lambda: site.figure("cycles"), 30)
    before, found = site.figure("samples"), report()
    site.stop()
    assert "Monitorrunning" in text(found)
    assert before <= int(pairs(channels(found)["g"])["Samples counted"].replace(",", "")) <= site.figure("samples")


async def test_voids_resets_and_the_forecast(site, life, boot, report):
    boot(configuration(channel=keys()))
    await life.feed(BLOCK, BLOCK)
    await life.void(11, 9, reason="before the repair")
    await life.ask("reset", reason="a new bracket")
    await life.feed(*[BLOCK] * 70, [0, 900] * 5, BLOCK)
    await life.void(21, 19, reason="a boot on the gauge")
    await life.housekeeper.tidy()
    await life.commit(last=True)
    found, figures = report(), site.saved()["channels"]["g"]
    assert_figures(channels(found)["g"], figures)
    assert figures["damage"] == pytest.approx(71 * 5e-6)
    assert f"90%: {duration(figures['forecast_low_seconds'])} to" in text(found)
    assert pairs(channels(found)["g"])["Forecast end of life"] == figures["forecast_date"][:10]
    for words in "of a replaced part", "left out of the total", "since replaced", "a new part":
        assert words in part(found, "changes")
    for reason in "before the repair", "a new bracket", "a boot on the gauge":
        assert reason in part(found, "events")


async def test_users_text_stays_text(life, boot, report):
    name = json.dumps(HOSTILE, ensure_ascii=False)
    channel = keys(more=f'signal = "g"\ninitial_damage = 0.1\ninitial_damage_reason = {name}')
    alarm = '[alarms."$\\\\frac{$<script>"]\nmetric = "damage"\nabove = 0.5'
    boot(configuration(channel=channel, rest=alarm).replace("channels.g", f"channels.{name}"))
    await life.feed(*[BLOCK] * 70)
    await life.ask("void", HOSTILE, channels=[HOSTILE], start=0, end=life.clock.date - 695)
    found = report()
    section = channels(found)[HOSTILE]
    assert pairs(section)["Initial damage, included"] == f"0.1 ({HOSTILE})"
    assert f"Reason: {HOSTILE}" in part(found, "events")
    assert "$\\frac{$<script>" in [label.text for label in section.iter("text")]


async def test_channels_that_are_removed_new_or_silent(site, life, boot, report):
    boot(configuration(channel=keys()))
    await life.feed(BLOCK)
    boot(renamed := configuration(channel=keys()).replace("channels.g", "channels.h"))
    await life.commit(last=True)
    site.config.write_text(f'{renamed}[channels.new]\nsource = "daq"\n{keys()}')
    found = report()
    assert list(channels(found)) == ["h"]
    for words in "g has a total in the store", "new is configured, but", "nothing counted", "says nothing about":
        assert words in part(found, "summary")
    for name, problem in ("g", "no channel 'g'"), ("new", "nothing has been saved of new"):
        with pytest.raises(UsageError, match=problem):
            report(name)


async def test_the_settings_shown_are_those_of_the_total(site, life, boot, report):
    boot(configuration(channel=keys()))
    await life.feed(BLOCK, BLOCK)
    site.config.write_text(configuration(channel=keys("en1993:71", scale=2)))
    found = report()
    rows = pairs(channels(found)["g"])
    assert_figures(channels(found)["g"], site.saved()["channels"]["g"])
    assert (rows["MPa for each unit read"], rows["All ranges"]) == ("1", "m = 3, C = 1 × 10¹²")
    assert "Name" not in rows
    assert "now differs" in part(found, "summary")


def test_a_rosette_with_a_mean_stress(site, report):
    channel = 'signals = ["a", "b", "c"]\nrosette = 45\npoisson = 0.3\nunit = "um/m"\nmodulus = 210000\n'
    channel += f'curve = "{CUBE}"\nmean_stress = "goodman:rm=510"'
    figures = site.replay(["a,b,c", *["0,0,0", "0,200,400"] * 20], channel)
    found = report()
    assert_figures(channels(found)["g at 90°"], figures)
    assert "missing here" not in text(found)


def test_routine_events_crowd_out_no_decision_and_no_alarm():
    log = [Event(0, "g", "void", ""), Event(1, "g", "alarm", ""), Event(2, "h", "reset", "")]
    log += [Event(time, "g", "health", "") for time in range(3, 103)]
    assert monitored._events(log, ["g"]) == (log[:2] + log[-30:], 70)


def test_keys_in_urls_and_control_characters():
    assert sanitized("https://me:secret@example.org/hook?key=1 \x1b\u202e") == "https://example.org/… \\x1b\\u202e"


def test_the_daemon_loads_nothing_of_a_report():
    script = "import sys, monitor.cli, monitor.daemon, monitor.report.page; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"matplotlib", "jinja2"} & set(modules)


async def test_the_worst_events_and_the_suspects_are_shown(life, boot, report):
    boot(beside("h"))
    life.connect()
    signal = traffic([60, 200, 80, 100, 70])
    signal[[1100, 3100]] += 900, -1500
    send(life, signal, h=traffic([20, 90, 30, 50, 30], seed=1))
    await life.commit()
    (first,), (second,) = life.stored("SELECT id FROM suspects ORDER BY time")
    await life.ask("void", captures=[first], reason=HOSTILE)
    found = report("g")
    worst, suspects = channels(found)["g"].iterfind("div[@class='captures']")
    rows = [[text(cell) for cell in row] for row in worst.iterfind("table/tr")]
    assert [value(row[3]) for row in rows] == pytest.approx([200, 100, 80, 70, 60], rel=0.04)
    assert rows[0][-1] == "alarm peak" and all(row[1] in text(worst.find("figure")) for row in rows[:4])
    rows = [[text(cell) for cell in row] for row in suspects.iterfind("table/tr")]
    assert [row[1] for row in rows] == [second, first] and second in text(suspects.find("figure"))
    assert [row[-1] for row in rows] == ["spike, undecided", f"spike, void ({HOSTILE}), alarm peak"]
    summary = part(found, "summary")
    assert f"the remaining life {duration(life['life_seconds_without_suspects'])}" in summary and second in summary
