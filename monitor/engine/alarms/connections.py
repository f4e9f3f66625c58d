"""The alarms about sources and outputs whose failure no channel's figures would show."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from drivers.source import SourceHealth
from monitor import words
from monitor.engine.alarms.lag import LARGE_LAG, WINDOW, WINDOWS, LagTrend, Progress
from monitor.engine.alarms.registry import AlarmRegistry
from monitor.engine.pending import PendingCommit
from monitor.message import UNDELIVERED, OutputHealth

# All in seconds.
LONG_FAILURE = 300.0
DROP_SHOWS = 600.0  # after the latest, and after a start
UNMATCHED_SHOWS = 25 * 3600.0  # a sender that reports once a day must not raise it every day


@dataclass(slots=True)
class _SourceCounts:
    """Stored under these names."""

    unmatched: int = 0
    lags: int = 0  # how often it has begun to lag


@dataclass(slots=True)
class _OutputCounts:
    """Stored under these names."""

    failing_seconds: float = 0.0
    outages: int = 0  # how often it has failed for long
    alarmed_drops: int = 0


class ConnectionAlarms:
    """Counts what goes wrong with sources and outputs, over the monitor's whole life, and raises its alarms."""

    def __init__(self, saved: Mapping[str, Any], registry: AlarmRegistry, pending: PendingCommit) -> None:
        self._registry, self._pending = registry, pending
        self._sources = defaultdict(_SourceCounts, {k: _SourceCounts(**v) for k, v in saved.get("sources", {}).items()})
        self._outputs = defaultdict(_OutputCounts, {k: _OutputCounts(**v) for k, v in saved.get("outputs", {}).items()})
        self._causes: dict[str, dict[str, str]] = {name: dict(each) for name, each in saved.get("causes", {}).items()}
        """By alarm: the sources or outputs that keep it active, each with the reason."""
        self._shows_until: dict[tuple[str, str], float] = {}  # by alarm and cause
        self._trends: defaultdict[str, LagTrend] = defaultdict(LagTrend)
        self._unmatched: dict[str, int] = {}  # the part of each source's own count that is in the total
        self._uptime = 0.0

    def take_over(self, old: "ConnectionAlarms", sources: Iterable[str]) -> None:
        """These sources go on through a reload, with counts that are in the totals already."""
        self._unmatched = {name: old._unmatched.get(name, 0) for name in sources}

    def update(
        self,
        sources: Mapping[str, SourceHealth],
        unrouted: Mapping[str, tuple[int, str]],
        progress: Mapping[str, Progress],
        outputs: Mapping[str, OutputHealth],
        uptime: float,
    ) -> None:
        """`unrouted` has, by source, the new messages that no channel took, as from `Router.take_unmatched`."""
        seconds, self._uptime = uptime - self._uptime, uptime
        self._show("input", "source", {name: each.problem for name, each in sources.items()})
        lags = {name: self._lag(name, each.lag, progress.get(name, Progress())) for name, each in sources.items()}
        self._show("lag", "source", lags)
        unmatched = {name: self._no_match(name, each, *unrouted.get(name, (0, ""))) for name, each in sources.items()}
        self._show("unmatched", "source", unmatched)
        self._show("output", "output", {name: self._failure(name, each, seconds) for name, each in outputs.items()})
        self._show(UNDELIVERED, "output", {name: self._drop(name, each) for name, each in outputs.items()})

    def source_figures(self, name: str) -> dict[str, Any]:
        return asdict(self._sources[name])

    def output_figures(self, name: str) -> dict[str, Any]:
        return {"failing_seconds": round(self._outputs[name].failing_seconds), "outages": self._outputs[name].outages}

    def snapshot(self) -> dict[str, Any]:
        return {
            "sources": {name: asdict(counts) for name, counts in self._sources.items()},
            "outputs": {name: asdict(counts) for name, counts in self._outputs.items()},
            "causes": dict(self._causes),
        }

    def _show(self, alarm: str, kind: str, reasons: Mapping[str, str | None]) -> None:
        """A further cause raises it again, or the first would hide all others."""
        before, causes = self._causes.get(alarm, {}), {name: reason for name, reason in reasons.items() if reason}
        self._causes[alarm] = causes
        text = "; ".join(f"{kind} {name!r}: {reason}" for name, reason in causes.items())
        self._registry.set(alarm, text or None, again=not causes.keys() <= before.keys())

    def _cause(self, alarm: str, name: str) -> str | None:
        return self._causes.get(alarm, {}).get(name)

    def _for_a_while(self, alarm: str, name: str, reason: str | None, seconds: float) -> str | None:
        """The latest reason, for so long after it was given."""
        if reason:
            self._shows_until[alarm, name], self._pending.state_changed = self._uptime + seconds, True
            return reason
        return self._cause(alarm, name) if self._uptime < self._shows_until.get((alarm, name), DROP_SHOWS) else None

    def _lag(self, name: str, lag: float, progress: Progress) -> str | None:
        trend, before = self._trends[name], self._cause("lag", name)
        trend.add(lag, progress, self._uptime)
        if ageing := trend.is_ageing:  # the clock's offset is unknown, so no age means that it has caught up
            self._shows_until["lag", name] = self._uptime + DROP_SHOWS
        if before:  # after a start, it takes some windows to tell
            held = self._uptime < self._shows_until.get(("lag", name), 2 * WINDOWS * WINDOW)
            return before if lag >= LARGE_LAG / 2 or held else None
        if not (ageing or trend.is_behind):
            return None
        self._sources[name].lags += 1
        return (
            f"it is {words.duration(max(lag, ageing * (progress.age or 0)))} behind and does not catch up, so figures "
            "and alarms come late, and samples may be lost; check the computer's load, the link and the sender"
        )

    def _no_match(self, name: str, health: SourceHealth, count: int, example: str) -> str | None:
        of_source, self._unmatched[name] = health.unmatched - self._unmatched.get(name, 0), health.unmatched
        self._sources[name].unmatched += count + of_source
        reason = (
            f"messages match no channel and are not counted as load ({example or 'the log has their topic'}); "
            "check the source's `topic` and the channels' `signal`"
        )
        return self._for_a_while("unmatched", name, reason if example or of_source else None, UNMATCHED_SHOWS)

    def _failure(self, name: str, health: OutputHealth, seconds: float) -> str | None:
        counts = self._outputs[name]
        if health.failing is None:
            return self._cause("output", name)
        counts.failing_seconds = counts.failing_seconds + seconds if health.failing else 0.0
        if counts.failing_seconds < LONG_FAILURE:
            return None
        counts.outages += not self._cause("output", name)
        return f"it has failed for {words.duration(counts.failing_seconds)}, and its messages wait: {health.error}"

    def _drop(self, name: str, health: OutputHealth) -> str | None:
        counts, drops = self._outputs[name], health.drops
        is_new, counts.alarmed_drops = drops.alarming > counts.alarmed_drops, drops.alarming
        return self._for_a_while(UNDELIVERED, name, drops.reason if is_new else None, DROP_SHOWS)
