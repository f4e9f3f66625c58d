"""A channel's pictures, as SVG. Imported only to write a report, because matplotlib is optional and slow to load."""

import io
import math
import re
import warnings
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, dates, style, ticker
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from drivers.arrays import Floats
from monitor.counting import DamageCounter
from monitor.counting.cells import finer
from monitor.fatigue.curves import curve
from monitor.report.content import Chapter, Evidence
from monitor.report.span import WHOLE_LIFE
from monitor.report.wording import number, power, sanitized

BLUE, ORANGE, RED, GREY = "#1f5fa8", "#b85a00", "#b3261e", "#5b6470"
WIDE, LOW, HALF, QUARTER = (7.1, 1.6), (3.5, 1.6), (3.5, 2.0), (1.75, 1.25)  # inches
LARGEST = 1e100  # beyond it, axes overflow
_STYLE = {
    "svg.fonttype": "none",
    "text.parse_math": False,  # a $ in a name is a dollar
    "font.size": 7.5,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e3e6ea",
    "grid.linewidth": 0.5,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": 7,
}
_TIME_UNITS = [(365.25 * 86400, "years"), (86400, "days"), (3600, "h"), (60, "min")]


class Plot(NamedTuple):
    """One figure of a report. Its panels stand side by side on paper, and below each other on a phone."""

    title: str
    caption: str
    panels: list[str]  # none where there is nothing to draw; the caption then says why
    kind: str  # for the style sheet


Panel = Callable[[tuple[float, float]], Figure]
"""Adds a panel of that size."""


class _NothingToDraw(Exception):
    """There is nothing to draw; the message says why."""


def plots(chapter: Chapter, key: int) -> list[Plot]:
    """`key` keeps the ids apart from those of other channels on the page."""
    first = ("Damage over time", _damage, "wide") if chapter.history else ("Stress", _trace, "wide either")
    kinds = [first, ("Rainflow matrix", _matrix, ""), ("Range spectrum", _spectrum, "")]
    if chapter.outlook and chapter.settings.inspection:
        kinds.append(("Probability of failure", _probability, ""))
    if chapter.outlook and chapter.settings.crack:
        kinds.append(("Crack depth", _crack, ""))
    if chapter.figures.get("damage_by_angle"):
        kinds.append(("Damage by angle", _by_angle, ""))
    return [_plot(title, draw, chapter, key, kind) for title, draw, kind in kinds]


def waveforms(chapter: Chapter, evidence: Evidence, title: str, key: int) -> Plot:
    return _plot(title, lambda panel, _: _waveforms(panel, evidence), chapter, key, "wide small")


def _waveforms(panel: Panel, evidence: Evidence) -> str:
    drawn = [(row, *each) for row, each in enumerate(zip(evidence.entries, evidence.waveforms, strict=False), 1)]
    if not (drawn := [each for each in drawn if each[2]]):
        raise _NothingToDraw("They were not kept.")
    for row, entry, (own, *others) in drawn:
        axes = panel(QUARTER).add_axes((0.3, 0.26, 0.67, 0.61))
        timed = own.times[0] < own.times[-1]
        size, unit = _time_unit((own.times[-1] - own.times[0]) / 2)
        for each, colour, thickness in *((other, "#b4bbc4", 0.6) for other in others), (own, BLUE, 0.8):
            level = 0.0 if each is own else np.median(own.stress) - np.median(each.stress)
            places = (each.times - entry.time) / size if timed else np.arange(len(each.times))
            axes.plot(places, each.stress + level, color=colour, linewidth=thickness)
        axes.set(xlabel=f"Time ({unit})" if timed else "Samples", ylabel="Stress (MPa)")
        event = own.stress[(own.times >= entry.start) & (own.times <= entry.end)]
        if not entry.suspect and len(event) and 0 < 3 * (width_mpa := np.ptp(event)) < np.ptp(own.stress):
            axes.set_ylim(event.min() - width_mpa / 4, event.max() + width_mpa / 4)  # a glitch lies beside it
        axes.set_title(f"{row}: {entry.id}", fontsize=7.5, loc="left", pad=3)
        axes.yaxis.set(major_formatter=lambda value, _: number(value, 7))
        axes.locator_params(nbins=4)
        axes.margins(x=0)
    beside = " Neighbouring channels are grey, and moved to the same level." * any(each[2][1:] for each in drawn)
    return f"The first rows of the table, with the event's time as zero.{beside}"


