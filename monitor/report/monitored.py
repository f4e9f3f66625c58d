"""The report of a monitor, from one snapshot of its store."""

import heapq
import math
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from drivers.text import suggest
from monitor import words
from monitor.analysis.export import stored_counter
from monitor.analysis.summary import RESIDUE_MATTERS
from monitor.conditioning.faults import MEANINGS
from monitor.conditioning.rosettes import plane_name
from monitor.engine.clean import saved_clean
from monitor.errors import UsageError
from monitor.fatigue.life import remaining_life
from monitor.history.assessment import assessment_of, counter_on, differences, plane_angles
from monitor.history.audit import AuditTrail, Initial
from monitor.history.records import Event, PresentState, Saved
from monitor.report.attention import LEAST_COVERAGE
from monitor.report.comparison import compare
from monitor.report.content import Chapter, Report, Voided, curve_names
from monitor.report.evidence import evidence
from monitor.report.span import WHOLE_LIFE, Span, with_earlier
from monitor.report.wording import suspect_share, without_suspects, zoned_moment
from monitor.settings.live_channel import LiveChannelSettings
from monitor.settings.load import Settings
from monitor.signals import SavedParts
from monitor.storage.captures import Captures
from monitor.storage.database import Database, open_database
from monitor.storage.files import in_use
from monitor.storage.forecast import DamageHistory, HistoryPart, damage_history, history_parts, present_states
from monitor.storage.outlook import outlooks
from monitor.words import finite

MOST_ROUTINE_EVENTS = 30  # of each kind, so that a restless sensor crowds out no alarm
ROUTINE = {"alarm", "clock", "health", "late", "spectral", "start", "step"}
"""Only these kinds of event may be left out. Any other is a decision, or bears on the total."""


def report_of(settings: Settings, config: Path, wanted: Sequence[str], span: Span = WHOLE_LIFE) -> Report:
    """Without `wanted`, every configured channel of which something is saved."""
    for name in wanted:
        if name not in settings.channels:
            raise UsageError(f"there is no channel {name!r}; {suggest(name, settings.channels)}", "--channel")
    folder, zone, curves = settings.monitor.state_dir, settings.monitor.timezone, curve_names(config)
    with open_database(folder) as database, database.snapshot():
        saved = database.load()
        status, asked = saved.state.get("status", {}), list(dict.fromkeys(wanted or settings.channels))
        missing = [name for name in asked if name not in status.get("channels", {})]
        names = [name for name in asked if name not in missing]
        if missing and (wanted or not names):
            hint = "start the monitor with `fatigue-monitor run`, or choose others with --channel"
            raise UsageError(f"nothing has been saved of {', '.join(missing)} yet; {hint}")
        now = max(status["time"], time.time())
        if span.start > now:
            raise UsageError(f"the period has not begun: it starts at {zoned_moment(span.start, zone)}")
        periods = with_earlier(span, status["time"], zone)
        audit, captures = AuditTrail(saved.revisions, saved.state.get("audit", {})), Captures(database)
        # Worked out again, so that they rest on the settings that the report states.
        chapters, ahead = [], outlooks(database, {name: settings.channels[name] for name in names})
        for name, present in present_states(database, dict.fromkeys(names, 1.0)).items():
            history = damage_history(database, name, settings.channels[name].allowable)
            dated_by = _dated_by(database, present, status["channels"][name])
            worst, suspects = evidence(captures, name, span)
            chapter = _chapter(name, settings, saved, audit, history, dated_by, curves.get(name))
            figures = {key: value for key, value in chapter.figures.items() if key not in words.OUTLOOK_KEYS}
            chapters.append(
                replace(
                    chapter,
                    figures=figures | (ahead[name].figures if name in ahead else {}),
                    outlook=ahead.get(name),
                    worst=worst,
                    suspects=suspects,
                    span=span,
                    comparison=compare(database, present, periods, now if span.has_start else status["time"]),
                    suspect_states=Counter(
                        each.state for each in captures.suspects(name) if periods[-1].holds(each.time)
                    ),
                )
            )
        events, left_out = _events(database.events(), names if wanted else (), span)
    warnings = [f"{name} is configured, but is missing here: the monitor has not yet run with it" for name in missing]
    if not wanted:
        begun = {
            revision.channel
            for revision in saved.revisions
            if not (plane_angles(revision.assessed) and "@" in revision.channel)
        }
        gone = sorted(begun - settings.channels.keys())
        warnings += [f"{name} has a total in the store, but is missing here: it is not configured" for name in gone]
    facts = [
        ("Figures as of", zoned_moment(status["time"], zone)),
        ("Monitor", "running" if in_use(folder) else "not running"),
        ("Channels", f"{len(names)} of {len(settings.channels)}"),
        ("Configuration", config.name),
    ]
    alarms = [alarm for alarm in status["alarms"] if not wanted or alarm["channel"] in ("", *names)]
    report = Report(settings.monitor.name, facts, chapters, warnings, True, alarms, events, left_out, zone=zone)
    return replace(report, span=span, periods=periods, time=status["time"], age=now - status["time"])


def _dated_by(database: Database, present: PresentState, figures: dict[str, Any]) -> dict[str, HistoryPart]:
    """With the open period, which is dated as the latest sample is."""
    parts = history_parts(database, present.life[0])
    if last := present.open_period:
        kind = figures.get("dated_by") or "arrival"
        start, end, seconds = parts.get(kind, (last.start, last.end, 0.0))
        parts[kind] = HistoryPart(min(start, last.start), max(end, last.end), seconds + last.measured_seconds)
    return parts


