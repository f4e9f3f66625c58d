import contextlib
import json
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.block import Block
from monitor.cli.probe import _lines, probe
from monitor.engine.routing import ChannelInputs
from monitor.probe import listening, ports
from monitor.probe.findings import findings
from monitor.settings.live_channel import LiveChannelSettings
from tests.sites import IN_MPA, MQTT, send_blocks
from tests.support import until

HISS = np.random.default_rng(0).normal(0, 2, 1000)


@contextlib.contextmanager
def probing(site, *arguments, ready):
    command = [sys.executable, "-m", "monitor", "probe", "--duration", "60", *map(str, arguments)]
    log = site.folder / "probe.log"
    with log.open("w") as errors, subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors) as process:
        try:
            until(lambda: ready in log.read_text(), 30)
            yield process, log
        finally:
            process.kill()


def end(process):
    process.send_signal(signal.SIGINT)
    return process.communicate(timeout=30)[0].decode()


def test_beside_a_running_monitor_on_mqtt(site, mosquitto):
    source = MQTT.format(mosquitto.url) + '\nclient_id = "fixed"'
    lost = f'[channels.lost]\nsource = "daq"\nsignal = "x"\n{IN_MPA}'
    lost += f'\n[channels.twice]\nsource = "daq"\nsignals = ["g"]\nweights = [-2]\n{IN_MPA}'
    site.configure(source, 'unit = "um/m"\nmodulus = 200000\ncurve = "en1993:71"', lost)
    site.start()
    with probing(site, site.config, "--json", ready="subscribed") as (process, log):
        send_blocks(mosquitto, np.split(HISS, 10))
        send_blocks(mosquitto, [[1]], first_seq=-1)
        until(lambda: "refused" in log.read_text())
        found = json.loads(end(process))
    until(lambda: site.figure("samples") == 1000)
    assert site.log().count("subscribed") == 1
    assert (found["signals"]["g"]["samples"], found["signals"]["g"]["stated_rate"]) == (1000, 100)
    assert found["channels"]["g"]["suggested_gate"] == pytest.approx(10 * 2 * 0.2, rel=0.15)
    assert found["channels"]["twice"]["noise"] == pytest.approx(2 * 2, rel=0.15)
    assert (found["unheard_channels"], found["malformed"]) == (["lost"], 1)
    assert "seq must be" in found["warnings"][0]
    mosquitto.stop()
    sessions = (mosquitto.folder / "mosquitto.db").read_bytes()
    assert b"fixed" in sessions
    assert b"fatigue-probe" not in sessions


def test_a_running_monitor_keeps_its_port(site, device):
    site.configure(f'type = "serial"\nport = "{device.path}"')
    site.start()
    assert "a monitor is running" in site.cli("probe", expect=2).stderr
    with probing(site, "--port", device.path, ready="another program has the port") as (process, _):
        device.send(b"1\n2\n3\n4\n")
        until(lambda: site.figure("samples") == 4)
        end(process)
        assert process.returncode == 1


def test_a_port_without_channels(site, device):
    site.config.write_text(f'[monitor]\nname = "x"\n[sources.daq]\ntype = "serial"\nport = "{device.path}"')
    with probing(site, site.config, ready="is open") as (process, log):
        device.send(b"".join(b"left:%.2f\n" % value for value in HISS) + b"1,2,3,4\n")
        until(lambda: "refused" in log.read_text())
        shown = end(process)
    assert shown.splitlines()[1].split()[:3] == ["left", "-", "1000"]
    assert "1,2,3,4" in shown
    assert not site.store.parent.exists()


@pytest.mark.parametrize(("stamps", "rate"), [([None] * 3, 50), ([0.25, 0.75, 1.25], 200), ([7.0, 7.0, 8.0], 50)])
def test_the_rate_is_measured(monkeypatch, stamps, rate):
    monkeypatch.setattr(listening, "time", SimpleNamespace(monotonic=iter([0, 2, 4]).__next__))
    observation = listening.Observation("daq", SimpleNamespace(live=True), [])
    for stamp in stamps:
        observation.deliver(Block({"g": HISS[:100]}, rate=10, time=stamp))
    assert findings(observation, {})["signals"]["g"]["rate"] == rate


@pytest.mark.parametrize("keys", [{}, {"lowpass": 10}])
def test_each_gauge_of_a_rosette_is_judged_about_its_own_zero(keys):
    zeros = {"a": 0, "b": 50_000, "c": -50_000}
    rosette = {"signals": list(zeros), "zero": list(zeros.values()), "rosette": 45, "poisson": 0.3}
    channel = LiveChannelSettings(source="daq", unit="um/m", modulus=200_000, curve="en1993:71", **rosette, **keys)
    observation = listening.Observation("daq", SimpleNamespace(live=True), [ChannelInputs.of("node", channel)])
    signals = {name: zero + HISS for name, zero in zeros.items()}
    signals["b"][7] = 0
    observation.deliver(Block(signals, rate=100))
    found = findings(observation, {"node": channel})["channels"]["node"]
    assert found["rejected"] == 1
    assert found["noise"] == pytest.approx(2 * 0.2 / (1 - 0.3), rel=0.15)


def test_a_channel_is_shown_with_its_description():
    keys = {"source": "daq", "unit": "MPa", "curve": "en1993:71"}
    channels = {name: LiveChannelSettings(**keys, description=f"Span {name}") for name in "ab"}
    inputs = [ChannelInputs.of(*each) for each in channels.items()]
    observation = listening.Observation("daq", SimpleNamespace(live=True), inputs)
    observation.deliver(Block({"a": HISS, "other": HISS}, rate=100))
    text = "\n".join(_lines(findings(observation, channels)))
    assert "\na (Span a)  " in text
    assert "channel b (Span b): its signal never came" in text


def test_the_list_of_ports(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(ports, "comports", list)
    probe()
    assert "No serial port was found" in capsys.readouterr().out
    (tmp_path / "usb-Uno").symlink_to("/dev/ttyNONE0")
    uno = SimpleNamespace(device="/dev/ttyNONE0", vid=0x2341, pid=0x43, serial_number="75", description="Uno")
    monkeypatch.setattr(ports, "comports", lambda: [uno])
    monkeypatch.setattr(ports, "BY_ID", tmp_path)
    probe()
    shown = capsys.readouterr().out
    assert all(part in shown for part in ("USB 2341:0043", f'port = "{tmp_path}/usb-Uno"', "no permission"))
