import signal

import pytest

from tests.sites import IN_MPA, Device
from tests.support import until


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_serial_gauge_that_zeroes_itself_over_a_restart_and_then_falls_silent(site, tmp_path, how):
    device = Device(tmp_path / "tty")
    source = f'type = "serial"\nport = "{device.path}"\nformat = "lines"\nrate = 100'
    site.configure(source, IN_MPA + "\nsilent_after = 0.5")
    for reading in 500, 0:
        site.start()
        until(lambda reading=reading: device.send(b"%d\n" % reading) or site.figure("stress") == reading, 30)
        until(lambda: "silent" in site.figure("health"), 30)
        site.stop(how)
    device.unplug()
    status = site.status()
    assert (status["channels"]["g"]["gaps"], status["channels"]["g"]["health"]) == (1, "stopped, silent, step")
    assert status["channels"]["g"]["coverage"] < 1
    assert [alarm["name"] for alarm in status["alarms"] if alarm["active"]] == ["sensor"]


def test_a_replay_counts_the_readings_that_despiking_held_back(site):
    figures = site.replay([171.0, 171.1, -143.4, 171.4, 170.7], IN_MPA + "\ndespike = true")
    assert (figures["samples"], figures["spikes"]) == (5, 1)
    assert figures["damage_astm"] < 1e-12
