"""What a stream makes of a block."""

from dataclasses import dataclass, field
from typing import Any

from monitor.engine.sequencing.spans import Span


@dataclass(slots=True)
class Piece:
    """Consecutive samples of a block, none of them counted before."""

    samples: slice
    first: float  # on the run's axis
    last: float
    date: float | None  # None where the axis gives the dates
    segment: int | None = None  # None for a late one, where its time gives its place
    seconds: float | None = None  # that they cover, where their times tell and no rate does
    late: bool = False
    reach: float = 0.0  # late pieces no further apart than this have nothing between them
    previous: Span | None = None  # where a hole lies before them, the span before that
    later_conditioning: dict[str, Any] | None = None  # of a late one: that of the span after its hole
    after_gap: bool = False  # the signal does not continue here
    new_period: bool = False


@dataclass(slots=True)
class Outcome:
    """The pieces to count, and what to report."""

    pieces: list[Piece] = field(default_factory=list)
    gaps: int = 0  # that late pieces have made, or closed if negative
    repeated: int = 0  # samples; negative where earlier ones turn out to be unplaced
    unplaced: int = 0
    reason: str = ""  # why they are unplaced
    news: str = ""  # of the sender's clock, for the event log
