"""From files to figures."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

from drivers.block import Block
from drivers.recordings import Hints, RecordingError, locate, reading, size_of
from monitor.analysis import batches, listing, outlook, summary, workers
from monitor.analysis.batches import Counted, Finished, Reversals
from monitor.analysis.drift import Drift
from monitor.analysis.listing import Listing
from monitor.analysis.ordering import Batch, Findings, OutOfOrder, follows, surveyed
from monitor.analysis.partial import Total
from monitor.analysis.planning import Planned, plan_record
from monitor.analysis.record import Part, Plan, files_in
from monitor.analysis.request import Request
from monitor.analysis.review import Pass, Review
from monitor.analysis.sheets import MATRIX, Write, is_sheet, matrix_rows, sheet
from monitor.analysis.targets import check_targets
from monitor.counting.classic import ClassicCounts
from monitor.counting.reversals import Points
from monitor.errors import UsageError
from monitor.settings.flags import flag_of, from_flags

Progress = Callable[[float | None], None]
"""Takes the part of the record that is done, from 0 to 1; None where its length is unknown."""


@dataclass(frozen=True, slots=True)
class Analysis:
    """The result of counting a record."""

    status: dict[str, Any]
    """In the shape of a running monitor's."""
    warnings: list[str]
    totals: list[Total] = field(compare=False, repr=False)
    """One for each channel: its plane with the most damage."""
    parts: list[Part] = field(compare=False, repr=False)


def analyze(
    paths: Sequence[Path],
    settings: Mapping[str, Any],
    hints: Hints | None = None,
    progress: Progress = lambda _: None,
    *,
    outlined: bool = False,
    **options: Any,
) -> Analysis:
    """Count the files as one record. `settings` are a channel's keys, and `options` those of a `Request`."""
    request, files = from_flags(Request, options), files_in(paths)
    inputs = [*paths, *(locate(file)[0] for file in files), *filter(None, [request.config])]
    check_targets({"--cycles": request.cycles, "--matrix": request.matrix}, inputs, is_sheet)
    with workers.each_warning_once():
        planned = plan_record(files, settings, hints, request, outlined)
        try:  # most records are in order, and are read only once
            return _analyze(planned, progress, survey=False)
        except OutOfOrder:
            return _analyze(planned, progress, survey=True)
        except UsageError as error:
            if not request.config and error.key.endswith((".lowpass", ".highpass")):
                hint = error.hint.replace("the source's `rate`", "--rate")
                raise UsageError(hint, flag_of(error.key.rpartition(".")[2])) from None
            raise


class _NotFinal(Exception):
    """A plan needs another pass. What has been written is thrown away."""


def _analyze(planned: Planned, progress: Progress, survey: bool) -> Analysis:
    counts = [_Count(plan, planned, survey) for plan in planned.plans]
    while True:
        with suppress(_NotFinal):
            return _count_once(planned, counts, _Meter(planned.plans, progress))


def _count_once(planned: Planned, counts: Sequence["_Count"], meter: "_Meter") -> Analysis:
    request = planned.request
    with ExitStack() as stack:
        cycles = stack.enter_context(sheet(request.cycles, listing.header(request.repeats))) if request.cycles else None
        are_final = [count.run(meter, cycles) for count in counts]
        if not all(are_final):
            raise _NotFinal
        warnings = [*planned.warnings, *(warning for count in counts for warning in count.warnings())]
        totals = [total for count in counts for total in count.totals]
        critical, configured, windowed = summary.critical(totals), bool(request.config), bool(request.window)
        warnings += [warning for total in critical for warning in summary.warnings(total, configured, windowed)]
        if request.matrix:
            write = stack.enter_context(sheet(request.matrix, MATRIX))
            write(row for total in totals for row in matrix_rows(total.job.name, total.counter))

    found = {
        total.job.channel: summary.figures(total, request.equivalent_cycles, request.repeats) for total in critical
    }
    dated = all(part.recording.dated or part.recording.is_empty for part in planned.files)
    for channel, planes in groupby(totals, lambda total: total.job.channel):
        found[channel] |= outlook.figures(list(planes), dated)
    for name, damages in summary.by_angle(totals).items():
        found[name]["damage_by_angle"] = damages
    for count in counts:
        for total, each in zip(count.totals, count.listings, strict=False):
            if request.count and total in critical:
                found[total.job.channel]["counts"] = {name: each.counts(name) for name in request.count}
    return Analysis({"channels": found, "alarms": []}, list(dict.fromkeys(warnings)), critical, planned.files)


