"""The main job: a real bridge's strain in, damage and an alarm out."""

import json

import numpy as np
import pytest

from tests.sites import MQTT, send_blocks
from tests.support import until

RECORDING = "munich_bridge_strain_100Hz.csv"


@pytest.mark.parametrize(("way", "case"), [("pty", 0), ("pty", 1), ("mqtt", 0), ("mqtt", 1)])
def test_the_munich_bridge(site, shared_data, influxdb, request, way, case):
    expected = json.loads((shared_data / "expected.json").read_text())[case]["expected"]
    channel = f'unit = "um/m"\nmodulus = 210000\ncurve = "basquin:m=3,c=1e12"\ngate = {0.25 * case}\n'
    rest = (
        f'[alarms.half]\nmetric = "damage"\nabove = {expected["damage"] / 2}\n'
        f'[outputs.influxdb]\nurl = "{influxdb.url}"\ndatabase = "{influxdb.database}"'
    )
    if way == "pty":
        device = request.getfixturevalue("device")
        source = f'type = "serial"\nport = "{device.path}"\nrate = 100'
        site.configure(source, channel + 'signal = "DMS_CN"', rest, monitor="")
        site.start()
        device.send((shared_data / RECORDING).read_bytes())
    else:
        broker = request.getfixturevalue("mosquitto")
        site.configure(MQTT.format(broker.url), channel, rest, monitor="")
        site.start()
        strain = np.loadtxt(shared_data / RECORDING, delimiter=",", skiprows=1, usecols=1)
        send_blocks(broker, strain.reshape(-1, 100))

    def latest():
        rows = influxdb.query("SELECT * FROM fatigue ORDER BY time DESC LIMIT 1")
        return rows and rows[0]["samples"] == expected["samples"] and rows[0]

    point = until(latest, 30)
    assert (point["monitor"], point["channel"]) == ("site", "g")
    for figures in point, site.status()["channels"]["g"]:
        assert {key: figures[key] for key in expected} == pytest.approx(expected, rel=1e-6, abs=0)
        assert figures["life_seconds"] == pytest.approx(720 / expected["damage"], rel=0.01)
    site.stop()
    site.start()
    site.stop()
    assert [(row["alarm"], row["active"]) for row in influxdb.query("SELECT * FROM fatigue_alarm")] == [("half", True)]
    assert influxdb.query("SELECT last(cycles) AS cycles FROM fatigue_matrix GROUP BY *")
