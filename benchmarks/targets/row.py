"""One line of the table."""

from typing import NamedTuple


class Row(NamedTuple):
    what: str
    ours: str  # with its unit
    against: str  # the peer's figure, or what else the ratio is taken to
    ratio: float | None
    target: str
    met: bool
