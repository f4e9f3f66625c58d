"""Conditioning kept readings anew, with another zero, filter, temperature correction or other weights."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from monitor.conditioning.calibration import ChannelSpec
from monitor.conditioning.conditioner import Conditioner
from monitor.conditioning.filters import ORDERS
from monitor.errors import UsageError
from monitor.history.samples import Checkpoint, LabelledConditioner, Note, Run, Step, Stress

Action = Literal["tare", "void", "after void", "after step"]
"""What happens before some reading. A filter does not remember void samples, and starts again after a void step."""


class Revised(NamedTuple):
    """The conditioning from some reading of a section on."""

    section: int
    offset: int
    checkpoint: Checkpoint


class Reconditioner:
    """Late samples are conditioned in their turn, so the result is that of an unbroken record."""

    def __init__(self, name: str, spec: ChannelSpec, revision: int, tares: list[float]) -> None:
        """`revision` is the number of the first; each tare begins the next. `tares` are in the unit read."""
        self._name, self._spec, self._revision, self.tares = name, spec, revision, [tares]
        self._fresh = Checkpoint.of(Conditioner({name: spec}), {name: spec}, [revision])
        self._replay = LabelledConditioner(self._fresh._replace(tares=self._in_mpa(tares)))
        self._before_void = self._fresh
        self._notes: list[Note] = []
        self._last: tuple[bool, Run] | None = None
        self.revised: list[Revised] = []

    def run(self, steps: Iterable[Step], first: int, actions: Mapping[int, list[Action]]) -> Iterator[Stress]:
        """From the reading of the number `first` on. What the despiker holds at the end stays there."""
        number, begins = 0, True
        cuts = np.array(sorted({first, *actions}))
        for late, content in steps:
            if isinstance(content, Checkpoint):
                begins = True
            elif isinstance(content, Note):
                self._notes.append(content)
            else:
                inner = cuts[(number < cuts) & (cuts < number + content.length)] - number
                for start, stop in pairwise([0, *inner.tolist(), content.length]):
                    if number + start >= first:
                        yield from self._feed(late, content.cut(start, stop), number + start, actions, begins)
                        begins = False
                    else:  # a thermometer's latest readings still hold
                        self._notes = [note for note in self._notes if note.degrees][-8:]
                number += content.length
        yield from self._tell(self._notes)

    def tare(self) -> None:
        """As the user did at this point."""
        tare = self._replay.conditioner.tare
        levels = [tare.running_mean(row) for row in range(len(self._spec.planes))]
        self.tares.append(self.tares[-1] if np.isnan(levels).any() else levels)
        tare.offset[:] = self._in_mpa(self.tares[-1])

    def checkpoint(self) -> Checkpoint:
        revision = self._revision + len(self.tares) - 1
        return Checkpoint.of(self._replay.conditioner, self._fresh.specs, [revision])

    def _feed(
        self, late: bool, run: Run, number: int, actions: Mapping[int, list[Action]], begins: bool
    ) -> Iterator[Stress]:
        self._require_rate(run)
        notes, self._notes, switches = self._notes, [], self._last and self._last[0] != late
        if self._last and (switches or (late and any(note.kind == "end" for note in notes))):
            yield from self._join(self._last[1], run)
            notes = [note for note in notes if note.degrees]
        yield from self._tell(notes + [Note("end", [])] * (number in actions))
        for action in actions.get(number, ()):
            self._act(action)
        if begins or switches or number in actions or not self._last:
            self.revised.append(Revised(run.section, run.offset, self.checkpoint()))
        self._last = late, run
        yield from self._replay.feed(run, number)

    def _join(self, before: Run, run: Run) -> Iterator[Stress]:
        """At an end of some late readings. The gap may have been filled, but a step there is still one across a gap."""
        yield from self._tell([Note("end", [])])
        if not _follows(before, run) or self._replay.conditioner.jumps(0, run.values):
            yield from self._tell([Note("gap", [])])

    def _tell(self, notes: list[Note]) -> Iterator[Stress]:
        for note in notes:
            if self._spec.derived or not note.degrees:
                yield from self._replay.tell(note)

    def _act(self, action: Action) -> None:
        if action == "tare":
            self.tare()
        elif action == "void":
            self._before_void = self.checkpoint()
        elif self._spec.derived:
            earlier = self._before_void if action == "after void" else self._fresh
            (columns,) = (table["columns"] for table in earlier.parts if table["part"] == "derived")
            derived = self._replay.conditioner.gauge_parts["derived"]
            state = {key: column[0] for key, column in derived.snapshot().items()}
            derived.restore(0, state | {kind: columns[kind][0] for kind in ORDERS})

    def _in_mpa(self, tares: list[float]) -> list[float]:
        return [tare * self._spec.gauges[0].mpa_per_unit for tare in tares]

    def _require_rate(self, run: Run) -> None:
        for kind, cutoff in self._spec.derived.cutoffs.items() if self._spec.derived else ():
            if not (run.rate and cutoff < run.rate / 2 * (1 - 1e-6)):
                fix = f"give a cut-off below {run.rate / 2:g} Hz" if run.rate else "use `carry-on`"
                rate = f"a rate of {run.rate:g} Hz" if run.rate else "no rate"
                raise UsageError(f"some kept samples have {rate}, so they cannot have this `{kind}`; {fix}")


def _follows(before: Run, run: Run) -> bool:
    """Without a hole, by their sender's times, or else by their blocks' numbers."""
    (_, date, segment, position), (_, next_date, next_segment, next_position) = before.labels[:, -1], run.labels[:, 0]
    by_time = 0 <= next_date - date <= 1.5 * run.seconds / run.length
    return bool(by_time or (segment == next_segment and next_position - position == 1))
