"""Screening planes that have a filter. It would spread a glitch until that looks like load, so the verdict rests on
the signal before it. The filter is linear, so its response to a correction corrects the signal after it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from drivers.arrays import Floats, Integers
from monitor.conditioning.filters import Cutoffs, LinearFilter, starts_anew
from monitor.screening.screen import Limits, Piece, Screen
from monitor.screening.verdicts import Cause, Verdict
from monitor.signals import Columns, SignalBlock, State

CHUNK = 64  # samples in a piece of a response
SETTLED = 1e-4  # of the suspect's size


@dataclass(slots=True)
class Response:
    """That of a plane's filter to the corrections since a suspect began. Any that come before it settles join it."""

    filter: LinearFilter
    verdict: Verdict  # the largest
    place: int
    reverses: bool
    continues: bool = False  # some of it has been released
    level: float = 0.0  # the correction that the steps leave
    values: list[float] = field(default_factory=list)  # for the samples that have been judged, and not released
    causes: list[Cause] = field(default_factory=list)  # those among them
    released: float = 0.0  # of `level`, the part that released pieces have had as their step

    @property
    def has_settled(self) -> bool:
        poles = (complex(*pole) for kind in self.filter.cutoffs for pole in self.filter.state[kind])
        return max(abs(pole - self.level) for pole in poles) <= SETTLED * abs(self.verdict.size)


