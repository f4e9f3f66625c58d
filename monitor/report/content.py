"""What a report says, before it is put into words and pictures."""

import math
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any, NamedTuple

from drivers.arrays import Floats
from monitor.counting import DamageCounter
from monitor.errors import UsageError
from monitor.history.assessment import Assessment
from monitor.history.records import Event, Revision
from monitor.report.comparison import Comparison
from monitor.report.span import WHOLE_LIFE, Span
from monitor.settings.channel import ChannelSettings
from monitor.settings.live_channel import LiveChannelSettings
from monitor.settings.load import load_curve_names
from monitor.storage.captures import Entry, Samples
from monitor.storage.forecast import DamageHistory, HistoryPart
from monitor.storage.outlook import Outlook

Rows = list[tuple[str, str]]
"""Labels and their values, in words."""


class Trace(NamedTuple):
    """The extremes of each slot of a record, in MPa. NaN where nothing was counted."""

    places: Floats  # seconds from its start, or else numbers of samples
    low: Floats
    high: Floats
    timed: bool


class Voided(NamedTuple):
    """An interval that was removed from a channel's total."""

    number: int
    start: float
    end: float
    state: str


class Evidence(NamedTuple):
    """Some of a channel's captures."""

    entries: list[Entry]
    waveforms: list[list[Samples]]  # of the first few: the channel's own, and then some neighbours'
    left_out: int = 0


@dataclass(frozen=True)
class Chapter:
    """A report's section on one channel; for a rosette, on its most damaged plane."""

    name: str
    figures: dict[str, Any]  # as in a status
    counter: DamageCounter  # for its matrix, curve and mean stress; the total is in `figures`
    assessment: Assessment  # the settings behind the total
    settings: ChannelSettings  # as they are now
    curve_name: str | None
    warnings: list[str] = field(default_factory=list)
    trace: Trace | None = None
    history: DamageHistory | None = None  # damage over time, with the forecast
    thresholds: list[tuple[str, float]] = field(default_factory=list)  # alarms, by the damage that raises them
    revisions: list[Revision] = field(default_factory=list)  # those of replaced parts too
    voids: list[Voided] = field(default_factory=list)
    initial_reason: str | None = None
    dated_by: dict[str, HistoryPart] = field(default_factory=dict)  # "sender" and "arrival"
    worst: Evidence | None = None
    suspects: Evidence | None = None
    zone: tzinfo = UTC
    clean: DamageCounter | None = None  # the count without suspects, if there are any
    span: Span = WHOLE_LIFE
    comparison: Comparison | None = None
    outlook: Outlook | None = None  # the inspections, and the probability of failure and the crack over time
    suspect_states: Counter[str] = field(default_factory=Counter)  # of those in the last of the compared periods

    @property
    def description(self) -> str | None:
        return self.settings.description if isinstance(self.settings, LiveChannelSettings) else None

    @property
    def life_used(self) -> float:
        damage = self.figures["damage"]
        return math.inf if damage is None else float(damage / self.settings.allowable)


@dataclass(frozen=True)
class Report:
    """The content of one report, on a monitor or on recordings."""

    subject: str
    facts: Rows
    chapters: list[Chapter]
    warnings: list[str]
    monitored: bool
    alarms: list[dict[str, Any]] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    events_left_out: int = 0
    files: list[tuple[str, str, str]] = field(default_factory=list)  # name, size, rate
    zone: tzinfo = UTC
    span: Span = WHOLE_LIFE  # as it was asked for
    periods: list[Span] = field(default_factory=list)  # those of each comparison
    time: float = math.inf  # of the figures
    age: float = 0.0  # seconds since then

    @property
    def is_past(self) -> bool:
        return self.span.end <= self.time < math.inf


def curve_names(config: Path) -> dict[str, str]:
    try:
        return load_curve_names(config)
    except UsageError:  # it has changed since it was loaded
        return {}
