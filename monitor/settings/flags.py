"""Settings given on the command line, with errors that name the flag to fix."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from monitor.errors import UsageError
from monitor.settings.tables import Model, build


def flag_of(key: str) -> str:
    """The key may go on into a list or a table, as `valid[0]` does. Each key of `crack` has its own flag."""
    key = key.replace("crack.", "crack_")
    return "--" + key.partition(".")[0].partition("[")[0].replace("_", "-")


def from_flags(model: type[Model], flags: Mapping[str, Any]) -> Model:
    try:
        return build(model, flags)
    except UsageError as error:
        raise UsageError(error.hint, flag_of(error.key)) from None


@contextmanager
def blaming(subject: str) -> Iterator[None]:
    """The science refuses with a ValueError that says why."""
    try:
        yield
    except ValueError as error:
        raise UsageError(str(error), subject) from None
