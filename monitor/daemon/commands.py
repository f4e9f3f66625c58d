"""What a user can ask of a monitor."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar

from monitor.errors import UsageError


@dataclass(frozen=True)
class Command:
    """Its name and fields are how it travels between processes, which may be of different releases."""

    name: ClassVar[str]

    def to_json(self) -> dict[str, Any]:
        return {"command": self.name, **asdict(self)}


@dataclass(frozen=True)
class Acknowledge(Command):
    """Acknowledge alarms. None stands for all."""

    name = "ack"
    alarm: str | None = None
    channel: str | None = None


@dataclass(frozen=True)
class Import(Command):
    """Take over the recordings that have been counted into the scratch store of this name."""

    name = "import"
    scratch: str


@dataclass(frozen=True)
class Reload(Command):
    """Put the configuration file into force."""

    name = "reload"


@dataclass(frozen=True)
class SendTest(Command):
    """Send a test message through one output, or all. Given again with the same id, it asks for the result."""

    name = "test-message"
    id: str
    output: str | None


@dataclass(frozen=True, kw_only=True)
class Correction(Command):
    """A command that changes a total or what follows from it, and so is logged with its reason."""

    reason: str
    dry_run: bool = False


@dataclass(frozen=True)
class Void(Correction):
    """Leave an interval out of the total. An `end` of None is now."""

    name = "void"
    channels: Sequence[str]
    start: float
    end: float | None


@dataclass(frozen=True)
class UndoVoid(Correction):
    """Put the void of this number back into the total."""

    name = "void"
    undo: int


@dataclass(frozen=True)
class VoidCaptures(Correction):
    """These events were not load. "all" stands for every undecided suspect: of these channels, if any are named."""

    name = "void"
    captures: Sequence[str]
    channels: Sequence[str] = ()


@dataclass(frozen=True)
class Confirm(Correction):
    """These events were load. They are named as in `VoidCaptures`."""

    name = "confirm"
    captures: Sequence[str]
    channels: Sequence[str] = ()


@dataclass(frozen=True)
class Tare(Correction):
    """Make the present level zero stress; on all channels if none is named."""

    name = "tare"
    channels: Sequence[str] = ()


@dataclass(frozen=True)
class Reset(Correction):
    """Start from zero, for a new part."""

    name = "reset"
    channels: Sequence[str]


@dataclass(frozen=True)
class CarryOn(Correction):
    """Keep the total, and count on with the changed settings."""

    name = "carry-on"
    channels: Sequence[str] = ()


@dataclass(frozen=True)
class Reassess(Correction):
    """Compute the whole life anew with the changed settings."""

    name = "reassess"
    channels: Sequence[str] = ()


@dataclass(frozen=True)
class Inspected(Correction):
    """An inspection found nothing, or a crack of this depth in mm. A `time` of None is now."""

    name = "inspected"
    channels: Sequence[str]
    method: str
    time: float | None = None
    depth: float | None = None
    length: float | None = None


@dataclass(frozen=True)
class UndoInspection(Correction):
    """Take back the inspection of this number."""

    name = "inspected"
    undo: int


def from_json(request: dict[str, Any]) -> Command:
    arguments = {key: value for key, value in request.items() if key != "command"}
    corrections = Void, UndoVoid, VoidCaptures, Confirm, Tare, Reset, CarryOn, Reassess, Inspected, UndoInspection
    for kind in Acknowledge, Import, Reload, SendTest, *corrections:
        if kind.name == request.get("command") and arguments.keys() == {field.name for field in fields(kind)}:
            return kind(**arguments)
    raise UsageError("the running monitor does not know this command; restart it, so that it is the same release")