class FilteredScreen(Screen):
    """All that it holds and releases is filtered. Planes without a filter pass as in a `Screen`."""

    def __init__(self, names: Sequence[str], limits: Sequence[Limits], cutoffs: Sequence[Cutoffs]) -> None:
        super().__init__(names, limits)
        self._cutoffs = {row: each for row, each in enumerate(cutoffs) if each}
        self._responses: dict[int, Response] = {}
        self.held = {} if self._cutoffs else self.held

    def process(self, stress: SignalBlock, unfiltered: Mapping[int, Floats] | None = None) -> dict[int, list[Piece]]:
        """`unfiltered` has the same samples of the rows that have a filter."""
        if not self._cutoffs:
            return super().process(stress)
        signals = dict(zip(stress.rows.tolist(), stress.signals, strict=True))
        judged = super().process(
            SignalBlock.of(stress.rows, [*(signals | dict(unfiltered or {})).values()], stress.seconds)
        )
        for at, row in enumerate(signals if self._responses else ()):
            if row in self._responses:
                judged.setdefault(row, [Piece(signals[row])])
                self._interval[row] = stress.seconds[at] / stress.lengths[at]
        return {row: self._release(row, pieces, signals[row], ended=False) for row, pieces in judged.items()}

    def flush(self, rows: Integers) -> dict[int, list[Piece]]:
        judged, holding = super().flush(rows), sorted(self.held.keys() & rows.tolist())
        return judged | {row: self._release(row, judged.get(row, []), np.empty(0), ended=True) for row in holding}

    def _release(self, row: int, pieces: list[Piece], new: Floats, *, ended: bool) -> list[Piece]:
        if row not in self._cutoffs:
            self._hold(row, self._unjudged.get(row, new[:0]))
            return pieces
        self._hold(row, np.append(self.held.get(row, ()), new))
        released = [each for piece in pieces for each in self._after_filter(row, piece)]
        return released + list(self._piece_of_response(row, ended=True) if ended else ())

    def _after_filter(self, row: int, piece: Piece) -> Iterator[Piece]:
        verdict, cutoffs, count = piece.verdict, self._cutoffs[row], len(piece.samples)
        correction = verdict.corrected - piece.samples if verdict else np.zeros(count)
        anew = bool(verdict) and self._starts_anew(row, piece)
        if verdict and "highpass" in cutoffs and not anew:  # the step has passed the filter, like any other
            verdict = verdict._replace(gap_jump=0.0)
        if piece.withdrawn or (verdict and verdict.gap_jump):  # the filters have started anew at such a step
            yield from self._piece_of_response(row, last=True) if verdict else ()
            if (response := self._responses.pop(row, None)) and response.values:
                yield Piece(self._take(row, len(response.values)))
            samples = self._take(row, count)
            if verdict and "highpass" not in cutoffs:
                verdict = verdict._replace(corrected=samples + correction, causes=((0, count, verdict.step, True),))
                yield piece._replace(samples=samples, verdict=verdict)
            else:
                yield piece._replace(samples=samples, verdict=None)
            return
        if verdict:
            begun = Response(LinearFilter(cutoffs, settled_at=0.0), verdict, piece.place, piece.reverses)
            response = self._responses.setdefault(row, begun)
            response.verdict = max(response.verdict, verdict, key=lambda each: abs(each.size))
            response.causes.append((len(response.values), count, verdict.step, anew))
            response.filter = LinearFilter(cutoffs) if anew else response.filter
            response.values += response.filter.feed(correction + response.level, self._interval[row]).tolist()
            response.level, count = response.level - verdict.step, 0
        while response := self._responses.get(row):
            if len(response.values) >= CHUNK:
                yield from self._piece_of_response(row, last=response.has_settled)
            elif more := min(count, CHUNK - len(response.values)):
                response.values += response.filter.feed(np.full(more, response.level), self._interval[row]).tolist()
                count -= more
            else:
                break
        if count:
            yield Piece(self._take(row, count))

    def _starts_anew(self, row: int, piece: Piece) -> bool:
        """As at the start of a record, or on a glitch after a gap. The response to its correction must do so too."""
        at = len(self._responses[row].values) if row in self._responses else 0
        return starts_anew(self._cutoffs[row], piece.samples.item(0), self.held[row].item(at), self.tare.item(row))

    def _piece_of_response(self, row: int, *, last: bool = False, ended: bool = False) -> Iterator[Piece]:
        """Where the signal has `ended`, late samples may come before the next piece, so the step cannot wait."""
        if not (response := self._responses.get(row)):
            return
        if response.values:
            samples, before = self._take(row, len(response.values)), response.released
            if (last or ended) and "highpass" not in self._cutoffs[row]:
                response.released = response.level
            corrected = samples + response.values - before
            verdict = response.verdict._replace(corrected=corrected, step=before - response.released)
            verdict, response.causes = verdict._replace(causes=tuple(response.causes)), []
            yield Piece(samples, verdict, response.place, response.reverses, response.continues)
            response.values, response.continues = [], True
        if last:
            del self._responses[row]

    def _take(self, row: int, count: int) -> Floats:
        samples = self.held.get(row, np.empty(0))
        self._hold(row, samples[count:])
        return samples[:count]

    def _hold(self, row: int, samples: Floats) -> None:
        self.held.pop(row, None)
        if len(samples):
            self.held[row] = samples

    def follow(self, row: int, low: float, high: float, known: tuple[float, float]) -> None:
        if "highpass" not in self._cutoffs.get(row, ()):  # or these say nothing of the level before it
            super().follow(row, low, high, known)

    def set_tare(self, row: int, tare: float) -> None:
        if self.held is not self._unjudged and row in self.held:
            self.held[row] = self.held[row] + (self.tare[row] - tare)
        super().set_tare(row, tare)

    def snapshot(self) -> Columns:
        rows = range(len(self.names))
        return super().snapshot() | ({"filtered": [*map(self._state_of, rows)]} if self._cutoffs else {})

    def _state_of(self, row: int) -> State | None:
        if row not in self._cutoffs:
            return None
        state: State = {"interval": self._interval.item(row), "held": self.held.get(row, np.empty(0)).tolist()}
        if each := self._responses.get(row):
            own = each.place, each.reverses, each.continues, each.level, list(each.values), list(each.causes)
            state["response"] = dict(each.filter.state), each.verdict.kind, each.verdict.size, *own, each.released
        return state

    def restore(self, row: int, state: State) -> None:
        super().restore(row, state)
        own = state.get("filtered") or {"held": state["held"] or ()}
        if row not in self._cutoffs and own["held"]:  # also if its filter has been removed
            self._unjudged[row], self._waits[row] = np.array(own["held"], dtype=np.float64), True
        self._hold(row, np.array(own["held"], dtype=np.float64))
        self._interval[row] = own.get("interval", 0.0)
        if "response" in own and row in self._cutoffs:
            poles, kind, size, *rest = own["response"]
            self._responses[row] = Response(LinearFilter(self._cutoffs[row]), Verdict(kind, np.empty(0), size), *rest)
            self._responses[row].filter.state = poles
