"""A copy of the store to keep elsewhere."""

from pathlib import Path
from typing import Annotated

import typer

from drivers.text import printable
from monitor.cli.arguments import Config
from monitor.cli.stored import load_for_reading
from monitor.errors import MonitorError, UsageError


def backup(
    config: Config,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The copy to make.", show_default=False)],
) -> None:
    """Copy the store to a new file and check the copy, whether or not the monitor is running."""
    import os

    from monitor.storage import files
    from monitor.storage.backups import copy
    from monitor.storage.database import open_database
    from monitor.storage.integrity import FAULTS, is_damage

    folder = load_for_reading(config).monitor.state_dir
    if os.path.lexists(file):
        raise UsageError(f"{file} exists, and a backup never overwrites; name a new file")
    if not file.parent.is_dir():
        raise UsageError(f"there is no folder {file.parent}; make it first")
    if file.parent.resolve() == folder.resolve():
        raise UsageError(f"{folder} is the monitor's own folder; put the copy elsewhere, best on another disk")
    with open_database(folder) as database:
        path = database.path
    try:
        with files.atomic_write(file, f".{os.getpid()}.part") as draft:
            copy(path, draft)
    except FAULTS as error:
        hint = "restart the monitor, which then recovers" if is_damage(error) else "check the disk and its permissions"
        raise MonitorError(f"cannot copy {path} to {file}: {error}; {hint}") from None
    print(printable(f"Copied the store to {file} ({file.stat().st_size:,} bytes), and checked the copy."))
