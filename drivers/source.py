"""What every source of samples has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from drivers.block import Block

Position = dict[str, Any]
"""Where a source would resume. It is stored as JSON, so later releases must still read it."""


@dataclass(slots=True)
class SourceHealth:
    """The counts are since the daemon started."""

    connected: bool = False
    error: str | None = None
    reconnects: int = 0
    malformed: int = 0  # lines, frames or messages that were refused
    repeats: int = 0  # messages that had been counted before
    dropped: int = 0  # reads or messages thrown away, here or by the broker, because counting fell behind
    problem: str | None = None  # input that cannot be read and needs a person; it raises an alarm
    warning: str | None = None  # a guarantee that the sender or its broker weakens
    lag: float = 0.0  # seconds by which the source is behind what waits for it
    unmatched: int = 0  # messages that matched no subscription or channel


@dataclass(frozen=True, slots=True)
class Checkpoint:
    """Covers exactly the blocks delivered so far."""

    position: Position
    confirm: Callable[[], None] = lambda: None
    """Called once the position is stored. Confirms earlier checkpoints too, and may be called twice."""
    can_wait: bool = False
    """The sender keeps its samples meanwhile, so a request for a commit is no reason to confirm while writes fail."""


class Sink(Protocol):
    """Where a source delivers its blocks."""

    def deliver(self, block: Block) -> None:
        """Count a block. It returns only when that is done, so a checkpoint never splits one."""

    def request_commit(self) -> None:
        """Ask for an early checkpoint, because the sender will soon stall without a confirmation."""


class SourceError(Exception):
    """A fault that trying again cannot fix. The text names the cause and the fix."""


class Source(ABC):
    """A stream of blocks that can resume from a stored position."""

    live = True
    """False where samples wait to be read, so that time spent stopped is not time unmeasured."""
    usual_silence = 0.0
    """Seconds without a sample that are no fault, unless a channel has its own `silent_after`."""
    from_files = False
    """True where samples may be of a time that another source of the same gauges has counted."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.health = SourceHealth()

    @abstractmethod
    async def run(self, sink: Sink) -> None:
        """Deliver blocks until the samples end or `stop` is called, reconnecting for ever."""

    @abstractmethod
    def stop(self) -> None:
        """Make `run` deliver what it has already read, and return promptly."""

    @abstractmethod
    def checkpoint(self) -> Checkpoint: ...

    async def close(self) -> None:  # noqa: B027 (most sources have nothing left to close)
        """Called after the last confirmation, which may need the connection that `run` left open."""
