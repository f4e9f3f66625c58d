"""What the figures rest on, with the channels that share it named together."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from monitor.fatigue.curves import curve
from monitor.fatigue.families import newer_edition
from monitor.report import wording
from monitor.report.content import Chapter, Rows


def assumptions(chapters: Sequence[Chapter]) -> dict[str, Rows]:
    """By topic: the channels, and what holds for them. The settings are those of the totals."""
    topics = {
        "curve": _curve,
        "factors": _factors,
        "calibration": _calibration,
        "initial": _initial,
        "edition": lambda chapter: newer_edition(curve(chapter.assessment["curve"])),
        "inspection": lambda chapter: chapter.settings.inspection.note if chapter.settings.inspection else "",
        "crack": _crack,
    }
    return {topic: _grouped(chapters, say) for topic, say in topics.items()}


def _grouped(chapters: Sequence[Chapter], say: Callable[[Chapter], str]) -> Rows:
    groups = defaultdict(list)
    for chapter in chapters:
        groups[say(chapter)].append(chapter.name)
    return [
        ("All channels" if len(names) == len(chapters) > 1 else ", ".join(names), text.removesuffix(".") + ".")
        for text, names in groups.items()
        if text
    ]


def _listed(rows: Rows) -> str:
    return "; ".join(f"{label}: {value}" for label, value in rows)


def _curve(chapter: Chapter) -> str:
    return f"{chapter.curve_name or 'As counted'}. {_listed(wording.segments(chapter))}"


def _factors(chapter: Chapter) -> str:
    rows = list(wording.factors(chapter))
    return _listed([*rows, ("Allowable Miner sum", f"{chapter.settings.allowable:g}")])


def _calibration(chapter: Chapter) -> str:
    return _listed(list(wording.calibration(chapter)))


def _initial(chapter: Chapter) -> str:
    damage = chapter.figures["initial_damage"]
    return f"{wording.number(damage)} ({chapter.initial_reason})" if damage else ""


def _crack(chapter: Chapter) -> str:
    if not (crack := chapter.settings.crack):
        return ""
    return (
        f"Law {crack.law}; geometry {crack.geometry}; {crack.depth:g} mm deep at the first counted sample, and critical"
        f" at {crack.critical:g} mm; counted ranges × {chapter.settings.crack_stress_factor:.4g}"
    )
