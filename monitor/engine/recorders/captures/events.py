"""Dividing a channel's signal into events, by the damage that it adds in each slot of about a second."""

from array import array
from dataclasses import dataclass, field

QUIET = 3  # slots that part two events
LONGEST, OVERTIME = 20, 4  # slots; a longer event is cut at a lull, and at the latest that much later
ACTIVE = 0.03  # of the damage of an event's worst slot: about a third of its stress range
BACKGROUND, STANDS_OUT = 2.0, 3.0  # times the median damage of a slot
MEMORY = 48  # slots


@dataclass(slots=True)
class Span:
    """An event, by the positions of its samples."""

    start: int
    stop: int
    damage: float
    worst: float  # the damage of one slot
    date: float  # no later than its beginning
    background: float = 0.0  # the damage of a slot that is no part of it, once it stands out from the noise
    died_down: bool = False

    def copy(self) -> "Span":
        return Span(self.start, self.stop, self.damage, self.worst, self.date, self.background, self.died_down)


@dataclass(slots=True)
class EventFinder:
    """That of one channel."""

    event: Span | None = None
    recent: "array[float]" = field(default_factory=lambda: array("d"))  # the damage of each slot
    worst_steady: float = 0.0  # the most damage that was captured of the present steady load
    tail: float = 0.0  # what the last event has died down to
    median: float | None = None  # of `recent`, once it has been needed

    def add(self, start: int, stop: int, damage: float, date: float, slot: int) -> Span | None:
        """Takes the next slot, and returns the event that it ends."""
        self.recent.append(damage)
        del self.recent[:-MEMORY]
        event, ended, self.median = self.event, None, None
        if not event:
            if damage <= self.tail:
                self.tail = min(1.5 * damage, 0.8 * self.tail)
                return None
        elif damage <= ACTIVE * event.worst or damage <= event.background:
            if stop - event.stop >= QUIET * slot:
                self.event, self.tail, ended = None, ACTIVE * event.worst, event
                event.died_down, self.worst_steady = True, 0.0
            return ended
        elif damage <= event.worst or self._follows(event, damage):
            slots = (stop - event.start) / slot
            if slots <= LONGEST or (slots <= LONGEST + OVERTIME and damage * slots > event.damage):
                event.stop, event.damage, event.worst = stop, event.damage + damage, max(event.worst, damage)
                return None
            ended = event
        self.event, self.tail = Span(start, stop, damage, damage, date), 0.0
        if self.stands_out(damage):
            self.event.background = BACKGROUND * self._usual()
        return ended

    def _follows(self, event: Span, worst: float) -> bool:
        """Whether a slot that is worse than the event's belongs to it. If not, that was only noise or an approach."""
        if not event.background and self.stands_out(worst):
            event.background = BACKGROUND * self._usual()
            if not self.stands_out(event.worst):
                return False
        return ACTIVE * worst <= event.worst

    def so_far(self, start: int, stop: int, damage: float, date: float, slot: int) -> Span | None:
        """The event that is going on, if the next slot ended here."""
        if not damage:
            return self.event
        trial = EventFinder(self.event and self.event.copy(), self.recent[:], self.worst_steady, self.tail)
        trial.add(start, stop, damage, date, slot)
        return trial.event or self.event

    def stands_out(self, worst: float) -> bool:
        """Whether a slot of that damage is more than a part of a steady load."""
        return len(self.recent) >= QUIET and worst > STANDS_OUT * self._usual()

    def _usual(self) -> float:
        if self.median is None:
            self.median = sorted(self.recent)[len(self.recent) // 2]
        return self.median
