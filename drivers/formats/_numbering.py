"""Counting each numbered message or record once, in whatever order they come."""

import base64
import string
import struct
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from drivers.block import Numbers

RUNS_KEPT = 8
HOLES_KEPT = 1024
FIRST_MARKS, LAST_MARKS = 16, 32
MOST_HELD, MOST_HELD_TEXT = 256, 1 << 18
COUNTER_SIZES = 2**16, 2**32
NEAR = 256  # numbers: to the end of a counter, or to the first one seen

_BASE85 = np.frombuffer(
    f"{string.digits}{string.ascii_uppercase}{string.ascii_lowercase}!#$%&()*+-;<=>?@^_`{{|}}~".encode(), "S1"
)


def _base85(words: bytes) -> str:
    """As `base64.b85encode`, whose table would take 400 kB."""
    digits = np.frombuffer(words, ">u4")[:, None] // 85 ** np.arange(4, -1, -1) % 85
    return bytes(_BASE85[digits]).decode()


class Numbered(NamedTuple):
    """A message or record to be judged."""

    boot: str | None
    seq: int
    mark: int  # a 32-bit checksum of its samples
    time: float | None = None
    content: str = ""  # from which the caller can rebuild it, should it be held


class Admitted(NamedTuple):
    """One that is to be counted."""

    sent: Numbered
    numbers: Numbers
    gap: bool = False
    late: bool = False


@dataclass(slots=True)
class _Run:
    """The numbers between two starts of a sender. They go on rising where its counter wraps."""

    boot: str | None
    first: int
    last: int
    marks: dict[int, int] = field(default_factory=dict)  # checksums by number, in order of arrival
    name: str = ""
    serial: int = 0
    holes: list[tuple[int, int]] = field(default_factory=list)  # the first and last number of each, rising
    forgotten: int = -1  # up to this number there may be other holes
    size: int = 0  # of the counter, once it has wrapped
    time: float | None = None  # of the last number

    @classmethod
    def restore(cls, boot: str | None, first: int, last: int, marks: Any, more: Any = None) -> "_Run":
        if more is None:  # saved by a release that kept no holes
            return cls(boot, first, last, dict(marks), f"{boot}/{first}", forgotten=last)
        steps, packed = marks[0], base64.b85decode(marks[1])
        marks = dict(zip(accumulate(steps), struct.unpack(f"<{len(steps)}I", packed), strict=True))
        return cls(boot, first, last, marks, **more | {"holes": [*map(tuple, more["holes"])]})

    def state(self) -> list[Any]:
        steps = [after - before for before, after in pairwise([0, *self.marks])]
        packed = _base85(struct.pack(f"<{len(steps)}I", *self.marks.values()))
        more = {key: getattr(self, key) for key in ("name", "serial", "forgotten", "size", "time")}
        return [self.boot, self.first, self.last, [steps, packed], more | {"holes": [*map(list, self.holes)]}]

    def number(self, seq: int) -> int:
        """The nearest to the last that the counter shows as `seq`."""
        half = self.size // 2
        return self.last + (seq - self.last + half) % self.size - half if seq < self.size else seq

    def lacks(self, number: int) -> bool:
        return not self.first <= number <= self.last or self._hole_at(number) is not None

    def add(self, number: int, sent: Numbered) -> None:
        if number > self.last:
            self.holes += _span(self.last + 1, number - 1)
            self.last, self.time = number, sent.time
        elif number < self.first:
            self.holes[:0] = _span(number + 1, self.first - 1)
            self.first = number
        elif (at := self._hole_at(number)) is not None:
            start, end = self.holes[at]
            self.holes[at : at + 1] = _span(start, number - 1) + _span(number + 1, end)
        self.marks[number] = sent.mark

    def forget_holes(self, count: int) -> None:
        if lost := self.holes[:count]:
            self.forgotten = max(self.forgotten, lost[-1][1])
            del self.holes[:count]

    def thin_marks(self, in_use: bool) -> None:
        """Keep the first, where a restart shows at once; four to each doubling after them; and the latest."""
        latest = set(list(self.marks)[-LAST_MARKS if in_use else -1 :])
        wrap = self.last - self.last % self.size if self.size else self.first

        def lasts(count: int) -> bool:
            if not in_use or count < FIRST_MARKS:
                return 0 <= count < (FIRST_MARKS if in_use else 4)
            return count % (1 << count.bit_length() - 3) == 0

        self.marks = {
            n: mark for n, mark in self.marks.items() if n in latest or lasts(n - self.first) or lasts(n - wrap)
        }

    def _hole_at(self, number: int) -> int | None:
        at = bisect_right(self.holes, number, key=lambda hole: hole[0]) - 1
        return at if at >= 0 and number <= self.holes[at][1] else None


def _span(first: int, last: int) -> list[tuple[int, int]]:
    return [(first, last)] if first <= last else []


