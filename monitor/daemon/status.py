"""The status of a running monitor, and when it and the matrices are sent to the outputs."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from drivers.source import Source
from monitor.counting.cells import range_mean_cells
from monitor.daemon.configuration import ConfigurationFile
from monitor.daemon.forecaster import Forecaster
from monitor.daemon.outlooks import Outlooks
from monitor.daemon.sample_status import SampleStatus
from monitor.engine.engine import Engine
from monitor.storage.outbox import Outbox

HEARTBEAT = 30.0  # seconds between reports when nothing changes
MATRIX_INTERVAL = 300.0


class StatusPublisher:
    """Joins the engine's figures, the forecasts, and the health of sources and outputs."""

    def __init__(
        self,
        engine: Engine,
        forecaster: Forecaster,
        outlooks: Outlooks,
        sources: Mapping[str, Source],
        outboxes: Mapping[str, Outbox],
        saved: Mapping[str, Any],
    ) -> None:
        """`saved` is what the last status said of the sources. A command on a stopped monitor opens none."""
        self._engine, self._forecaster, self._sources, self._outboxes = engine, forecaster, sources, outboxes
        self._outlooks = outlooks
        unopened = (name for name in engine.settings.sources if name in saved and name not in sources)
        self._unopened = {name: saved[name] | {"connected": False} for name in unopened}
        self._source_health: dict[str, Any] = {}  # as last saved
        self._output_errors: list[str | None] = [None] * len(outboxes)
        self._samples = SampleStatus(engine.pending)
        self.configuration: ConfigurationFile | None = None
        now = engine.clock.steady()
        self._unreported, self._reported_at = True, now - HEARTBEAT
        # Spread out, so that a thousand channels do not all draw their matrix at once.
        step = min(1.0, MATRIX_INTERVAL / len(engine.channels))
        wanted = any("matrix" in outbox.kinds for outbox in outboxes.values())
        self._matrix_due = {name: now + 3 + index * step for index, name in enumerate(engine.channels) if wanted}

    def status(self) -> dict[str, Any]:
        status = self._engine.status()
        for name, figures in status["channels"].items():
            figures.update(self._forecaster.figures(name, figures["damage"]))
            figures.update(self._outlooks.figures(name))
        status["configuration"] = self.configuration and self.configuration.figures()
        connections = self._engine.connections
        outputs = {name: each.figures() | connections.output_figures(name) for name, each in self._outboxes.items()}
        sources, intakes = self._health_of_sources(), self._engine.intakes
        for name in sources.keys() & intakes.keys():
            sources[name] |= intakes[name].timing()
        return status | {"sources": sources | self._unopened, "outputs": outputs, "samples": self._samples.figures()}

    def publish(self, *, last: bool, wanted: bool, to_save: bool = True) -> dict[str, Any] | None:
        """The status to commit, which is also sent if a report is due. None if nothing calls for a commit."""
        pending, now, health = self._engine.pending, self._engine.clock.steady(), self._health_of_sources()
        self._samples.update(now)
        self._forecaster.forget(revision.channel for revision in pending.changes.revisions)
        self._outlooks.forget([*(revision.channel for revision in pending.changes.revisions), *pending.inspected])
        pending.inspected.clear()
        changed = not pending.is_empty or health != self._source_health
        self._source_health = health
        self._unreported |= changed
        if to_save:  # an output's own trouble is saved, but is no reason to send it more
            before, self._output_errors = self._output_errors, [each.health().error for each in self._outboxes.values()]
            wanted |= before != self._output_errors
        interval = self._engine.settings.monitor.report_interval
        pause = interval * 0.95 if self._unreported else max(interval, HEARTBEAT)
        report = last or now - self._reported_at >= (min(pause, 0.5) if pending.has_alarm else pause)
        if not to_save:  # so it is made only for an output that wants it
            report &= any("status" in outbox.kinds for outbox in self._outboxes.values())
        if not (report or wanted or (changed and to_save)):
            return None
        status = self.status()
        if report:
            self._unreported, self._reported_at = False, now
            pending.send("status", status)
            for name, due in self._matrix_due.items():
                if (last or now >= due) and status["channels"][name]["cycles"]:
                    self._matrix_due[name] = now + MATRIX_INTERVAL
                    counter, clean = self._engine.channels[name].shown_count()
                    if cells := [cell | {"without_suspects": clean} for cell in range_mean_cells(counter)]:
                        pending.send("matrix", {"channel": name, "cells": cells})
        return status

    def _health_of_sources(self) -> dict[str, Any]:
        totals = self._engine.connections.source_figures
        return {
            name: asdict(source.health) | {"lag": round(source.health.lag, 1)} | totals(name)
            for name, source in self._sources.items()
        }
