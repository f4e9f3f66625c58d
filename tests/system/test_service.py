import json
import time

import pytest

from monitor.cli.service import moment
from monitor.errors import Mistake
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
    assert "stop it first" in site.cli("reassess", "--reason", "why not", expect=2).stderr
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
        with pytest.raises(Mistake, match=r"write 2027-01-15T08:00:00\+01:00 or end it in Z"):
            moment("2027-01-15 08:00", "--to")
        with pytest.raises(Mistake, match="--to: 'noon' is not a time"):
            moment("noon", "--to")
    finally:
        monkeypatch.undo()
        time.tzset()