class Numbering:
    """Judges what one sender numbers.

    A number that was counted before is a repeat, unless its samples differ from those counted then: that is a
    sender that began again without a new `boot`. One whose checksum is no longer known is held until a later one
    shows which it is. `refuse` is told of each that is dropped without being known for a repeat.
    """

    def __init__(self, runs: list[Any], held: list[Any], refuse: Callable[[str], None]) -> None:
        self._runs = [_Run.restore(*run) for run in runs]  # the one last used is last
        self._held = [Numbered(*sent) for sent in held]
        self._refuse = refuse
        self._repeats = 0

    def state(self) -> dict[str, Any]:
        for run in self._runs:
            run.thin_marks(in_use=any(run is other for other in self._runs[-2:]))
        return {"runs": [run.state() for run in self._runs], "held": [*map(list, self._held)]}

    def take_repeats(self) -> int:
        """How many were dropped as repeats since the last call."""
        repeats, self._repeats = self._repeats, 0
        return repeats

    def shrink(self) -> None:
        """Give up what takes the most room."""
        self._drop_held(len(self._held), judged=False)
        for run in self._runs:
            run.forget_holes(max(0, len(run.holes) - 16))

    def has_rebooted(self, boot: str | None) -> bool:
        """For a message without a number, of which nothing else can be told."""
        if boot is None or (self._runs and self._runs[-1].boot == boot):
            return False
        self._drop_held(len(self._held))
        self._begin(boot, 0, 0)
        return len(self._runs) > 1

    def judge(self, sent: Numbered) -> list[Admitted]:
        """Those to count now: this one, perhaps after some that were held; or none."""
        runs = [run for run in self._runs if run.boot == sent.boot]
        if not runs:
            self._drop_held(len(self._held))
            return self._restart([sent])
        run = runs[-1]
        number = run.number(sent.seq)
        if number != run.last + 1 and any(each.marks.get(each.number(sent.seq)) == sent.mark for each in runs):
            self._drop_held(len(self._held))
            self._repeats += 1
            return []
        if run.lacks(number):
            if number > run.last:  # a sender that began again would pass through the holes too
                self._drop_held(len(self._held))
            if number < run.first and _begins_again(run, sent):
                return self._restart([sent], run)
            return [self._admit(run, sent)]
        if number not in run.marks:
            self._hold(sent)
            return []
        before = {each.seq: each for each in self._held if each.boot == sent.boot and each.seq < sent.seq}
        self._held = [each for each in self._held if before.get(each.seq) is not each]
        self._drop_held(len(self._held), judged=False)
        return self._restart([*(before[seq] for seq in sorted(before)), sent], run)

    def _restart(self, sent: list[Numbered], old: _Run | None = None) -> list[Admitted]:
        if old and (size := _wraps_at(old, sent[0].seq)):
            old.size = size
            return [self._admit(old, each) for each in sent]
        run = self._begin(sent[0].boot, sent[0].seq, sent[0].mark)
        first, *others = (self._admit(run, each) for each in sent)
        return [first._replace(gap=len(self._runs) > 1), *others]

    def _begin(self, boot: str | None, seq: int, mark: int) -> _Run:
        serial = max((run.serial for run in self._runs), default=0) + 1
        # The checksum tells it from a run that was forgotten with its topic.
        run = _Run(boot, seq, seq - 1, name=f"{boot or ''}/{serial}/{mark:x}", serial=serial)
        self._runs = [*self._runs, run][-RUNS_KEPT:]
        return run

    def _admit(self, run: _Run, sent: Numbered) -> Admitted:
        number = run.number(sent.seq)
        admitted = Admitted(sent, Numbers(run.name, number, number), number > run.last + 1, number < run.last)
        run.add(number, sent)
        if run is not self._runs[-1]:
            self._runs = [*(other for other in self._runs if other is not run), run]
        if len(run.marks) > 512:
            run.thin_marks(in_use=True)
        if run.holes and sum(len(each.holes) for each in self._runs) > HOLES_KEPT:
            next(each for each in self._runs if each.holes).forget_holes(1)
        return admitted

    def _hold(self, sent: Numbered) -> None:
        if any(each[:3] == sent[:3] for each in self._held):
            self._repeats += 1
            return
        self._held.append(sent)
        while len(self._held) > MOST_HELD or sum(len(each.content) for each in self._held) > MOST_HELD_TEXT:
            self._drop_held(1, judged=False)

    def _drop_held(self, count: int, judged: bool = True) -> None:
        """`judged` if the sender has shown that it did not begin again."""
        for sent in self._held[:count]:
            run = next((run for run in reversed(self._runs) if run.boot == sent.boot), None)
            if judged and run and run.number(sent.seq) > run.forgotten:
                self._repeats += 1
            else:
                self._refuse(f"number {sent.seq} is too old to tell whether it was counted before, and is left out")
        del self._held[:count]


def _wraps_at(run: _Run, seq: int) -> int:
    """The size of the counter, if this is its first wrap."""
    sizes = () if run.size else COUNTER_SIZES
    return next((size for size in sizes if run.last < size <= run.last + NEAR and seq < NEAR), 0)


def _begins_again(run: _Run, sent: Numbered) -> bool:
    """Whether a number below the first seen is not simply late."""
    if _wraps_at(run, sent.seq):
        return True
    if sent.boot is not None:
        return False
    if sent.time is not None and run.time is not None and sent.time > run.time:
        return True
    is_dated = sent.time is not None and sent.time > 1e9  # an uptime begins again with the numbers
    return not is_dated and sent.seq <= 1 and run.first > NEAR
