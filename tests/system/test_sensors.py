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
