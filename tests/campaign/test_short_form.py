import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.usefixtures("mosquitto", "influxdb")  # skipped where they cannot be had
def test_a_few_kills_change_nothing():
    command = [sys.executable, "-m", "tests.campaign", "--kills", "7", "--seed", "1"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
