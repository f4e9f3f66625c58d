"""The report of an analysis of recordings."""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from drivers.recordings import Unreadable, size_of
from monitor import words
from monitor.analysis import Analysis
from monitor.analysis.partial import Total
from monitor.analysis.record import Part
from monitor.history.assessment import assessment_of
from monitor.report.content import Chapter, Report, Trace, curve_names

MOST_REMARKS = 50


def report_of(analysis: Analysis, remarks: Sequence[str], curve: str | None, config: Path | None) -> Report:
    """`remarks` are the readers' warnings, and `curve` is the flag as it was written."""
    names, files = curve_names(config) if config else {}, [_file(part) for part in analysis.parts]
    rates = [part.recording.rate or 0.0 for part in analysis.parts]
    one_rate = min(rates) > 0 and math.isclose(min(rates), max(rates), rel_tol=0.01)
    chapters, general = [], dict.fromkeys(analysis.warnings)
    for total in analysis.totals:
        name, settings, own = total.job.channel, total.job.settings, []
        subject = f"{'channel' if config else 'column'} {name!r}"
        for warning in analysis.warnings:
            if warning.startswith((f"{subject}:", f"{subject} ")):
                own.append(warning.removeprefix(subject).removeprefix(":").strip())
                general.pop(warning, None)
        chapters.append(
            Chapter(
                name,
                analysis.status["channels"][name],
                total.counter,
                assessment_of(settings),
                settings,
                names.get(name, curve),
                warnings=[f"it {each}" if each.startswith("is ") else each for each in own],
                clean=total.clean.counter if total.clean else None,
                trace=_trace(total, one_rate),
                initial_reason=getattr(settings, "initial_damage_reason", None),
            )
        )
    warnings = [*general, *remarks[:MOST_REMARKS]]
    if len(remarks) > MOST_REMARKS:
        warnings.append(f"{len(remarks) - MOST_REMARKS:,} more warnings about the files are left out")
    seconds = analysis.totals[0].span_seconds
    facts = [
        ("Files", f"{len(files):,}"),
        ("Length of the record", words.duration(seconds) if seconds else "unknown, without a sample rate"),
        *([("Configuration", config.name)] if config else []),
    ]
    subject = Path(files[0][0]).name + (f" and {len(files) - 1:,} more" if len(files) > 1 else "")
    return Report(subject, facts, chapters, warnings, monitored=False, files=files)


def _trace(total: Total, timed: bool) -> Trace | None:
    if not (outline := total.outline):
        return None
    timed = timed and (total.figures()["coverage"] or 0) > 0.99  # the outline is by row, and has no holes
    rows = np.arange(0.0, total.rows, outline.width)[: len(outline.low)]
    places = rows * (total.span_seconds / total.rows) if timed else rows + 1
    return Trace(places, outline.low[: len(rows)], outline.high[: len(rows)], timed)


def _file(part: Part) -> tuple[str, str, str]:
    recording, size = part.recording, "–"
    if recording.progress is not None:
        with suppress(OSError, Unreadable):
            size = f"{size_of(recording.path):,} bytes"
    name = "standard input" if str(recording.path) == "-" else str(recording.path)
    return name, size, f"{recording.rate:.6g} Hz" if recording.rate else "unknown"
