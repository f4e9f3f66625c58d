"""Saving the state of a stage."""

import marshal
from typing import Any


def plain(stage: Any) -> dict[str, Any]:
    """A deep copy of a slotted dataclass of numbers, lists and dicts, far quicker than `asdict` makes one."""
    copy: dict[str, Any] = marshal.loads(marshal.dumps({name: getattr(stage, name) for name in stage.__slots__}))
    return copy
