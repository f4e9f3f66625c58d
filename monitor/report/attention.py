"""The first page of a report: the order of the details, and what needs attention by when."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from monitor import words
from monitor.report import wording
from monitor.report.content import Chapter, Report

YEAR = 365.25 * 86400
RANKED_BY_DATE = 100 * YEAR  # a later date says less than the life that is used
SOON = 10 * YEAR
MOSTLY_USED = 0.8
LEAST_COVERAGE = 0.95
STALE = 86400
NAMED = 3  # channels in a finding; the ranking has the others
LONGEST_NAME = 32


class Finding(NamedTuple):
    """Something that needs attention."""

    when: str
    text: str
    seconds: float = math.inf  # from the report's figures to `when`; infinite if it has no date


def ranked(chapters: Sequence[Chapter]) -> list[Chapter]:
    """By the first date at which something is due, and then by the life that is used."""

    def urgency(chapter: Chapter) -> tuple[float, float]:
        dates = _end_of_life(chapter), _due(chapter, "inspection"), _due(chapter, "crack")
        return min(*dates, RANKED_BY_DATE), -chapter.life_used

    return sorted(chapters, key=urgency)


def findings(report: Report, chapters: Sequence[Chapter]) -> list[Finding]:
    """Those of the structure by date, and then those of the measurement. `chapters` are ranked."""
    dated = [*_spent(chapters), *_alarms(report), *_cracks(chapters), *_inspections(chapters), *_lives(chapters)]
    return [*sorted(dated, key=lambda each: each.seconds), *_faster(report, chapters), *_doubts(report, chapters)]


def _due(chapter: Chapter, what: str) -> float:
    seconds = chapter.figures.get(f"{what}_seconds")
    return math.inf if seconds is None else max(0.0, float(seconds))


def _end_of_life(chapter: Chapter) -> float:
    if chapter.life_used >= 1:
        return 0.0
    lives = chapter.history and chapter.history.forecast.seconds, chapter.figures["life_seconds"], math.inf
    return float(next(life for life in lives if life is not None))


def _short(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME // 2]}…{name[1 - LONGEST_NAME // 2 :]}"


def _some(items: Sequence[str]) -> str:
    return ", ".join(items[:NAMED]) + (f" and {len(items) - NAMED:,} more" if len(items) > NAMED else "")


def _names(chapters: Sequence[Chapter], detail: Callable[[Chapter], str] | None = None) -> str:
    return _some([_short(each.name) + (f" ({detail(each)})" if detail else "") for each in chapters])


def _by(chapter: Chapter, seconds: float, text: str) -> Finding:
    when = wording.due(chapter, seconds)
    return Finding(f"By {when}" if chapter.history and seconds else when.capitalize(), text, seconds)


def _earliest(chapters: Sequence[Chapter], seconds: Callable[[Chapter], float], within: float) -> list[Chapter]:
    return sorted((each for each in chapters if seconds(each) < within), key=seconds)


def _spent(chapters: Sequence[Chapter]) -> Iterator[Finding]:
    if spent := [each for each in chapters if each.life_used >= 1]:
        names = _names(spent, wording.life_used)
        yield Finding("Now", f"The fatigue life is used up at {names}. Have an engineer assess and inspect.", 0)


def _alarms(report: Report) -> Iterator[Finding]:
    active = sorted((each for each in report.alarms if each["active"]), key=lambda each: each["severity"] != "critical")
    if active:
        named = [
            _short(each["name"]) + (f" on {_short(each['channel'])}" if each["channel"] else "") for each in active
        ]
        yield Finding("Now", f"Find the cause of each active alarm: {_some(named)}.", 0)


def _cracks(chapters: Sequence[Chapter]) -> Iterator[Finding]:
    if found := _earliest(chapters, lambda each: _due(each, "crack"), RANKED_BY_DATE):
        names = _names(found, lambda each: wording.due(each, _due(each, "crack")))
        text = f"Repair or measure the crack well before it is calculated to reach its critical depth: {names}."
        yield _by(found[0], _due(found[0], "crack"), text)


def _inspections(chapters: Sequence[Chapter]) -> Iterator[Finding]:
    if found := _earliest(chapters, lambda each: _due(each, "inspection"), RANKED_BY_DATE):
        names = _names(found, lambda each: wording.due(each, _due(each, "inspection")))
        text = f"Inspect by the time that the probability of failure reaches your target: {names}."
        yield _by(found[0], _due(found[0], "inspection"), text)


def _lives(chapters: Sequence[Chapter]) -> Iterator[Finding]:
    left = [each for each in chapters if each.life_used < 1]
    if found := _earliest(left, _end_of_life, SOON):
        names = _names(found, lambda each: wording.due(each, _end_of_life(each)))
        text = f"Plan an assessment or a repair before the fatigue life runs out: {names}."
        yield _by(found[0], _end_of_life(found[0]), text)
    if worn := [each for each in left if each.life_used >= MOSTLY_USED and _end_of_life(each) >= SOON]:
        yield Finding("Soon", f"Plan an inspection where most of the life is used: {_names(worn, wording.life_used)}.")


def _faster(report: Report, chapters: Sequence[Chapter]) -> Iterator[Finding]:
    if faster := [each for each in chapters if each.comparison and each.comparison.is_faster]:
        names = _names(faster, wording.ratio)
        text = f"Damage came faster {wording.during(report)} than before at {names}. Find out what has changed."
        yield Finding("Soon", text)


def _doubts(report: Report, chapters: Sequence[Chapter]) -> Iterator[Finding]:
    """What makes the figures less sure."""
    if report.age > STALE:
        text = f"The monitor has saved nothing for {words.duration(report.age)}, so the figures are as old. Start it."
        yield Finding("Now", text)
    faulty = [
        each
        for each in chapters
        if not each.figures["samples"] or not (each.figures["healthy"] or each.figures["health"] == "suspect")
    ]
    if faulty:
        names = _names(faulty, lambda each: each.figures["health"] if each.figures["samples"] else "nothing counted")
        yield Finding("Now", f"Check the sensor of {names}.")
    if undecided := [each for each in chapters if each.figures.get("damage_suspect")]:
        names = _names(undecided, lambda each: f"{wording.suspect_share(each.figures)} of its damage")
        yield Finding("Soon", f"Decide whether the suspect readings were load or glitches: {names}.")
    coverage = {each.name: _coverage(report, each) for each in chapters}
    if missed := _earliest(chapters, lambda each: coverage[each.name], LEAST_COVERAGE):
        names = _names(missed, lambda each: f"{words.share(coverage[each.name])} measured")
        during = f" {wording.during(report)}" if report.span.has_start else ""
        yield Finding("Note", f"Time went unmeasured{during}, and its damage is not counted: {names}.")


def _coverage(report: Report, chapter: Chapter) -> float:
    if chapter.comparison and report.span.has_start:
        return chapter.comparison.this.coverage
    return 1.0 if chapter.figures["coverage"] is None else float(chapter.figures["coverage"])
