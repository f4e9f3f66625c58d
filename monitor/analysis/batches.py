"""Counting one batch of files. The same code runs here and in a worker."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

from drivers.block import Block, length
from drivers.recordings import SlowRows
from monitor.analysis.ordering import Batch, Findings, OutOfOrder, blocks_of, follows, merged
from monitor.analysis.partial import ChannelJob, PartialCounter, PartialResult, last_time
from monitor.analysis.record import Part
from monitor.analysis.suspects import Hindsight, Origin
from monitor.analysis.window import Window
from monitor.counting.reversals import Points


@dataclass(frozen=True, slots=True)
class Rules:
    """How the times of a record are taken."""

    timed: bool  # every file has a rate
    ordered: bool  # dated rows are put in order
    clocked: bool  # the files' times show the holes between them
    separate: bool
    window: Window
    surveyed: bool = False  # the batches are known to be in order


class Counted(NamedTuple):
    """The end of a file, or of a run within it that is counted on its own."""

    partials: list[PartialResult]


class Reversals(NamedTuple):
    """A job's next reversals, placed by their positions since the last `Counted`."""

    job: int
    points: Points


class Finished(NamedTuple):
    """The end of a batch, with the first and last time of its rows."""

    findings: Findings
    first: float
    last: float


Report = Callable[[Counted | Reversals], None]


class _Counters:
    """A counter for the jobs that read every row, and one for those of each slow column."""

    def __init__(
        self, jobs: Sequence[ChannelJob], rules: Rules, report: Report, traced: bool, hindsight: Sequence[Hindsight]
    ) -> None:
        self._report = report
        groups: dict[tuple[int, int], list[int]] = {}
        for index, job in enumerate(jobs):
            groups.setdefault((job.every, job.columns[0] if job.every > 1 else 0), []).append(index)

        def counter(own: list[int]) -> PartialCounter:
            trace = (lambda row, points: report(Reversals(own[row], points))) if traced else None
            known = [hindsight[index] for index in own]
            return PartialCounter(
                [jobs[index] for index in own], rules.timed, trace, ordered=rules.ordered, hindsight=known
            )

        self._groups = [(own, SlowRows(*key) if key[0] > 1 else None, counter(own)) for key, own in groups.items()]

    def next_file(self, slack: float) -> None:
        for _, _, counter in self._groups:
            counter.next_file(slack)

    def feed(self, block: Block, origin: Origin) -> None:
        for _, slow, counter in self._groups:
            for each in slow.select(block) if slow else [block]:
                counter.feed(each, Origin(origin.file) if slow else origin)

    def finish(self) -> None:
        results: dict[int, PartialResult] = {}
        for own, slow, counter in self._groups:
            results |= zip(own, counter.finish(slow.overdue if slow else 0), strict=True)
        self._report(Counted([results[index] for index in sorted(results)]))


def count(
    batches: Sequence[Batch],
    jobs: Sequence[ChannelJob],
    rules: Rules,
    report: Report,
    traced: bool,
    hindsight: Mapping[tuple[int, int], Hindsight],
    watch: Callable[[Batch, Iterable[Block]], Iterable[Block]] = lambda _, blocks: blocks,
) -> Finished:
    """Several batches are counted as one. `hindsight` is by the number of the run and of the job."""

    def new_counters(run: int) -> _Counters:
        known = [hindsight.get((run, index), Hindsight()) for index in range(len(jobs))]
        return _Counters(jobs, rules, report, traced, known)

    counters, findings, times = new_counters(0), Findings(), _Times(rules)
    for batch in batches:
        recording, rows = batch.parts[0].recording, 0
        has_all_rows = rules.window == Window() and not batch.overlapping
        if rules.clocked:
            counters.next_file(recording.slack)
        times.next_file(batch.parts[0])
        with closing(recording.ahead(_blocks(batch, rules, findings))) as blocks:
            for block in rules.window.select(times.checked(watch(batch, blocks)), recording):
                if times.starts_again(block):
                    findings.restarts += 1
                    if rules.separate:
                        counters.finish()
                        counters = new_counters(findings.restarts)
                        block.gap = False
                counters.feed(block, Origin(batch.file, rows if has_all_rows else None))
                rows += length(block)
    counters.finish()
    return Finished(findings, times.first, times.last)


def _blocks(batch: Batch, rules: Rules, findings: Findings) -> Iterator[Block]:
    if batch.overlapping:
        return merged(batch, findings)
    (part,) = batch.parts
    return blocks_of(part, findings) if rules.ordered else part.recording.whole_rows(part.columns)


class _Times:
    """Follows the times of consecutive blocks."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self.first = self.last = math.nan
        self._slack: float | None = None  # at the start of a file
        self._has_times = False
        self._run: tuple[float, float] | None = None  # its first and last time

    def next_file(self, part: Part) -> None:
        self._slack, self._has_times = part.recording.slack, part.recording.has_times

    def checked(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            if block.time is not None:
                if math.isnan(self.first):
                    self.first = block.time
                elif self._rules.ordered and not self._rules.surveyed and self._steps_back(block.time):
                    raise OutOfOrder
                self.last, self._slack = last_time(block), None
            yield block

    def _steps_back(self, time: float) -> bool:
        return time < self.last - 1e-6 if self._slack is None else not follows(time, self.last, self._slack)

    def starts_again(self, block: Block) -> bool:
        """A small step back is a clock that was corrected."""
        if self._rules.ordered or not self._has_times or block.time is None:
            return False
        first, last = self._run or (block.time, block.time)
        again = block.time < (first + last) / 2
        self._run = block.time if again else first, last_time(block)
        return again
