"""Changing a running monitor, while a serial device, which keeps nothing, goes on sending."""

import asyncio
import json
import signal
import socket
import threading
import time
import urllib.request
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from monitor import DamageCounter, curve
from monitor.cli.setup import check
from monitor.daemon import client
from monitor.daemon.commands import CarryOn, Reassess, Reload, Reset
from monitor.daemon.daemon import Daemon
from monitor.daemon.opening import open_monitor
from monitor.errors import MonitorError, UsageError
from monitor.settings.load import load
from tests.internals import query
from tests.servers import free_port
from tests.sites import IN_MPA, MQTT, send_blocks
from tests.support import until

CURVE, WEAKER = "basquin:m=3,c=1e12", "basquin:m=3,c=1e11"
LOAD = (40 * np.sin(np.arange(400_000) / 9) + 25 * np.sin(np.arange(400_000) / 61)).round(2)
HOT = '[alarms.hot]\nmetric = "stress"\nabove = {}\n'


def damage_of(samples, spec=CURVE):
    counter = DamageCounter(curve(spec))
    counter.feed(samples)
    return counter.damage


def channel(name, spec=CURVE, source="daq", signal=1):
    return f'[channels.{name}]\nsource = "{source}"\nsignal = {signal}\nunit = "MPa"\ncurve = "{spec}"\n'


class Rig:
    """A monitor whose channel `g` is never changed."""

    def __init__(self, site, device):
        self.site, self.device, self.sent = site, device, 0

    def write(self, rest=""):
        self.site.configure(f'type = "serial"\nport = "{self.device.path}"\nrate = 100', f"signal = 1\n{IN_MPA}", rest)

    def ask(self, command=None, rest=None):
        if rest is not None:
            self.write(rest)
        return "\n".join(client.submit(load(self.site.config), command or Reload()))

    def alarms(self):
        return {each["name"] for each in self.site.saved()["alarms"] if each["active"]}

    @contextmanager
    def running(self, rest=""):
        self.write(rest)
        self.site.start()
        self.device.send(b"\n")
        done = threading.Event()

        def send():
            while not done.wait(0.005):
                self.device.send(b"".join(b"%.2f,%.2f\n" % (x, x) for x in LOAD[self.sent : self.sent + 10]))
                self.sent += 10

        (sender := threading.Thread(target=send)).start()
        try:
            until(lambda: self.site.figure("cycles"))
            yield
        finally:
            done.set()
            sender.join()
        until(lambda: self.site.figure("samples") == self.sent)
        self.site.stop()
        assert self.site.figure("gaps") == 0
        assert self.site.figure("damage") == pytest.approx(damage_of(LOAD[: self.sent]), rel=1e-12)


@pytest.fixture
def rig(site, device):
    return Rig(site, device)


def test_everything_can_be_added_changed_and_removed_and_no_sample_is_lost(rig, site, mosquitto):
    port = free_port()
    more = (
        f"[sources.radio]\n{MQTT.format(mosquitto.url)}\n{channel('far', source='radio')}{channel('h', signal=2)}"
        f'[outputs.mqtt]\nurl = "{mosquitto.url}"\n[web]\nlisten = "127.0.0.1:{port}"\n'
    )

    def page(path):
        with urllib.request.urlopen(f"http://127.0.0.1:{port}{path}") as reply:
            return json.load(reply)

    with rig.running(HOT.format(500)):
        rig.write(HOT.format(10) + more)
        until(lambda: site.saved()["configuration"]["differs"])
        assert "differs from the configuration in force" in site.cli("status").stdout
        assert site.cli("reload").stdout.splitlines() == [
            "Reloaded: [web] added",
            "Reloaded: sources added: radio",
            "Reloaded: channels added: far, h",
            "Reloaded: alarms changed: hot",
            "Reloaded: outputs added: mqtt",
        ]
        assert not site.saved()["configuration"]["differs"]
        until(lambda: "hot" in rig.alarms() and site.figure("cycles", "h") and "subscribed" in site.log())
        send_blocks(mosquitto, [LOAD[:100]])
        until(lambda: site.figure("samples", "far") == 100)
        assert page("/api/status")["outputs"]["mqtt"]["error"] is None

        assert "nothing was changed" in rig.ask(rest=f"# a comment\n{HOT.format(10)}{more}")
        more = more.replace('topic = "strain"', 'topic = "strain"\nrate = 100') + "read_only = true\n"
        shown = len(page("/api/trace?channel=g")["seconds"])
        assert "sources changed: radio" in rig.ask(rest=more)
        send_blocks(mosquitto, [LOAD[100:200]], first_seq=1)
        until(lambda: site.figure("samples", "far") == 200)
        assert page("/api/about")["read_only"]
        assert len(page("/api/trace?channel=g")["seconds"]) >= shown
        assert "hot" not in rig.alarms()

        assert "channels removed: far, h" in rig.ask(rest="")
        assert [*site.saved()["channels"], *site.saved()["sources"], *site.saved()["outputs"]] == ["g", "daq"]
        with pytest.raises(OSError, match="refused"):
            page("/api/status")
        rig.ask(rest=more)
        assert site.figure("damage", "far") == pytest.approx(damage_of(LOAD[:200]))
    assert len(query(site.store.parent, "SELECT * FROM events WHERE kind = 'reload'")) == 4


