"""Gives the demo a past, counted like any other samples, so that its page has a history and a forecast at once.
In it is a glitch to find."""

import logging
from collections.abc import Mapping

from drivers.arrays import Floats
from drivers.block import Block, length, part
from drivers.sources.simulator.bridge import Bridge
from drivers.sources.simulator.source import DEFAULT_RATE, UNITS
from monitor.daemon.monitor import Monitor
from monitor.daemon.opening import SystemClock

SECONDS = 720.0  # a forecast takes 600
BLOCK = 200  # samples; an event is dated to within a block
GLITCH_CHANNEL, GLITCH_SECONDS = "hanger", 431.5  # from the start of the past
GLITCH = 1400.0, -1100.0, 900.0  # µm/m, as a welder near the cable might cause


class LateClock(SystemClock):
    """Starts in the past. Both of its clocks catch up together, so the date never seems to jump."""

    behind = SECONDS

    def steady(self) -> float:
        return super().steady() - self.behind

    def wall(self) -> float:
        return super().wall() - self.behind


def _with_glitch(strain: Mapping[str, Floats], index: int) -> Mapping[str, Floats]:
    """`index` is that of the first sample."""
    spoilt = strain[GLITCH_CHANNEL].copy()
    for at, reading in enumerate(GLITCH, round(GLITCH_SECONDS * DEFAULT_RATE) - index):
        if 0 <= at < len(spoilt):
            spoilt[at] = reading
    return {**strain, GLITCH_CHANNEL: spoilt}


async def catch_up(monitor: Monitor, clock: LateClock, source: str) -> None:
    bridge, index, end = Bridge(1, DEFAULT_RATE), 0, round(SECONDS * DEFAULT_RATE)
    while index < end:
        page = Block(_with_glitch(bridge.strain_from(index), index), rate=DEFAULT_RATE, units=UNITS)
        block = part(page, 0, min(BLOCK, end - index))
        index += length(block)
        clock.behind = (end - index) / DEFAULT_RATE
        monitor.engine.deliver(source, block)
        monitor.engine.update_health({})
        await monitor.housekeeper.close_periods()
    log = logging.getLogger("monitor")
    log.disabled = True  # old alarms belong in the event log, not on the terminal
    try:
        await monitor.commit()
    finally:
        log.disabled = False
