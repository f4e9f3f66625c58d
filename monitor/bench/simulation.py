"""A real monitor with its store, driven as the daemon drives it, but by the signal's clock and without a pause."""

from collections.abc import Iterable

from drivers.block import Block
from monitor.daemon.monitor import Monitor
from monitor.engine.clock import Clock
from monitor.errors import MonitorError

START = 1.8e9  # seconds since 1970


class SignalClock(Clock):
    """Keeps the signal's time, so that periods close and commits come as often as they do in service."""

    def __init__(self, start: float = START) -> None:
        self.start, self.seconds = start, 0.0
        super().__init__()

    def steady(self) -> float:
        return self.seconds

    def wall(self) -> float:
        return self.start + self.seconds


def deliver(monitor: Monitor, clock: SignalClock, seconds: float, blocks: Iterable[tuple[str, Block]]) -> None:
    """Each source's block, once so many seconds have passed."""
    clock.seconds += seconds
    for source, block in blocks:
        monitor.deliver(source, block)
    monitor.engine.count_waiting()


async def commit(monitor: Monitor) -> None:
    """To the journal or in full, with the housekeeping that follows."""
    await monitor.take_turn()
    if monitor.committer.unsaved:
        folder = monitor.store.folder.parents[1]
        raise MonitorError(f"cannot write in {folder}; free the disk, or give another --folder")
