"""A period's count as it would be without the suspect in it."""

import struct
from typing import NamedTuple, Self

from monitor.history.records import Period

_HEADER, _GLITCH = struct.Struct("<ddII"), struct.Struct("<QQd?")


class Glitch(NamedTuple):
    """Consecutive suspect samples of a period. With it, the period can be counted again from its kept samples."""

    offset: int  # the samples before them
    length: int
    step: float  # MPa by which all later samples are off
    after_gap: bool = False  # a filter starts anew on it


class Corrected(NamedTuple):
    """Stored as a header with its numbers and two lengths, and then the glitches, the tally and the cycle table."""

    tally: bytes
    cycles: bytes
    step: float = 0.0  # MPa by which all later samples are off
    gap_jump: float = 0.0  # where the period begins with a step across a gap, the jump that showed it
    glitches: tuple[Glitch, ...] = ()  # those before a filter, whose response lasts longer than they do

    @classmethod
    def of(cls, period: Period) -> Self:
        """For a period without a suspect, its own count."""
        if not period.corrected:
            return cls(period.tally, period.cycles)
        step, gap_jump, length, count = _HEADER.unpack_from(period.corrected)
        start = _HEADER.size + count * _GLITCH.size
        glitches = tuple(map(Glitch._make, _GLITCH.iter_unpack(period.corrected[_HEADER.size : start])))
        counts = period.corrected[start:]
        return cls(counts[:length], counts[length:], step, gap_jump, glitches)

    def to_bytes(self) -> bytes:
        head = _HEADER.pack(self.step, self.gap_jump, len(self.tally), len(self.glitches))
        return b"".join([head, *(_GLITCH.pack(*each) for each in self.glitches), self.tally, self.cycles])
