"""How far apart a sender's samples usually are, and so which step between two times is a hole."""

import statistics
from collections import deque

from drivers.arrays import Floats
from monitor.engine.sequencing.checksums import margin

REMEMBERED = 16  # steps
FEWEST_REGULAR = 6
LONGEST_JITTER = 1.0  # seconds; a clock that gives whole seconds is out by so much
MILLISECOND = 1e-3
WIDEST = 86400.0  # seconds; it bounds a search for checksums


class Spacing:
    """Follows the stated rate, or else learns from the times."""

    def __init__(self) -> None:
        self._steps: deque[float] = deque(maxlen=REMEMBERED)
        self._starts = deque([0.0, 0.0], 2)  # of the latest blocks, which show how coarse the clock is
        self.step = self.longest = 0.0
        """The usual step, and the longest that is no hole. Both are 0 until they are known."""
        self.widest = 0.0
        """The longest step that can lie within a span."""
        self.unnoted = 0.0
        """The longest interval between two checksums that can hold counted samples."""
        self.is_even = False
        self.jitter = 0.0
        """By how much the sender's times have lately missed those that its rate gives."""
        self.has_ties = False
        """Whether different samples have come with the same time."""

    @property
    def margin(self) -> float:
        """By which a time may miss that of the same sample, sent again. Uneven samples may lie very close together."""
        return margin(self.step if self.is_even else 0.0)

    def state(self) -> tuple[list[float], float, bool, float, float]:
        return list(self._steps), self.jitter, self.has_ties, self.widest, self.unnoted

    def restore(
        self, steps: list[float], jitter: float, has_ties: bool, widest: float = 0.0, unnoted: float = 0.0
    ) -> None:
        self._steps.extend(steps)
        self.jitter, self.has_ties, self.widest, self.unnoted = jitter, has_ties, widest, unnoted
        self._estimate()
        self.widest = widest or self.widest  # with a stated rate, the steps are only those between blocks, and holes

    def learn_rate(self, rate: float | None, time: float, count: int) -> None:
        """From a block that has one time."""
        self._starts.append(time)
        if not rate:
            self._estimate()
            return
        if rate > 0.4 / MILLISECOND and self._ticks(MILLISECOND) and not _is_whole(count / rate / MILLISECOND):
            self.jitter = max(self.jitter, MILLISECOND)  # the time is rounded, by as much as a step or more
        self._set(1 / rate, 1.5 / rate + 1.5 * self.jitter, even=True)

    def learn_within(self, times: Floats) -> None:
        """The steps within a block are surely those between neighbours, so a few of them are enough."""
        self._starts.append(times.item(0))
        latest = times[-4 * REMEMBERED :]
        steps = latest[1:] - latest[:-1]
        rising = steps[steps > 0]
        self.has_ties |= len(rising) < len(steps) and self._ticks(1.0)
        self._steps.extend(rising[-REMEMBERED:].round(9).tolist() * (1 if self.step else 3))
        self._estimate()

    def learn_between(self, step: float) -> None:
        if step > 0:
            self._steps.append(round(step, 9))

    def note_slip(self, seconds: float) -> None:
        self.jitter = min(LONGEST_JITTER, max(self.jitter * 0.999, abs(seconds)))

    def note_overlap(self, seconds: float) -> None:
        """New samples began before the last ones ended."""
        coarse = self._ticks(1.0)
        self.has_ties |= coarse
        self.note_slip(LONGEST_JITTER if coarse else seconds + self.step)

    def _ticks(self, seconds: float) -> bool:
        """Whether the clock counts in such units. One block would not do: a finer clock meets them now and then."""
        return all(_is_whole(start / seconds) for start in self._starts)

    def _estimate(self) -> None:
        if len(steps := self._steps) < FEWEST_REGULAR:
            self._set(0.0, 0.0, even=False)
            return
        usual = statistics.median_low(steps)
        errors = sorted(abs(step - usual) / usual for step in steps)
        exact = errors[max(FEWEST_REGULAR, -(-6 * len(steps) // 10)) - 1] <= 0.02  # most are alike
        if exact or (len(steps) == REMEMBERED and errors[-3] <= 0.2):  # or nearly all are about alike
            self._set(usual, 1.5 * usual, even=True)
        elif len(steps) == REMEMBERED:
            self._set(usual, 4 * sorted(steps)[-2], even=False)
        else:
            self._set(0.0, 0.0, even=False)

    def _set(self, step: float, longest: float, *, even: bool) -> None:
        self.step, self.longest, self.is_even = step, longest, even
        self.widest = min(WIDEST, max(self.widest, longest))


def _is_whole(number: float) -> bool:
    return bool(abs(number - round(number)) < 5e-4)
