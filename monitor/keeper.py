"""The single commit: the count, the sources' positions and the outbound messages are saved together, and only
then is anything acknowledged or announced."""

import logging
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from drivers.source import Source
from monitor.message import Message
from monitor.station import Station
from monitor.store.store import Store

log = logging.getLogger("monitor")

HEARTBEAT = 30.0  # seconds between reports when nothing changes
MATRIX_INTERVAL = 300.0
_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "critical": logging.CRITICAL}


class Keeper:
    def __init__(self, station: Station, store: Store, sources: Mapping[str, Source]) -> None:
        self.station, self.store, self.sources = station, store, sources
        self._source_health: dict[str, Any] = {}
        self._unreported = True
        self._reported = -HEARTBEAT + station.clock.steady()
        # Spread out, so that a thousand channels do not all draw their matrix at once.
        step = min(1.0, MATRIX_INTERVAL / len(station.watches))
        self._matrix_due = {
            name: station.clock.steady() + 3 + index * step for index, name in enumerate(station.watches)
        }

    def status(self) -> dict[str, Any]:
        return self.station.status() | {
            "sources": {name: asdict(source.health) for name, source in self.sources.items()},
            "outputs": {name: outbox.health() for name, outbox in self.store.outboxes.items()},
        }

    async def commit(self, *, last: bool = False) -> bool:
        """Whether everything is now on disk."""
        station, now = self.station, self.station.clock.steady()
        health = {name: asdict(source.health) for name, source in self.sources.items()}
        station.tick(health)
        checkpoints = {name: source.checkpoint() for name, source in self.sources.items()}
        positions = station.positions | {name: checkpoint.position for name, checkpoint in checkpoints.items()}
        changed = station.changed or positions != station.positions or health != self._source_health
        station.positions, self._source_health = positions, health
        self._unreported |= changed
        interval = station.settings.monitor.report_interval
        pause = interval * 0.95 if self._unreported else max(interval, HEARTBEAT)
        alarmed = any(message.kind == "alarm" for message in station.messages)
        report = last or now - self._reported >= (min(pause, 0.5) if alarmed else pause)
        if changed or report:
            status = self.status()
            if report:
                self._report(status, now, last=last)
            changes, messages = station.collect(status)
            await self.store.commit(changes, messages)
            _log(messages)
        for checkpoint in checkpoints.values():
            checkpoint.confirm()
        return True

    def _report(self, status: dict[str, Any], now: float, *, last: bool) -> None:
        self._unreported, self._reported = False, now
        self.station.send("status", status)
        if any("matrix" in outbox.kinds for outbox in self.store.outboxes.values()):
            for name, due in self._matrix_due.items():
                if (last or now >= due) and status["channels"][name]["cycles"]:
                    self.station.send_matrix(name)
                    self._matrix_due[name] = now + MATRIX_INTERVAL


def _log(messages: list[Message]) -> None:
    for message in messages:
        body = message.body
        if message.kind == "alarm":
            log.log(_LEVELS[body["severity"]] if body["change"] == "raised" else logging.INFO, "alarm %s", body["text"])
        elif message.kind == "event":
            log.info("%s: %s", body["channel"] or body["monitor"], body["text"])