def _chapter(
    name: str,
    settings: Settings,
    saved: Saved,
    audit: AuditTrail,
    seen: DamageHistory,
    dated_by: dict[str, HistoryPart],
    curve: str | None,
) -> Chapter:
    figures, channel = saved.state["status"]["channels"][name], settings.channels[name]
    plane = plane_name(name, angle := figures.get("angle", 0))
    assessment, planes = audit.revision(plane).assessed, channel.planes()
    configured = assessment_of(planes.get(angle, planes[0]))
    damage, rate = figures["damage"], figures["damage_rate"]
    life = remaining_life(math.inf if damage is None else damage, math.nan if rate is None else rate, channel.allowable)
    parts, clean = SavedParts(saved.state["parts"]), None
    if tally := saved_clean(parts.get("counters", plane)):
        clean = counter_on(assessment, classes=channel.classes, span=channel.span)
        clean.absorb(tally)
    return Chapter(
        name,
        figures | {"life_seconds": finite(life)},
        stored_counter(saved, parts, plane, assessment, channel),
        assessment,
        channel,
        None if "curve" in differences(assessment, configured) else curve,
        warnings=[*_changes(audit.change(plane, configured), figures, channel), *_doubts(figures)],
        history=seen,
        clean=clean,
        thresholds=[
            (alarm, rule.above * (channel.allowable if rule.metric == "life_used" else 1))
            for alarm, rule in settings.alarms.items()
            if rule.metric in ("damage", "life_used") and rule.above is not None and name in (rule.channels or [name])
        ],
        revisions=[revision for revision in saved.revisions if revision.channel == plane],
        voids=list(_voids(name, audit)),
        initial_reason=audit.initial.get(name, Initial()).reason,
        dated_by=dated_by,
        zone=settings.monitor.timezone,
    )


def _changes(change: str, figures: dict[str, Any], channel: LiveChannelSettings) -> Iterator[str]:
    if change:
        yield f"the configuration now differs from the settings that this total was counted on: {change}"
    if figures["life_used"] and not math.isclose(was := figures["damage"] / figures["life_used"], channel.allowable):
        yield f"the monitor last ran with an allowable sum of {was:g}; this report uses {channel.allowable:g}"
    if figures["initial_damage"] and figures["initial_damage"] != channel.initial_damage:
        yield f"the total includes an initial damage of {figures['initial_damage']:g}, which is no longer configured"
    elif channel.initial_damage and not figures["initial_damage"]:
        yield f"the total does not include the configured initial damage of {channel.initial_damage:g}"


def _doubts(figures: dict[str, Any]) -> Iterator[str]:
    if not figures["samples"]:
        yield "no sample has been counted, so the lack of damage says nothing about the structure"
    elif figures["coverage"] is not None and figures["coverage"] < LEAST_COVERAGE:
        measured = words.share(figures["coverage"])
        yield f"only {measured} of the time was measured; the damage of the rest is not in the total"
    if unplaced := figures.get("unplaced"):
        yield f"{unplaced:,} samples could not be placed in time, and are not in the total; the events say why"
    if figures.get("damage_suspect"):
        share = suspect_share(figures)
        yield f"{share} of the damage comes from undecided suspects; without them, {without_suspects(figures)}"
    if figures["overloads"]:
        yield f"static overload: {figures['overloads']:,} peak(s) or valley(s) reached the mean-stress model's limit"
    for fault, meaning in MEANINGS.items():
        if fault in figures["health"].split(", ") and fault != "suspect":
            yield f"the sensor's health is “{fault}”: {meaning}"
    damage, astm = ((figures[key] or 0) - figures["initial_damage"] for key in ("damage", "damage_astm"))
    if min(damage, astm) >= 0 and abs(damage - astm) > RESIDUE_MATTERS * min(damage, astm):
        yield "the damage and the ASTM damage differ by over a tenth, because open ranges dominate; use the larger"


def _voids(name: str, audit: AuditTrail) -> Iterator[Voided]:
    for number, void in enumerate(audit.voids, 1):
        if void.channel == name:
            state = "of a replaced part" if void.end <= audit.life(name)[0].start else "left out of the total"
            yield Voided(number, void.start, void.end, "undone" if void.undone else state)


def _events(log: Iterable[Event], channels: Collection[str], span: Span = WHOLE_LIFE) -> tuple[list[Event], int]:
    """Those to show, oldest first, and the number of the others. Without `channels`, of all.

    A decision is shown whenever it was made, since it bears on the figures of any span.
    """
    routine: dict[str, list[tuple[float, int, Event]]] = defaultdict(list)  # heaps of the newest
    decisions, count = [], 0
    for event in log:
        if event.kind in ROUTINE and not span.holds(event.time):
            continue
        if not (channels and event.channel) or event.channel in channels:
            count += 1
            if event.kind in ROUTINE:
                newest = routine[event.kind]
                heapq.heappush(newest, (event.time, count, event))
                if len(newest) > MOST_ROUTINE_EVENTS:
                    heapq.heappop(newest)
            else:
                decisions.append((event.time, count, event))
    shown = [event for *_, event in sorted(chain(decisions, *routine.values()))]
    return shown, count - len(shown)
