"""Which signal of a source's blocks belongs to which channel, and how much time it covers."""

import logging
from dataclasses import dataclass

from drivers.block import Block
from drivers.options import suggest
from drivers.patience import Complaints
from monitor.errors import Mistake
from monitor.gauges import units
from monitor.gauges.spacing import Spacing

log = logging.getLogger(__name__)

LONGEST_PAUSE = 86400.0  # seconds; a longer one between the times of two blocks is a jump of the sender's clock


@dataclass(slots=True)
class Tap:
    """A channel's connection to one signal. It holds on to the first that matches: two gauges taken in turn would
    look like one that swings between them."""

    channel: str
    signal: str | int | None
    unit: str = ""
    origin: str | None = None
    name: str | None = None

    def find(self, block: Block) -> str | None:
        names = list(block.signals)
        if block.keyed and self.name is not None and not isinstance(self.signal, str):
            return self.name if self.name in block.signals else None
        if isinstance(self.signal, int):
            return names[self.signal - 1] if self.signal <= len(names) else None
        wanted = self.channel if self.signal is None else self.signal
        for name in names:
            if wanted in (name, f"{block.origin}/{name}", f"{name} ({block.units.get(name)})"):
                return name
        return names[0] if len(names) == 1 and self.signal in (None, block.origin) else None


class Router:
    """For one source."""

    def __init__(self, source: str, taps: list[Tap], *, live: bool) -> None:
        self._source, self._taps, self.live = source, taps, live
        self._routes: dict[tuple[str, ...], list[tuple[Tap, str]]] = {}
        self._complaints = Complaints(log)

    def route(self, block: Block) -> list[tuple[Tap, str]]:
        """The taps that this block feeds, each with the name of its signal."""
        shape = (block.origin, *block.signals)
        if shape not in self._routes:
            if len(self._routes) > 4 * len(self._taps) + 1000:
                self._routes.clear()
            self._routes[shape] = [(tap, name) for tap in self._taps if (name := self._connect(tap, block))]
        return self._routes[shape]

    def taps_on(self, origin: str) -> list[Tap]:
        return [tap for tap in self._taps if tap.origin == origin]

    def _connect(self, tap: Tap, block: Block) -> str | None:
        name = tap.find(block)
        if name is None:
            self._missing(tap, block)
            return None
        if tap.origin not in (None, block.origin):
            self._complaints.warn(
                "channel %r follows %r and ignores %r, which also matches; say which is meant: signal = %r",
                *(tap.channel, tap.origin, block.origin, name if name == block.origin else f"{block.origin}/{name}"),
            )
            return None
        if tap.unit and (sent := units.canonical(block.units.get(name, ""))) not in (None, tap.unit):
            log.warning("channel %r is read as %s, but its source says %s; check `unit`", tap.channel, tap.unit, sent)
        tap.origin, tap.name = block.origin, name
        return name

    def _missing(self, tap: Tap, block: Block) -> None:
        wanted = tap.channel if tap.signal is None else tap.signal
        mend = f"source {self._source!r} sent no signal {wanted!r}; {suggest(wanted, list(block.signals)[:50])}"
        if not self.live and block.signals:  # its samples can wait for the mend
            raise Mistake(mend, f"channels.{tap.channel}.signal")
        if tap.origin in (None, "") and block.signals and not block.origin and not (block.keyed and tap.name):
            self._complaints.warn("channel %r: %s", tap.channel, mend)


class Pace:
    """The time that a channel's blocks cover: from the rate if there is one, or else from when they come."""

    def __init__(self) -> None:
        self._last: tuple[float | None, float | None] = None, None
        self.spacing = Spacing()

    def seconds(self, block: Block, samples: int, arrived: float | None) -> float:
        if block.rate:
            return samples / block.rate
        (last_sent, last_arrived), self._last = self._last, (block.time, arrived)
        for now, before in (block.time, last_sent), (arrived, last_arrived):
            if now is not None and before is not None and not block.gap and 0 <= now - before <= LONGEST_PAUSE:
                return now - before if self.spacing.admits(now - before) else 0.0
        return 0.0
