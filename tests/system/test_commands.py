import json
import subprocess
import sys

import pytest

from tests.servers import free_port
from tests.sites import ASTM_EXAMPLE, IN_MPA, MQTT, send_blocks
from tests.support import until

ALARM = '[alarms.worn]\nmetric = "damage"\nabove = 1e-10'


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)


def test_demo_shows_damage_and_an_alarm():
    done = python("-m", "monitor", "demo", "--duration", "3", "--json")
    status = json.loads(done.stdout)
    assert status["channels"]["girder"]["damage"] > 0
    assert status["alarms"]
    assert "raised" in done.stderr


def test_init_writes_a_configuration_that_runs_and_never_overwrites(site):
    site.cli("init")
    assert "already exists" in site.cli("init", expect=2).stderr
    site.config.write_text(site.config.read_text().replace(":8350", f":{free_port()}"))  # a demo may have that one
    assert "1 um/m = 0.21 MPa" in site.cli("check").stdout
    assert "no store" in site.cli("status", expect=2).stderr
    site.start(ready=["counting began"])
    until(lambda: site.figure("samples", "girder"))
    assert "running" in site.cli("status").stdout
    site.stop()


def test_a_run_carries_on_where_the_last_one_ended(site):
    site.replay(ASTM_EXAMPLE[:4])
    site.replay(ASTM_EXAMPLE[4:])
    figures = site.replay([])
    assert (figures["samples"], figures["cycles"]) == (9, 4)
    assert [figures[key] * 1e12 for key in ("damage", "damage_astm", "damage_closed")] == pytest.approx(
        [1115, 1094, 64]
    )


def test_a_replay_with_the_wrong_signal_keeps_its_samples_until_that_is_fixed(site):
    (site.folder / "record.csv").write_text("left,right\n0,0\n1,100\n")
    source = 'type = "replay"\npath = "record.csv"'
    site.configure(source, IN_MPA + '\nsignal = "rigth"')
    assert "did you mean 'right'" in site.cli("run", expect=2).stderr
    site.configure(source, IN_MPA + '\nsignal = "right"')
    site.cli("run")
    assert site.figure("damage") == pytest.approx(1e-6)


@pytest.mark.parametrize("running", [True, False])
def test_ack(site, mosquitto, running):
    site.configure(MQTT.format(mosquitto.url), rest=ALARM)
    site.start()
    send_blocks(mosquitto, [ASTM_EXAMPLE])
    until(lambda: site.saved().get("alarms"))
    if not running:
        site.stop()
    assert "did you mean 'worn'" in site.cli("ack", "wron", expect=2).stderr
    assert site.cli("ack", "worn").stdout == "worn on g acknowledged\n"
    status = site.status()
    assert status["running"] == running
    assert [(alarm["active"], alarm["acknowledged"]) for alarm in status["alarms"]] == [(True, True)]


def test_a_name_cannot_steer_the_terminal(site):
    site.replay([0, 100], rest='[alarms."[bold]\\u001b[2J"]\nmetric = "damage"\nabove = 0')
    shown = site.cli("status").stdout
    assert r"[bold]\x1b[2J" in shown
    assert "\x1b" not in shown


def test_help_imports_nothing_heavy():
    imported = python("-X", "importtime", "-m", "monitor", "--help").stderr
    assert "typer" in imported
    assert not [name for name in ("numpy", "pydantic", "aiohttp", "asyncio") if f" {name}\n" in imported]
