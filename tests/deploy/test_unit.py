import subprocess
import sys
from pathlib import Path

import pytest

UNIT = Path(__file__).resolve().parents[2] / "deploy/systemd/fatigue-monitor.service"


@pytest.fixture
def verify(tool, tmp_path):
    program, environment = tool("systemd-analyze", "systemd")

    def run(text):
        unit = tmp_path / UNIT.name
        unit.write_text(text.replace("/opt/fatigue-monitor/current/bin/fatigue-monitor", sys.executable))
        command = [program, "verify", "--recursive-errors=no", unit]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    return run


def test_systemd_accepts_the_unit(verify):
    done = verify(UNIT.read_text())
    assert done.returncode == 0, done.stderr
    assert UNIT.name not in done.stderr


def test_it_would_not_accept_a_typo(verify):
    assert verify(UNIT.read_text().replace("WatchdogSec", "WatchdogSecs")).returncode != 0


def test_the_unit_is_hardened(tool):
    program, environment = tool("systemd-analyze", "systemd")
    command = [program, "security", "--offline=true", "--threshold=25", UNIT]  # an exposure of 2.5 out of 10
    subprocess.run(command, env=environment, check=True)


def test_no_setting_shuts_out_serial_ports():
    keys = {line.partition("=")[0] for line in UNIT.read_text().splitlines()}
    assert not keys & {"PrivateDevices", "PrivateUsers", "DevicePolicy", "DeviceAllow", "ProtectClock"}
