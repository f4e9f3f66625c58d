"""A report as one HTML file, written atomically. It replaces only an earlier report."""

import time
from collections.abc import Callable, Iterable
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from monitor import words
from monitor.analysis.targets import check_targets, writing
from monitor.errors import UsageError
from monitor.report import attention, span, wording
from monitor.report.assumptions import assumptions
from monitor.report.content import Report

FIRST_LINE = b"<!DOCTYPE html><!-- fatigue-monitor report -->"


def check(path: Path, inputs: Iterable[Path], flag: str) -> None:
    """Checks the libraries and the file name before the counting, which may take long."""
    if missing := [name for name in ("jinja2", "matplotlib") if not find_spec(name)]:
        raise UsageError(f"a report needs {' and '.join(missing)}; run: pip install 'fatigue-monitor[plot]'")
    if str(path) == "-":
        raise UsageError("a report is not printed; name a file", flag)
    check_targets({flag: path}, inputs, lambda line: line.startswith(FIRST_LINE))


def write(report: Report, path: Path, progress: Callable[[float], None] = lambda _: None) -> None:
    """Channel by channel, so that only one has its pictures in memory."""
    from jinja2 import Environment, PackageLoader, StrictUndefined
    from markupsafe import Markup

    from monitor.report.plots import Plot, plots, waveforms

    chapters = attention.ranked(report.chapters)

    def draw(index: int) -> list[Plot]:
        progress(index / len(chapters))
        return plots(chapters[index], index)

    environment = Environment(
        loader=PackageLoader("monitor.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else wording.sanitized(str(value)),
    )
    chunks = environment.get_template("page.html").generate(
        report=report,
        chapters=chapters,
        descriptions={chapter.name: chapter.description for chapter in chapters},
        findings=attention.findings(report, chapters),
        assumed=assumptions(chapters),
        labels=[span.label(each, report.zone) for each in report.periods],
        whole_life=span.WHOLE_LIFE,
        inside=[event for event in report.events if report.span.holds(event.time)],
        outside=[event for event in report.events if not report.span.holds(event.time)],
        draw=draw,
        waveforms=waveforms,
        wording=wording,
        in_zone=words.in_zone,
        written=wording.zoned_moment(time.time(), report.zone),
        version=version("fatigue-monitor"),
    )
    with writing(path) as file:
        file.write(FIRST_LINE + b"\n")
        file.writelines(chunk.encode() for chunk in chunks)
