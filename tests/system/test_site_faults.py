"""What goes wrong with ports, brokers and power, against the real daemon."""

import json
import signal

import numpy as np
import pytest
from paho.mqtt import publish

from monitor import DamageCounter, curve
from tests.sites import MQTT, send_blocks
from tests.support import until


def serial(device):
    return f'type = "serial"\nport = "{device.path}"\nrate = 100'


def lines(samples):
    return "".join(f"{sample}\n" for sample in samples).encode()


def counted(site, samples):
    until(lambda: (site.figure("samples") or 0) >= samples, 30)


def assert_counted(site, samples, gaps):
    unbroken = DamageCounter(curve("basquin:m=3,c=1e12"))
    unbroken.feed(np.array(samples, dtype=float))
    assert (site.figure("samples"), site.figure("gaps")) == (len(samples), gaps)
    assert site.figure("damage") == pytest.approx(unbroken.damage, rel=1e-12, abs=0)


def test_serial_through_sigterm_kill_and_unplugging(site, device):
    load = np.random.default_rng(0).integers(-99, 99, 3000).tolist()
    site.configure(serial(device))
    site.start()
    device.send(lines(load[:2000]))
    site.stop()
    assert_counted(site, load[:2000], gaps=0)

    site.start()
    device.send(lines(load[2000:2500]))
    counted(site, 2500)
    site.stop(signal.SIGKILL)
    assert_counted(site, load[:2500], gaps=1)

    device.send(lines([5000, -5000]))  # nobody is listening
    site.start()
    device.send(lines(load[2500:2800]) + b"-12")
    counted(site, 2800)
    assert_counted(site, load[:2800], gaps=2)

    device.unplug()
    until(lambda: "trying again" in site.log())
    device.plug()
    until(lambda: site.log().count("is open") == 2)
    device.send(lines(load[2800:]))
    site.stop()
    assert_counted(site, load, gaps=3)


def test_a_column_that_has_shifted_is_never_load(site, device):
    site.configure(serial(device), 'signal = 1\nunit = "MPa"\ncurve = "basquin:m=3,c=1e12"')
    site.start()
    device.send(b"g,t\n0,20\n10,20\n")
    site.stop()
    site.start()
    device.send(b"9000,5,20\n" * 30 + b"millis,g,t\n9001,30,20\n")
    site.stop()
    assert "columns = 3" in site.log()
    assert_counted(site, [0, 10, 30], gaps=1)


def test_mqtt_through_repeats_retained_messages_and_restarts(site, mosquitto):
    old = json.dumps({"signals": {"g": 999}})
    publish.single("strain", old, qos=1, retain=True, hostname="127.0.0.1", port=mosquitto.port)
    site.configure(MQTT.format(mosquitto.url))
    site.start()
    for seq, block in (1, [0]), (2, [10, 20]), (2, [10, 20]):
        send_blocks(mosquitto, [block], seq)
    site.stop(signal.SIGKILL)
    send_blocks(mosquitto, [[30]], 3)
    site.start()
    counted(site, 4)
    assert_counted(site, [0, 10, 20, 30], gaps=0)

    mosquitto.stop(kill=True)
    mosquitto.start()
    until(lambda: site.log().count("subscribed") == 2)
    send_blocks(mosquitto, [[5]], 4)
    counted(site, 5)
    assert site.figure("gaps") == 0  # the session was lost, but seq shows that no message was
    send_blocks(mosquitto, [[40]], 6)
    counted(site, 6)
    assert site.figure("gaps") == 1
    send_blocks(mosquitto, [[-5]], 0, boot="b2")
    counted(site, 7)
    site.stop()
    assert_counted(site, [0, 10, 20, 30, 5, 40, -5], gaps=2)


def test_mqtt_without_seq_has_a_gap_for_a_lost_session_and_for_a_qos_0_absence(site, mosquitto):
    def send(value, qos, total):
        publish.single("strain", value, qos=qos, hostname="127.0.0.1", port=mosquitto.port)
        counted(site, total)

    site.configure(MQTT.format(mosquitto.url) + '\nformat = "number"')
    site.start()
    send(1, qos=1, total=1)
    mosquitto.stop(kill=True)
    mosquitto.start()
    until(lambda: site.log().count("subscribed") == 2)
    send(9, qos=1, total=2)
    site.stop()
    assert site.figure("gaps") == 1
    site.start()
    send(3, qos=0, total=3)
    site.stop()
    assert_counted(site, [1, 9, 3], gaps=2)


def test_a_replay_resumes_exactly_after_a_kill(site):
    load = np.random.default_rng(1).integers(-99, 99, 20_000).tolist()
    (site.folder / "record.csv").write_bytes(lines(load))
    site.configure('type = "replay"\npath = "record.csv"\nrate = 100\nspeed = 3')
    site.start(ready=None)
    counted(site, 1)
    site.stop(signal.SIGKILL)
    assert site.figure("samples") < len(load)
    site.replay([])
    assert_counted(site, load, gaps=0)
