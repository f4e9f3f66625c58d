"""The batches that a sender never sends, and that are imported from its card."""

import contextlib

from drivers.recordings import Hints
from monitor.errors import MonitorError, UsageError
from monitor.importing import Request, import_files
from monitor.settings.load import load

CHANNEL = "timed"


def import_card(config):
    """A file is taken off the card once the command has said that it is imported, so that must last."""
    if paths := sorted(config.with_name("card").glob("*.csv")):
        import_files(load(config), paths, Request(channels=[CHANNEL]), Hints(), lambda _: None)
        for path in paths:
            path.rename(path.with_suffix(".imported"))


def try_to_import(config):
    with contextlib.suppress(UsageError, MonitorError):  # the monitor is killed, or has just had samples of those times
        import_card(config)


def imports(subject):
    if left := [path.name for path in subject.card.glob("*.csv")]:
        yield f"{left} could not be imported"
    if not subject.rows("SELECT 1 FROM events WHERE kind = 'import'"):
        yield "nothing was imported, so that was not tested"