class _Meter:
    """Progress by the files' sizes."""

    def __init__(self, plans: Sequence[Plan], progress: Progress) -> None:
        parts = [part for plan in plans for part in plan.parts]
        self._progress, self._done = progress, 0
        self._sizes = {id(part): _size(part) for part in parts}
        self._whole = 0 if any(part.recording.progress is None for part in parts) else sum(self._sizes.values())

    def watch(self, batch: Batch, blocks: Iterable[Block]) -> Iterator[Block]:
        first = batch.parts[0]
        for block in blocks:
            yield block
            self._show(self._sizes[id(first)] * (first.recording.progress or 0))
        self.finished(batch)

    def finished(self, batch: Batch) -> None:
        self._done += sum(self._sizes[id(part)] for part in batch.parts)
        self._show(0)

    def _show(self, underway: float) -> None:
        self._progress((self._done + underway) / self._whole if self._whole else None)


class _Count:
    """Adds up the batches of one plan, in order."""

    def __init__(self, plan: Plan, planned: Planned, survey: bool) -> None:
        self._plan, self._planned, self._request = plan, planned, planned.request
        self._rules = rules = replace(planned.rules_for(plan), surveyed=survey)
        parts = plan.parts
        if rules.ordered and not rules.separate:
            parts = sorted(parts, key=lambda part: part.recording.start or 0.0)
        self._moved = any(part is not given for part, given in zip(parts, plan.parts, strict=True))
        found = surveyed(parts, rules.separate) if survey and rules.ordered else [Batch([p]) for p in parts]
        self._batches = [replace(b, file=str(b.parts[0].recording.path)) if len(b.parts) == 1 else b for b in found]
        # Batch by batch, as workers would, unless a stage has to remember the file before.
        groups = [range(len(found))] if self._remembers() else [range(at, at + 1) for at in range(len(found))]
        self._pass = Pass(groups, is_first=True)

    def _start(self, cycles: Write | None) -> None:
        request, jobs, separate = self._request, self._plan.jobs, self._rules.separate
        self.totals = [Total(job, separate) for job in jobs]
        self.listings = [_listing(total, request, cycles) for total in self.totals] if cycles or request.count else []
        self._findings, self._drift = Findings(), Drift(self.totals, separate)
        self._review = Review(jobs, separate, self._pass)
        self._slack: float | None = None  # of the batch being added, if a hole before it shows
        self._before: Finished | None = None

    def run(self, meter: _Meter, cycles: Write | None) -> bool:
        """One pass. Returns whether its figures are final."""
        self._start(cycles)
        request, jobs, traced = self._request, self._plan.jobs, bool(self.listings)
        groups = [self._batches[each.start : each.stop] for each in self._pass.groups]
        if (request.scheduler or request.jobs > 1) and not self._plan.series:
            with closing(workers.results(self._for_workers(groups), request.jobs, request.scheduler)) as results:
                for group, result in zip(groups, results, strict=True):
                    self._begin(group[0])
                    for event in result.events:
                        self._take(event)
                    self._end(group[0], result.finished)
                    for batch in group:
                        meter.finished(batch)
        else:
            for number, group in enumerate(groups):
                self._begin(group[0])
                known = self._pass.hindsight.get(number, {})
                self._end(group[0], batches.count(group, jobs, self._rules, self._take, traced, known, meter.watch))
        for each in () if self._rules.separate else self.listings:
            each.finish()
        following = self._review.next_pass()
        self._pass = following or self._pass
        return not following

    def _remembers(self) -> bool:
        return not self._rules.separate and any(job.memory for job in self._plan.jobs)

    def _begin(self, batch: Batch) -> None:
        self._slack = batch.parts[0].recording.slack if self._rules.clocked else None
        self._review.next_group()

    def _take(self, event: Counted | Reversals) -> None:
        if isinstance(event, Reversals):
            job, points = event
            self.listings[job].feed(Points(points.stress, points.positions + self.totals[job].rows + 1))
            return
        for index, (total, result) in enumerate(zip(self.totals, event.partials, strict=True)):
            total.add(self._review.add(index, result, bool(total.hole_before(result, self._slack))), self._slack)
        self._drift.add(event.partials)
        for each in self.listings if self._rules.separate else ():
            each.finish()

    def _end(self, batch: Batch, finished: Finished) -> None:
        self._findings.add(finished.findings)
        if math.isnan(finished.first):
            return
        before, self._before, rules = self._before, finished, self._rules
        if before and rules.clocked and rules.ordered:
            if not (rules.surveyed or follows(finished.first, before.last, batch.parts[0].recording.slack)):
                raise OutOfOrder
        elif before and rules.clocked:
            self._findings.restarts += finished.first < (before.first + before.last) / 2

    def _for_workers(self, groups: Sequence[Sequence[Batch]]) -> list[workers.BatchJob]:
        flag = "--scheduler" if self._request.scheduler else "--jobs"
        if self._remembers() and len(self._plan.parts) > 1:
            job = next(job for job in self._plan.jobs if job.memory)
            problem = f"{job.channel!r} uses {job.memory}, which needs the readings of the file before"
            raise UsageError(f"{problem}, so its files cannot be counted apart; leave out one of the two", flag)

        def file(part: Part) -> workers.File:
            if part.recording.progress is None:
                problem = f"a pipe cannot be handed to a worker; save it as a file, or leave out {flag}"
                raise RecordingError(part.recording.path, problem)
            return workers.File(part.recording.path, part.recording.path.resolve(), _size(part), part.columns)

        shared = self._request.rate, self._planned.hints, self._plan.jobs, self._rules, bool(self.listings)
        return [
            workers.BatchJob(
                [file(part) for batch in group for part in batch.parts],
                [(replace(batch, parts=[]), len(batch.parts)) for batch in group],
                self._pass.hindsight.get(number, {}),
                *shared,
            )
            for number, group in enumerate(groups)
        ]

    def warnings(self) -> Iterator[str]:
        found, subject = self._findings, f"series {self._plan.series!r}: " if self._plan.series else ""
        if self._moved or found.steps_back:
            problem = "the files were" if not found.steps_back else f"at {found.steps_back} place(s) the rows were"
            yield f"{subject}{problem} out of order, and were counted in order of time; --order given keeps their order"
        if found.repeats:
            yield f"{subject}{found.repeats} row(s) repeat the time and the values of another, and were dropped"
        if found.conflicts:
            yield (
                f"{subject}{found.conflicts} row(s) have new values under a time that others have too, and were counted"
                " after those; if a clock was set back for winter, give --timezone; if the rows are of several sensors"
                " or runs, give --series COLUMN or --separate"
            )
        if found.restarts and not self._rules.separate and not self._planned.dates_unclear:
            yield (
                f"{subject}the time starts again {found.restarts} time(s), and the runs were joined, so the steps"
                " between them count as load; if they are independent, give --separate"
            )


def _listing(total: Total, request: Request, cycles: Write | None) -> Listing:
    classic = partial(ClassicCounts, request.count_step, request.count_reference) if request.count else None
    return Listing(total.job.name, total.counter, total.job.settings.quantize, cycles, request.repeats, classic)


def _size(part: Part) -> int:
    with reading(part.recording.path):
        return 0 if part.recording.progress is None else size_of(part.recording.path)