def _plot(title: str, draw: Callable[[Panel, Chapter], str], chapter: Chapter, key: int, kind: str) -> Plot:
    figures: list[Figure] = []

    def panel(size: tuple[float, float]) -> Figure:
        figures.append(Figure(figsize=size))
        return figures[-1]

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the reader's browser sets the text, in its own fonts
        try:
            caption = draw(panel, chapter)
        except _NothingToDraw as reason:
            return Plot(title, str(reason), [], kind)
        return Plot(title, caption, [_svg(each, f"{key} {title} {at}") for at, each in enumerate(figures)], kind)


def _svg(figure: Figure, salt: str) -> str:
    with style.context({"svg.hashsalt": salt}):
        figure.savefig(
            file := io.StringIO(), format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    svg = file.getvalue()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    svg = re.sub(r'(?<=style=")[^"<>]*', lambda css: re.sub(r"'DejaVu Sans'[^;]*", "sans-serif", css[0]), svg)
    return re.sub(r"\s*\n\s*", " ", svg)


def _time_unit(seconds: float) -> tuple[float, str]:
    return next(((size, unit) for size, unit in _TIME_UNITS if seconds >= 3 * size), (1, "s"))


def _trace(panel: Panel, chapter: Chapter) -> str:
    if not chapter.trace:
        raise _NothingToDraw("The signal was not kept.")
    places, low, high, timed = chapter.trace
    size, unit = _time_unit(places[-1]) if timed else (1, "")
    along = f"Recorded time ({unit})" if timed else "Position in the record (samples)"
    for shape, left in (WIDE, 0.085), (LOW, 0.17):  # a phone shows the second
        axes = panel(shape).add_axes((left, 0.22, 0.97 - left, 0.73))
        axes.fill_between(places / size, low, high, color=BLUE, linewidth=0.6)
        axes.set(xlabel=along, ylabel="Stress (MPa)")
        axes.margins(x=0)
    extremes = f"{number(float(np.nanmin(low)))} to {number(float(np.nanmax(high)))} MPa"
    joined = " Gaps in the times are closed up." if chapter.figures["gaps"] else ""
    return f"The lowest and highest stress along the record, with every peak kept: {extremes} in all.{joined}"


def _damage(panel: Panel, chapter: Chapter) -> str:
    assert chapter.history
    history, found, allowable = chapter.history
    if not history[-1][1] < LARGEST:
        raise _NothingToDraw("The damage is too large to draw.")
    if history[0][0] == history[-1][0]:
        raise _NothingToDraw("There is no history yet.")
    ahead = bool(found.seconds and found.seconds < LARGEST)
    axes = panel(LOW).add_axes((0.22, 0.22, 0.75, 0.73))
    totals = [damage for _, damage in history]
    axes.plot(_days(chapter, (time for time, _ in history)), totals, color=BLUE)
    bottom = totals[0] if totals[-1] > totals[0] > totals[-1] / 2 else 0.0  # or an initial damage would flatten it
    top = bottom + 1.15 * (totals[-1] - bottom or allowable)
    axes.yaxis.set(major_locator=ticker.MaxNLocator(5), major_formatter=lambda value, _: number(value, 7))
    axes.set(ylabel="Damage (Miner sum)", ylim=(bottom, top))
    period = _dates(axes, chapter, history[0][0], history[-1][0])
    limits = [("allowable", allowable, RED), *((name, level, ORANGE) for name, level in chapter.thresholds)]
    _limits(axes, limits)
    caption = "Thresholds: " + ", ".join(f"{name} at {number(level)}" for name, level, _ in limits) + f".{period}"
    if not (ahead and found.seconds):
        return f"The counted total. {caption}"

    axes = panel(LOW).add_axes((0.17, 0.22, 0.79, 0.73))
    end = min(found.high_seconds or found.seconds, 5 * found.seconds)
    (size, unit), start = _time_unit(end), totals[-1] + (found.unmeasured_damage or 0)
    if banded := found.low_seconds is not None:
        ends = np.array([0, found.low_seconds, min(found.high_seconds or LARGEST, 1e3 * end)]) / size
        axes.fill(ends, [start, allowable, allowable], color=BLUE, alpha=0.18, linewidth=0)
    axes.plot([0, found.seconds / size], [start, allowable], color=BLUE, linestyle="--")
    axes.set(xlabel=f"Forecast: time ahead ({unit})", ylabel="Damage (Miner sum)")
    axes.set(xlim=(0, 1.05 * end / size), ylim=(0, 1.15 * allowable))
    _limits(axes, limits)
    band = ", with its 90% interval shaded" if banded else ""
    return f"The counted total, and then the forecast{band}, drawn straight to its end. {caption}"


def _days(chapter: Chapter, times: Iterable[float]) -> Any:
    return [datetime.fromtimestamp(time, chapter.zone) for time in times]


def _dates(axes: Any, chapter: Chapter, first: float, last: float) -> str:
    """Lays out the time axis, and shades the report's period. Returns what the caption must add."""
    calendar: Any = dates
    locator = calendar.AutoDateLocator(chapter.zone, minticks=3, maxticks=7)
    formatter = calendar.ConciseDateFormatter(locator, chapter.zone, show_offset=False)
    axes.xaxis.set(major_locator=locator, major_formatter=formatter)
    span = " to ".join(dict.fromkeys(f"{day:%Y-%m-%d}" for day in _days(chapter, (first, last))))
    axes.set(xlabel=f"Time ({chapter.zone}), {span}")
    axes.margins(x=0)
    start, end = max(chapter.span.start, first), min(chapter.span.end, last)
    if chapter.span == WHOLE_LIFE or start >= end:
        return ""
    axes.axvspan(*_days(chapter, (start, end)), color=GREY, alpha=0.15, linewidth=0)
    return " The report's period is grey."


def _over_time(panel: Panel, chapter: Chapter, field: str, least: float = 0.0) -> tuple[Any, str]:
    """Of the outlook's history, with the inspections. Returns the axes, and what the caption must add."""
    assert chapter.outlook
    points = [(each.time, value) for each in chapter.outlook.history if (value := getattr(each, field)) is not None]
    if len({time for time, _ in points}) < 2:
        raise _NothingToDraw("There is no history yet.")
    times, values = np.array(points).T
    times = np.minimum.accumulate(times[::-1])[::-1]  # where the clock went back, the later dates are believed
    axes = panel(LOW).add_axes((0.17, 0.22, 0.79, 0.73))
    axes.plot(_days(chapter, times), np.maximum(values, least), color=BLUE, clip_on=False)
    inspected = [each.time for each in chapter.outlook.inspections if times[0] <= each.time <= times[-1]]
    for day in _days(chapter, inspected):
        axes.axvline(day, color=GREY, linewidth=0.8, linestyle=":")
    return axes, " Inspections are dotted." * bool(inspected) + _dates(axes, chapter, times[0], times[-1])


def _probability(panel: Panel, chapter: Chapter) -> str:
    assert chapter.settings.inspection
    target = chapter.settings.inspection.probability
    least = min(1e-9, target / 10)
    axes, remark = _over_time(panel, chapter, "probability", least)
    axes.set(yscale="log", ylabel="Probability of failure", ylim=(least / 3, 1))
    axes.yaxis.set(major_formatter=_decade, minor_locator=ticker.NullLocator())
    _limit(axes, "target", target, RED)
    return f"From the counted cycles. Values below {number(least)} are drawn at that level.{remark}"


def _crack(panel: Panel, chapter: Chapter) -> str:
    assert chapter.settings.crack
    critical = chapter.settings.crack.critical
    axes, remark = _over_time(panel, chapter, "depth")
    axes.set(ylabel="Depth (mm)", ylim=(0, max(1.2 * critical, axes.get_ylim()[1])))
    _limit(axes, "critical", critical, RED)
    return f"Calculated, and set to any measured depth.{remark}"


def _limit(axes: Any, name: str, level: float, colour: str) -> None:
    axes.axhline(level, color=colour, linewidth=0.8, linestyle=(0, (4, 2)))
    place = axes.get_yaxis_transform()
    axes.text(0.99, level, sanitized(name)[:40], color=colour, ha="right", va="bottom", transform=place)


def _limits(axes: Any, limits: list[tuple[str, float, str]]) -> None:
    bottom, top = axes.get_ylim()
    labelled: list[float] = []
    for name, level, colour in limits:
        if bottom < level < top:
            is_apart = all(abs(level - other) > (top - bottom) / 11 for other in labelled)
            _limit(axes, name * is_apart, level, colour)
            labelled += [level] * is_apart


def _by_angle(panel: Panel, chapter: Chapter) -> str:
    found = {int(angle): damage for angle, damage in chapter.figures["damage_by_angle"].items()}
    if not all(damage is not None and damage < LARGEST for damage in found.values()):
        raise _NothingToDraw("The damage is too large to draw.")
    if not (most := max(found.values())):
        raise _NothingToDraw("No angle has any damage.")
    angles, worst = sorted(found), chapter.figures["angle"]
    gauges = chapter.assessment.get("ring", ())
    turn = 360 if gauges else 180  # a rosette's planes repeat after half a turn
    axes = panel(HALF).add_axes((0.22, 0.18, 0.74, 0.78))
    axes.plot([*angles, angles[0] + turn], [found[each] for each in (*angles, angles[0])], color=BLUE, marker=".")
    axes.plot(worst, found[worst], color=RED, marker="o", clip_on=False)
    for gauge in gauges:
        axes.axvline(gauge % turn, color=GREY, linewidth=0.8, linestyle=":", clip_on=False)
    axes.set(xlabel="Angle round the ring (°)" if gauges else "Angle of the plane (°)", ylabel="Damage (Miner sum)")
    axes.set(xlim=(0, turn), xticks=np.linspace(0, turn, 5), ylim=(0, 1.1 * most))
    axes.yaxis.set(major_locator=ticker.MaxNLocator(5), major_formatter=lambda value, _: number(value, 7))
    return f"Each angle is counted on its own, and the worst is {worst}°." + " The gauges are dotted." * bool(gauges)


def _cells(counter: DamageCounter) -> tuple[Floats, Floats, Floats]:
    """The count, range and mean of each cell that holds cycles."""
    counts, ranges, means = counter.range_mean()
    rows, columns = counts.nonzero()
    if not len(rows):
        raise _NothingToDraw("No cycle has been counted.")
    return counts[rows, columns].astype(np.float64), ranges[rows], means[columns]


def _decade(value: float, _: object = None) -> str:
    return f"{value:g}" if 0.01 <= value <= 1000 else power(round(math.log10(value)))


def _shown(chapter: Chapter) -> tuple[DamageCounter, str]:
    """The count to draw, and what its caption must add."""
    if fine := finer(chapter.counter, chapter.clean):
        return fine, " Without the undecided suspects, whose ranges would hide all others."
    return chapter.counter, ""


def _matrix(panel: Panel, chapter: Chapter) -> str:
    counter, remark = _shown(chapter)
    (counts, ranges, means), width = _cells(counter), counter.class_width
    decades = int(math.log10(counts.max())) + 1
    colours = colormaps["YlGnBu"](np.linspace(0.25, 1, 3 * decades))
    shades = (3 * np.log10(counts) + 1e-9).astype(int).clip(max=len(colours) - 1)
    square = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * width / 2
    corners = np.column_stack([means, ranges])[:, None] + square
    figure = panel(HALF)
    axes = figure.add_axes((0.17, 0.18, 0.64, 0.78))
    for shade in np.unique(shades):  # one path for each colour keeps the file small
        cells = Path.make_compound_path_from_polys(corners[shades == shade])
        axes.add_artist(PathPatch(cells, color=colours[shade], linewidth=0.15))
    axes.set(xlabel="Mean stress (MPa)", xlim=(means.min() - 2 * width, means.max() + 2 * width))
    axes.set(ylabel="Stress range (MPa)", ylim=(0, ranges.max() + 2 * width))
    axes.locator_params(nbins=5)
    scale = ScalarMappable(
        BoundaryNorm(np.logspace(0, decades, len(colours) + 1), len(colours)), ListedColormap(colours)
    )
    ticks = np.logspace(0, decades, decades + 1).tolist()
    bar = figure.colorbar(scale, figure.add_axes((0.83, 0.18, 0.03, 0.78)), ticks=ticks, label="Cycles in a cell")
    bar.ax.yaxis.set(major_formatter=_decade, minor_locator=ticker.NullLocator())
    return f"Cycles by range and mean, in {number(width)}\u00a0MPa classes.{remark}"


def spectrum(counter: DamageCounter) -> tuple[Floats, Floats]:
    """Ranges as the curve is read at them, falling, and the cycles of at least each. None of range 0."""
    counts, ranges, means = _cells(counter)
    if counter.mean_stress:
        ranges = np.minimum(counter.mean_stress.equivalent_range(ranges, means), 1e3 * ranges.max())
    levels, level_of = np.unique(ranges[ranges > 0], return_inverse=True)
    return levels[::-1], np.bincount(level_of, counts[ranges > 0])[::-1].cumsum()


def _spectrum(panel: Panel, chapter: Chapter) -> str:
    (counter, remark), given = _shown(chapter), curve(chapter.assessment["curve"])
    ranges, cycles = spectrum(counter)
    if not len(ranges):
        raise _NothingToDraw("Every cycle lies within one class of the matrix, or has no range after its correction.")
    axes = panel(HALF).add_axes((0.17, 0.18, 0.79, 0.72), xscale="log", yscale="log")
    lives = np.geomspace(0.5, max(1e9, 10 * cycles[-1]), 200)
    factored = counter.curve != given
    axes.plot(lives, counter.curve.strength(lives), color=RED, label="Factored" if factored else "S-N curve")
    if factored:
        axes.plot(lives, given.strength(lives), color=GREY, linestyle=":", label="S-N curve")
    bottom = max(min(ranges[-1], float(counter.curve.strength(1e8))) / 2, ranges[0] / 1e6)
    top = max(2 * ranges[0], 1.5 * min(float(given.strength(1e4)), 1e4 * ranges[0]), 12 * bottom)
    steps = np.r_[0.5, cycles, cycles[-1]], np.r_[ranges[0], ranges, bottom]
    axes.step(*steps, where="pre", color=BLUE, label="Counted")
    axes.fill_between(*steps, bottom, step="pre", color=BLUE, alpha=0.12, linewidth=0)
    axes.set(xlabel="Number of cycles", xlim=(0.5, lives[-1]), ylabel="Stress range (MPa)", ylim=(bottom, top))
    for axis in axes.xaxis, axes.yaxis:
        axis.set(major_formatter=_decade, minor_locator=ticker.NullLocator())
    if top < 1000 * bottom:  # too few decades to read a range from
        axes.yaxis.set(major_locator=ticker.LogLocator(subs=(1, 2, 5)), major_formatter=lambda at, _: number(at))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, handlelength=1.4, columnspacing=1, borderaxespad=0)
    corrected = ", corrected for the mean" if counter.mean_stress else ""
    hidden = counter.cycles - int(cycles[-1])
    unseen = f" Too small to draw: {hidden:,}." if hidden else ""
    return f"Cycles of at least each range{corrected}, from the matrix.{unseen}{remark}"