def test_a_bad_file_changes_nothing_and_says_why(rig, site, mosquitto):
    (site.folder / "record.csv").write_text("a,b\n1,2\n3,4\n")
    replay = '[sources.old]\ntype = "replay"\nrate = 10\npath = "{}"\n' + channel("r", source="old", signal='"c"')
    with rig.running(channel("h", signal=2)):
        for rest, why in {
            channel("h", WEAKER, signal=2): "carry-on",
            channel("h", signal=1): "another zero",
            replay.format("none.csv"): "none.csv",
            replay.format("record.csv"): "no signal 'c'",
            f'[web]\nlisten = "127.0.0.1:{mosquitto.port}"': "another program has that port",
        }.items():
            with pytest.raises(UsageError, match=why):
                rig.ask(rest=HOT.format(10) + rest)
        weaker, port = channel("h", WEAKER, signal=2), free_port()
        with pytest.raises(UsageError, match="no signal 'c'"):
            rig.ask(CarryOn(reason="corrosion"), weaker + replay.format("record.csv"))
        with pytest.raises(UsageError, match="say why"):
            rig.ask(CarryOn(reason=""), f'{weaker}[web]\nlisten = "127.0.0.1:{port}"')
        socket.create_server(("127.0.0.1", port)).close()  # the refusal has given the port back
        site.config.write_text(site.config.read_text().replace('"site"', '"other"'))
        with pytest.raises(UsageError, match="restart the monitor"):
            rig.ask()
        (other := site.folder / "other.toml").write_text(
            site.config.read_text() + "# a copy\n" + HOT.format(1).replace("hot", "x")
        )
        with pytest.raises(UsageError, match=r"runs on .*site\.toml"):
            client.submit(load(other), Reload())
        site.config.write_text("[monitor")
        assert "not valid TOML" in site.cli("reload", expect=2).stderr
        assert not rig.alarms()
        assert site.saved()["configuration"]["differs"]
    assert site.figure("samples", "h") == rig.sent
    rig.write()
    with pytest.raises(UsageError, match="no monitor is running"):
        rig.ask()


def test_changed_settings_are_decided_while_it_runs(rig, site):
    def channels(spec, more=""):
        return "".join(channel(name, spec, signal=2) + more for name in ("again", "onward", "new"))

    with rig.running(channels(CURVE)):
        rig.write(channels(WEAKER, 'initial_damage = 0.5\ninitial_damage_reason = "old"\n'))
        assert "would go from" in rig.ask(Reassess(reason="try", dry_run=True))
        rig.write(channels(WEAKER))
        with pytest.raises(UsageError, match="say why"):
            rig.ask(CarryOn(reason=""))
        assert "reassessed with" in rig.ask(Reassess(["again"], reason="a wrong class"))
        assert "carried on with" in rig.ask(CarryOn(["onward"], reason="corrosion"))
        assert site.saved()["configuration"]["differs"]
        assert "new part" in rig.ask(Reset(["new"], reason="replaced"))
        assert "nothing was changed" in rig.ask()
        time.sleep(0.2)
    weak = damage_of(LOAD[: rig.sent], WEAKER)
    assert site.figure("damage", "again") == pytest.approx(weak, rel=1e-9)
    assert weak / 10 < site.figure("damage", "onward") < weak
    assert (
        site.figure("samples", "again") == site.figure("samples", "onward") == rig.sent > site.figure("samples", "new")
    )
    site.cli("check")


def test_kills_during_reloads_lose_and_double_nothing(site, mosquitto):
    blocks = LOAD[:6000].reshape(4, 150, 10)
    site.configure(MQTT.format(mosquitto.url))
    for turn, delay in enumerate([0.0, 0.12, 0.15, 0.2]):
        site.start()
        site.configure(MQTT.format(mosquitto.url), rest=HOT.format(100 + turn) + channel(f"c{turn}"))
        asking = threading.Thread(target=_reload_if_running, args=[site])
        asking.start()
        for at in range(0, 150, 10):
            send_blocks(mosquitto, blocks[turn, at : at + 10], first_seq=150 * turn + at)
            if at / 150 * 0.2 >= delay and site.process:
                site.stop(signal.SIGKILL)
        if site.process:
            site.stop(signal.SIGKILL)
        asking.join()
    site.start()
    until(lambda: site.figure("samples") == 6000)
    site.stop()
    assert site.figure("damage") == pytest.approx(damage_of(LOAD[:6000]), rel=1e-12)


def test_a_reload_that_cannot_resume_stops_the_monitor_and_does_not_hold_samples_for_ever(rig, site, monkeypatch):
    def refuse(*_):
        raise UsageError("it cannot be connected")

    async def reload(monitor):
        await monitor.submit(Reload())

    rig.write()
    with open_monitor(load(site.config), file=site.config) as monitor:
        rig.write(HOT.format(10))
        monkeypatch.setattr("monitor.daemon.reloading.connect", refuse)
        with pytest.raises(MonitorError, match="the reload failed: it cannot be connected"):
            asyncio.run(Daemon(monitor, [reload]).run())


def _reload_if_running(site):
    with suppress(UsageError):
        client.submit(load(site.config), Reload())


def test_check_says_what_run_would_refuse(site, mosquitto):
    site.replay(LOAD[:50])
    valid = site.config.read_text()
    for text, why in {
        valid.replace(CURVE, WEAKER): "carry-on",
        valid.replace("record.csv", "none.csv"): "none.csv",
        valid + f'[web]\nlisten = "127.0.0.1:{mosquitto.port}"': "another program has that port",
        valid.replace("[monitor]", '[monitor]\nstate_dir = "record.csv/state"'): "not a folder",
        valid.replace("[monitor]", '[monitor]\nstate_dir = "new"') + "signal = 3": "no signal 3",
    }.items():
        site.config.write_text(text)
        with pytest.raises(UsageError, match=why):
            check(site.config)
    assert not (site.folder / "new").exists()
