"""Configured channels, fed from one recording: a monitor's routing and counting, without its clock, alarms or store."""

from collections.abc import Mapping
from typing import Any

from drivers.block import Block
from monitor.channel import Channel
from monitor.routing import Router, taps_of
from monitor.settings.watch import WatchSettings


class Rig:
    def __init__(self, channels: Mapping[str, WatchSettings]) -> None:
        self.planes = {
            name: {angle: Channel(plane) for angle, plane in settings.planes().items()}
            for name, settings in channels.items()
        }
        """By name, then by angle. A channel that is no rosette has only the angle 0."""
        self._rosettes = {name for name, settings in channels.items() if settings.rosette}
        taps = [tap for name, settings in channels.items() for tap in taps_of(name, settings)]
        self._router = Router("recording", taps, live=False)

    def feed(self, block: Block) -> None:
        """A signal that is given by position is the one at that position in the block."""
        for tap in self._router.taps_on(block.origin) if block.gap else ():
            for channel in self.planes[tap.channel].values():
                channel.gap()
        for tap, readings in self._router.readings(block):
            for channel in self.planes[tap.channel].values():
                if tap.is_thermometer:
                    channel.hear_temperature(readings)
                else:
                    channel.feed(readings, len(readings) / block.rate if block.rate else 0.0)

    def finish(self) -> None:
        for planes in self.planes.values():
            for channel in planes.values():
                channel.finish()

    def angle(self, name: str) -> int:
        """That of the most damaged plane."""
        return max(self.planes[name], key=lambda angle: self.planes[name][angle].damage)

    def critical(self, name: str) -> Channel:
        return self.planes[name][self.angle(name)]

    def figures(self, name: str) -> dict[str, Any]:
        """With the faults that showed anywhere in the record."""
        channel = self.critical(name)
        figures = channel.figures(channel.gauge.faults(ever=True).difference(channel.settings.ignore_faults))
        return figures | {"angle": self.angle(name)} if name in self._rosettes else figures
