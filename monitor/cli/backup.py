"""A copy of the store to keep elsewhere."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.arguments import Config
from monitor.cli.text import printable
from monitor.errors import Failure, Mistake


def backup(
    config: Config,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The copy to make.", show_default=False)],
) -> None:
    """Copy the store to a new file and check the copy, whether or not the monitor is running."""
    import os

    from monitor.settings.load import load
    from monitor.store import files
    from monitor.store.backups import copy
    from monitor.store.database import visit
    from monitor.store.soundness import FAULTS, is_damage

    folder = load(config, secrets=False).monitor.state_dir
    if os.path.lexists(file):
        raise Mistake(f"{file} exists, and a backup never overwrites; name a new file")
    if not file.parent.is_dir():
        raise Mistake(f"there is no folder {file.parent}; make it first")
    if file.parent.resolve() == folder.resolve():
        raise Mistake(f"{folder} is the monitor's own folder; put the copy elsewhere, best on another disk")
    with visit(folder) as database:
        path = database.path
    try:
        with files.drafting(file, f".{os.getpid()}.part") as draft:
            copy(path, draft)
    except FAULTS as error:
        mend = "restart the monitor, which then recovers" if is_damage(error) else "check the disk and its permissions"
        raise Failure(f"cannot copy {path} to {file}: {error}; {mend}") from None
    print(printable(f"Copied the store to {file} ({file.stat().st_size:,} bytes), and checked the copy."))
