"""Every alarm of a monitor: which are showing, and the words in which a change is announced."""

import math
from typing import Any

from drivers.text import suggest
from monitor.engine.alarms.alarm import Alarm, AlarmState, Change, Raised
from monitor.engine.pending import PendingCommit
from monitor.errors import UsageError
from monitor.settings.alarm import AlarmSettings
from monitor.words import figure, finite

_OF_THE_MONITOR = AlarmSettings.model_construct(metric="monitor", above=0.0, severity="critical")
_WARNINGS = {"unmatched": _OF_THE_MONITOR.model_copy(update={"severity": "warning"})}  # it may be someone else's data


class AlarmRegistry:
    """Holds the alarms by name and channel. One about the monitor itself has the empty channel."""

    def __init__(self, saved: list[dict[str, Any]], pending: PendingCommit) -> None:
        self._pending = pending
        self._alarms: dict[tuple[str, str], Alarm] = {}
        self._unclaimed = {(entry["name"], entry["channel"]): entry for entry in saved}
        for name, channel in [*self._unclaimed]:
            if not channel:
                self._add_own(name)

    def add(self, name: str, channel: str, rule: AlarmSettings) -> Alarm:
        saved = self._unclaimed.pop((name, channel), {})
        alarm = self._alarms[name, channel] = Alarm(rule, AlarmState(**saved.get("state", {})))
        alarm.raised = Raised._make(map(saved.get, Raised._fields))
        return alarm

    def _add_own(self, name: str) -> Alarm:
        return self.add(name, "", _WARNINGS.get(name, _OF_THE_MONITOR))

    def set(self, name: str, reason: str | None, *, again: bool = False) -> None:
        """Raise an alarm about the monitor itself; None clears it. With `again`, raise it even if it is active."""
        alarm = self._alarms.get((name, ""))
        if again or (reason is not None) != bool(alarm and alarm.state.active):
            state = (alarm or self._add_own(name)).state
            state.active, state.acknowledged = reason is not None, state.acknowledged and reason is None
            self.announce(name, "", Change("raised" if state.active else "cleared", math.nan, reason or ""))

    def clear_unconfigured(self) -> None:
        """Those that were active when they left the configuration. Call it once all others have been added."""
        gone, self._unclaimed = self._unclaimed.values(), {}
        for entry in (entry for entry in gone if entry["state"]["active"]):
            self._pending.log_alarm(
                {key: entry[key] for key in ("name", "channel", "severity", "metric")}
                | {"change": "cleared", "active": False, "acknowledged": True, "value": None, "threshold": None}
                | {"text": f"{_subject(entry['name'], entry['channel'])} cleared: it is no longer configured"}
                | {"capture": entry.get("capture")}
            )

    def acknowledge(self, name: str | None, channel: str | None) -> list[str]:
        """None stands for all. Returns what was announced."""
        for what, wanted, index in ("alarm", name, 0), ("channel", channel, 1):
            known = {key[index] for key in self._alarms if name in (None, key[0]) or not index}
            if wanted is not None and wanted not in known:
                raise UsageError(
                    f"there is no {what} {wanted!r} to acknowledge; {suggest(wanted, sorted(known - {''}))}"
                )
        return [
            self.announce(*key, change)
            for key, alarm in self._alarms.items()
            if name in (None, key[0]) and channel in (None, key[1]) and (change := alarm.acknowledge())
        ]

    def announce(
        self, name: str, channel: str, change: Change, date: float | None = None, capture: str | None = None
    ) -> str:
        """`capture` is that of a raise. The changes that follow it link to the same."""
        if change.change == "raised":
            self._alarms[name, channel].raised = Raised(date or self._pending.now(), finite(change.value), capture)
        self._pending.log_alarm(described := self._describe(name, channel, change), date)
        return str(described["text"])

    def _describe(self, name: str, channel: str, change: Change) -> dict[str, Any]:
        alarm = self._alarms[name, channel]
        metric, threshold = alarm.rule.metric, alarm.threshold(change.value)
        text = f"{_subject(name, channel)} {change.change}"
        if change.reason:
            text += f": {change.reason}"
        elif not math.isnan(change.value):
            text += f": {metric} is {figure(change.value, metric)}, against a threshold of {figure(threshold, metric)}"
        details = {"change": change.change, "value": finite(change.value), "threshold": threshold if channel else None}
        return self._entry(name, channel) | details | {"text": text, "capture": alarm.raised.capture}

    def showing(self) -> list[dict[str, Any]]:
        """Those that are active or unacknowledged."""
        return [
            self._entry(*key) | alarm.raised._asdict()
            for key, alarm in self._alarms.items()
            if alarm.state.active or not alarm.state.acknowledged
        ]

    def snapshot(self) -> list[dict[str, Any]]:
        at_rest = AlarmState()
        return [
            self._entry(*key) | alarm.raised._asdict() | {"state": dict(vars(alarm.state))}
            for key, alarm in self._alarms.items()
            if alarm.state != at_rest
        ]

    def _entry(self, name: str, channel: str) -> dict[str, Any]:
        alarm = self._alarms[name, channel]
        return {
            "name": name,
            "channel": channel,
            "severity": alarm.rule.severity,
            "metric": alarm.rule.metric,
            "active": alarm.state.active,
            "acknowledged": alarm.state.acknowledged,
        }


def _subject(name: str, channel: str) -> str:
    return f"{name} on {channel}" if channel else name
