import json
import os
import signal
import subprocess
import time

import pytest

from monitor.cli.service import moment
from monitor.errors import UsageError
from monitor.storage.database import open_database
from monitor.storage.files import locked
from tests.sites import IN_MPA, MQTT, send_blocks
from tests.support import until


def test_a_changed_curve_stops_the_start_until_it_is_reassessed(site):
    site.replay([0, 100, 0, 100])
    site.config.write_text(site.config.read_text().replace("c=1e12", "c=1e11"))
    assert "channels.g changed: curve from" in site.cli("run", expect=2).stderr
    assert "damage was 2e-06 and is 2e-05" in site.cli("reassess", "--reason", "a worse\x1b[2J weld").stdout
    assert site.replay([0, 100], IN_MPA.replace("c=1e12", "c=1e11"))["damage"] == pytest.approx(3e-5)
    assert [event["kind"] for event in json.loads(site.cli("events", "--json").stdout)] == ["start", "reassess"]
    printed = site.cli("events", "--channel", "g", "--since", "1 h ago").stdout
    assert "Reason: a worse" in printed
    assert "\x1b" not in printed


def test_a_running_monitor_takes_a_void_and_a_reset(site, mosquitto):
    site.configure(MQTT.format(f"mqtt://127.0.0.1:{mosquitto.port}"))
    site.start()
    send_blocks(mosquitto, [[0, 100]])
    until(lambda: site.figure("samples") == 2)
    site.cli("void", "--channel", "g", "--from", "5 min ago", "--reason", "wiring")
    assert site.figure("damage") == 0
    site.cli("void", "--undo", 1, "--reason", "it was real")
    assert site.figure("damage") == pytest.approx(1e-6)
    assert "nothing was changed" in site.cli("reassess", "--reason", "why not").stdout
    site.cli("reset", "--channel", "g", "--reason", "new part")
    send_blocks(mosquitto, [[200, 210]], first_seq=1)
    until(lambda: site.figure("samples") == 2)
    assert site.figure("damage") == pytest.approx(1e-9)
    site.stop()


def test_a_time_without_a_zone_is_taken_only_where_it_has_one_meaning(monkeypatch):
    try:
        for zone in "UTC0", "CET-1":
            monkeypatch.setenv("TZ", zone)
            time.tzset()
            assert moment("2027-01-15T09:00+01:00", "--to") == moment("1800000000", "--to") == 1_800_000_000
            if zone == "UTC0":
                assert moment("2027-01-15 08:00", "--to") == 1_800_000_000
        with pytest.raises(UsageError, match=r"write 2027-01-15T08:00:00\+01:00 or end it in Z"):
            moment("2027-01-15 08:00", "--to")
        with pytest.raises(UsageError, match="--to: 'noon' is not a time"):
            moment("noon", "--to")
    finally:
        monkeypatch.undo()
        time.tzset()


@pytest.mark.parametrize("text", ["9000 y ago", "0001-01-01T00:00+05:00", "9999-12-31T23:00-05:00", "1798000000000"])
def test_a_time_off_the_calendar_is_refused(text):
    with pytest.raises(UsageError, match="is not a time"):
        moment(text, "--from")


def test_a_time_ago_is_refused_while_the_clock_is_unset(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 5000.0)
    with pytest.raises(UsageError, match="--from: this computer's clock is not set"):
        moment("10 min ago", "--from")
    assert moment("2027-01-15T08:00Z", "--from") == 1_800_000_000


def test_a_reason_that_is_not_utf_8_is_logged_with_escapes(site):
    site.replay([0, 100])
    site.cli("reset", "--channel", "g", "--reason", "Br\udcfccke, Träger")
    assert "Reason: Br\\xfccke, Träger" in site.cli("events").stdout


@pytest.mark.parametrize("abandoned", [True, False])
def test_a_command_from_before_a_start_is_carried_out_only_if_it_is_still_waiting(site, abandoned):
    def unanswered():
        with open_database(site.store.parent) as database:
            return database.requests()

    site.replay([0, 100])
    site.configure('type = "serial"\nport = "loop://"')
    site.cli("carry-on", "--reason", "another source")
    line = site.command_line("reset", "--channel", "g", "--reason", "new part")
    with subprocess.Popen(line, stdout=subprocess.DEVNULL) as asker:
        try:
            with locked(site.store.parent):  # a daemon that dies before it answers
                until(unanswered, 30)
                with open_database(site.store.parent, write=True) as database:
                    database.sql.execute("BEGIN IMMEDIATE")  # so that it is not stopped with the write lock
                    asker.send_signal(signal.SIGSTOP)
                    os.waitpid(asker.pid, os.WUNTRACED)
            if abandoned:
                asker.kill()
            site.start()
            until(lambda: not unanswered(), 30)
            asker.send_signal(signal.SIGCONT)
            assert asker.wait(30) == (-signal.SIGKILL if abandoned else 0)
        finally:
            asker.kill()
    site.stop()
    kinds = [event["kind"] for event in json.loads(site.cli("events", "--json").stdout)]
    assert (kinds.count("reset"), site.figure("damage")) == ((0, pytest.approx(1e-6)) if abandoned else (1, 0))
