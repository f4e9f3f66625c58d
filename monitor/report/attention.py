"""The first page of a report: the order of the details, and what needs attention by when."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from monitor import words
from monitor.report import wording
from monitor.report.content import Chapter, Report
from monitor.report.wording import YEAR

RANKED_BY_DATE = 100 * YEAR  # a later date says less than the life that is used
SOON = 10 * YEAR
MOSTLY_USED = 0.8
LEAST_COVERAGE = 0.95
STALE = 86400
_UNDATED = {"Now": 0.0, "Soon": YEAR / 12}  # where they stand among the dates
LONGEST_NAME = 32
LINE, LINES = 100, 40  # the letters in a line of a finding; the lines of findings and channels that fill the page


class Finding(NamedTuple):
    """Something that needs attention."""

    when: str
    what: str
    where: list[str]  # channels, each with its figure
    seconds: float = math.inf  # from the report's figures to `when`; infinite for a note

    def text(self, named: int) -> str:
        more = f" and {len(self.where) - named:,} more" * (len(self.where) > named)
        return f"{self.what}: {', '.join(self.where[:named])}{more}." if self.where else f"{self.what}."


def ranked(chapters: Sequence[Chapter]) -> list[Chapter]:
    """By the first date at which something is due, and then by the life that is used."""

    def urgency(chapter: Chapter) -> tuple[float, float]:
        dates = _end_of_life(chapter), _due("inspection", chapter), _due("crack", chapter)
        return min(*dates, RANKED_BY_DATE), -chapter.life_used

    return sorted(chapters, key=urgency)


def findings(report: Report, chapters: Sequence[Chapter]) -> list[tuple[str, str]]:
    """When, and what: the earliest first. Each names as many of the ranked `chapters` as the page has room for."""
    found = [*_of_structure(report, chapters), *_of_measurement(report, chapters)]
    found.sort(key=lambda each: each.seconds)
    room = max(LINES - len(chapters), 16)
    fitting = (named for named in (6, 4, 3, 2) if sum(len(each.text(named)) // LINE + 1 for each in found) <= room)
    named = next(fitting, 1)
    return [(each.when, each.text(named)) for each in found]


def _due(what: str, chapter: Chapter) -> float:
    seconds = chapter.figures.get(f"{what}_seconds")
    return math.inf if seconds is None else max(0.0, float(seconds))


def _end_of_life(chapter: Chapter) -> float:
    if chapter.life_used >= 1:
        return 0.0
    lives = chapter.history and chapter.history.forecast.seconds, chapter.figures["life_seconds"], math.inf
    return float(next(life for life in lives if life is not None))


def _short(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME // 2]}…{name[1 - LONGEST_NAME // 2 :]}"


def _about(
    chapters: Sequence[Chapter], when: str, what: str, detail: Callable[[Chapter], str] | None = None
) -> Iterator[Finding]:
    if chapters:
        where = [_short(each.name) + (f" ({detail(each)})" if detail else "") for each in chapters]
        yield Finding(when, what, where, _UNDATED.get(when, math.inf))


def _dated(
    chapters: Sequence[Chapter],
    what: str,
    seconds: Callable[[Chapter], float],
    day: Callable[[Chapter], str],
    within: float = RANKED_BY_DATE,
) -> Iterator[Finding]:
    """The first that is due `within` that time, and the others that are due soon."""
    if due := sorted((each for each in chapters if seconds(each) < within), key=seconds):
        first, due = day(due[0]), [due[0], *(each for each in due[1:] if seconds(each) < SOON)]
        for found in _about(due, f"By {first}" if first[0].isdigit() else first.capitalize(), what, day):
            yield found._replace(seconds=seconds(due[0]))


def _of_structure(report: Report, chapters: Sequence[Chapter]) -> Iterator[Finding]:
    spent, left = [each for each in chapters if each.life_used >= 1], [each for each in chapters if each.life_used < 1]
    yield from _about(spent, "Now", "The fatigue life is used up; have an engineer assess it", wording.life_used)
    unfollowed = [each for each in chapters if _has_found_crack(each) and not each.settings.crack]
    yield from _about(unfollowed, "Now", "A crack was found, and its growth is not calculated; have it assessed")
    for what, advice in (
        ("crack", "Repair or measure the crack before its calculated depth is critical"),
        ("inspection", "Inspect, as the probability of failure reaches your target"),
    ):
        yield from _dated(chapters, advice, partial(_due, what), partial(wording.due, what))
    if active := [each for each in report.alarms if each["active"]]:
        active.sort(key=lambda each: each["severity"] != "critical")
        where = [_short(each["name"]) + f" on {_short(each['channel'])}" * bool(each["channel"]) for each in active]
        yield Finding("Now", "Find the cause of each active alarm", where, 0.0)
    advice = "Plan an assessment or a repair before the fatigue life runs out"
    yield from _dated(left, advice, _end_of_life, lambda each: wording.day(each, _end_of_life(each)), SOON)
    worn = [each for each in left if each.life_used >= MOSTLY_USED and _end_of_life(each) >= SOON]
    yield from _about(worn, "Soon", "Plan an inspection where most of the life is used", wording.life_used)
    if faster := [each for each in chapters if each.comparison and each.comparison.is_faster]:
        yield from _about(faster, "Soon", f"Find out why damage came faster {wording.during(report)}", _faster)


def _has_found_crack(chapter: Chapter) -> bool:
    return any(each.depth is not None for each in chapter.outlook.inspections) if chapter.outlook else False


def _faster(chapter: Chapter) -> str:
    return wording.ratio(chapter) + ", with suspects" * bool(chapter.suspect_states["undecided"])


def _of_measurement(report: Report, chapters: Sequence[Chapter]) -> Iterator[Finding]:
    if report.age > STALE:
        yield Finding("Now", f"Check the monitor: it has saved nothing for {words.duration(report.age)}", [], 0.0)
    yield from _about([each for each in chapters if _fault(each)], "Now", "Check the sensor", _fault)
    undecided = [each for each in chapters if each.figures.get("damage_suspect")]
    advice = "Decide whether suspect readings were load or glitches"
    yield from _about(undecided, "Soon", advice, lambda each: f"{wording.suspect_share(each.figures)} of its damage")
    coverage = partial(_coverage, report)
    missed = sorted((each for each in chapters if coverage(each) < LEAST_COVERAGE), key=coverage)
    during = f" {wording.during(report)}" if report.span.has_start else ""
    what = f"Damage was missed{during}, in time that was not measured"
    yield from _about(missed, "Note", what, lambda each: f"{words.share(coverage(each))} measured")
    undated = [each for each in chapters if _lacks_a_date(each)]
    yield from _about(undated, "Note", "A date is missing, and the channel's page says why")


def _fault(chapter: Chapter) -> str:
    """Empty if there is none. Suspects have a finding of their own."""
    if not chapter.figures["samples"]:
        return "nothing counted"
    faults = [] if chapter.figures["healthy"] else chapter.figures["health"].split(", ")
    return next((fault for fault in faults if fault != "suspect"), "")


def _lacks_a_date(chapter: Chapter) -> bool:
    """So that no date does not pass for no need."""
    figures = chapter.figures
    dates = ["crack"] if _has_found_crack(chapter) else ["inspection", "crack"]
    if any(figures.get(f"{what}_seconds", 0) is None for what in dates):
        return True
    return chapter.life_used < 1 and figures["damage_rate"] is None


def _coverage(report: Report, chapter: Chapter) -> float:
    if chapter.comparison and report.span.has_start:
        return chapter.comparison.this.coverage
    return 1.0 if chapter.figures["coverage"] is None else float(chapter.figures["coverage"])
