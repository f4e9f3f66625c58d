"""The daemon on text lines of four columns, through a pty, with its store on disk. Linux only.

Four channels count made-up strain, printed with two decimals as an Arduino would. The lines are sent at the target's
pace. The figure is the lines for each second of processor time that the daemon takes, in all its threads and in user
and kernel mode, from the first line until the last is in the store. None may be lost, and the damage must be that of a
plain counter.
"""

import time
from tempfile import TemporaryDirectory

from benchmarks.targets.row import Row
from benchmarks.targets.strain import CURVE, MODULUS, damage_of, strain
from tests.sites import Device, Site
from tests.support import until

TARGET = 200_000  # lines a second
SECONDS = 15  # more than a period of the history
BURST = 200  # lines: a millisecond's, as USB brings them
CHANNELS = "abcd"


def configuration(port):
    text = f'[monitor]\nname = "bench"\n[sources.daq]\ntype = "serial"\nport = "{port}"\nrate = {TARGET}\n'
    gauge = f'source = "daq"\nunit = "um/m"\nmodulus = {MODULUS}\ncurve = "{CURVE}"\n'
    return text + "".join(f"[channels.{name}]\nsignal = {at}\n{gauge}" for at, name in enumerate(CHANNELS, 1))


def lines_a_second(line="%.2f,%.2f,%.2f,%.2f\r\n"):
    """None if the daemon fell so far behind that it dropped some."""
    columns = [strain(TARGET, seed) for seed in range(len(CHANNELS))]  # one second's, sent again and again
    lines = [line % row for row in zip(*(column.tolist() for column in columns), strict=True)]
    bursts = ["".join(lines[at : at + BURST]).encode() for at in range(0, TARGET, BURST)] * SECONDS
    with TemporaryDirectory(dir="/var/tmp") as folder:  # /tmp may be in memory
        site = Site(folder)
        device = Device(site.folder / "port")
        site.config.write_text(configuration(device.path))
        try:
            site.start()
            clock = ~site.process.pid << 3 | 2  # what clock_getcpuclockid gives
            began, before = time.monotonic(), time.clock_gettime(clock)
            for index, burst in enumerate(bursts):
                time.sleep(max(0, began + index * BURST / TARGET - time.monotonic()))
                device.send(burst)
            until(
                lambda: site.figure("samples", CHANNELS[-1]) == TARGET * SECONDS or site.figure("dropped", CHANNELS[-1])
            )
            spent = time.clock_gettime(clock) - before
            site.stop()
        finally:
            site.close()
            device.unplug()
        counted = site.saved()["channels"]
    if counted[CHANNELS[-1]]["dropped"]:
        return None
    for name, column in zip(CHANNELS, columns, strict=True):
        figures = [counted[name][key] for key in ("samples", "gaps", "damage")]
        assert figures == [TARGET * SECONDS, 0, damage_of([column] * SECONDS)], figures
    return TARGET * SECONDS / spent


def rows():
    what, target = "The daemon, serial text lines, 4 columns", f"{TARGET:,} lines a second"
    if speed := lines_a_second():
        yield Row(what, f"{round(speed, -3):,.0f} lines a second", "one core", speed / TARGET, target, speed >= TARGET)
    else:
        yield Row(what, "lines were dropped", "one core", None, target, False)
