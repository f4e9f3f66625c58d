"""A monitor to test: as a process in a folder of its own."""

import json
import os
import signal
import subprocess
import sys
import tty
from pathlib import Path

from paho.mqtt import publish

from tests import launcher
from tests.support import until

ASTM_EXAMPLE = [-2, 1, -3, 5, -1, 3, -4, 4, -2]
MQTT = 'type = "mqtt"\nurl = "{}"\ntopic = "strain"'
IN_MPA = 'unit = "MPa"\ncurve = "basquin:m=3,c=1e12"'


def configuration(source=None, channel=IN_MPA, rest="", monitor=""):
    """One source `daq`, and one channel `g`."""
    source = source or MQTT.format("mqtt://127.0.0.1:1")
    return (
        f'[monitor]\nname = "site"\n{monitor}\n[sources.daq]\n{source}\n'
        f'[channels.g]\nsource = "daq"\n{channel}\n{rest}\n'
    )


class Site:
    """The command line, as a user runs it."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.config = self.folder / "site.toml"
        self.store = self.folder / "state" / "monitor.db"
        self.process = None

    def configure(self, *arguments, monitor="commit_interval = 0.1\nreport_interval = 0.2", **keywords):
        self.config.write_text(configuration(*arguments, monitor=monitor, **keywords))

    def replay(self, samples, channel=IN_MPA, rest=""):
        """Append samples to a recording, count it to its end, and return the channel's figures."""
        with (self.folder / "record.csv").open("a") as file:
            file.writelines(f"{sample}\n" for sample in samples)
        self.configure('type = "replay"\npath = "record.csv"\nrate = 100', channel, rest)
        return json.loads(self.cli("run", "--json").stdout)["channels"]["g"]

    def command_line(self, command, *arguments):
        return [sys.executable, "-m", "monitor", command, str(self.config), *map(str, arguments)]

    def cli(self, command, *arguments, expect=0):
        done = launcher.run(self.command_line(command, *arguments))
        assert done.returncode == expect, done.stderr
        assert "Traceback" not in done.stderr
        return done

    def status(self):
        return json.loads(self.cli("status", "--json").stdout)

    def saved(self):
        """The status, without the cost of a process."""
        from tests.internals import saved_status

        return saved_status(self.store.parent) if self.store.exists() else {}

    def figure(self, key, channel="g"):
        return self.saved().get("channels", {}).get(channel, {}).get(key)

    def start(self, ready=("subscribed", "is open"), **options):
        with (self.folder / "log").open("w") as log:
            self.process = subprocess.Popen(self.command_line("run"), stdout=subprocess.DEVNULL, stderr=log, **options)
        if ready:
            until(lambda: any(word in self.log() for word in ready) or self.process.poll() is not None, 30)
            assert self.process.poll() is None, self.log()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        code, self.process = self.process.wait(30), None
        assert code == (-how if how == signal.SIGKILL else 0), self.log()
        assert "Traceback" not in self.log()

    def log(self):
        return (self.folder / "log").read_text()

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Device:
    """A pty behind a name that outlives unplugging."""

    def __init__(self, path):
        self.path = Path(path)
        self.plug()

    def plug(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.path.symlink_to(os.ttyname(self._slave))

    def unplug(self):
        self.path.unlink()
        os.close(self._master)
        os.close(self._slave)

    def fileno(self):
        """The device's end, for a program that plays it."""
        return self._master

    def send(self, data):
        while data:
            data = data[os.write(self._master, data) :]


def send_blocks(broker, blocks, first_seq=0, rate=100, boot="b1"):
    messages = [
        {"boot": boot, "seq": seq, "rate": rate, "signals": {"g": [float(sample) for sample in block]}}
        for seq, block in enumerate(blocks, first_seq)
    ]
    packets = [{"topic": "strain", "payload": json.dumps(message), "qos": 1} for message in messages]
    publish.multiple(packets, hostname="127.0.0.1", port=broker.port)
