"""Opening a state folder: carry on from a sound store, or from its backup, or refuse."""

import logging
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from monitor import words
from monitor.errors import MonitorError
from monitor.history.records import Changes, Saved
from monitor.message import Kind
from monitor.storage import files
from monitor.storage.database import Database
from monitor.storage.integrity import FAULTS, check_integrity, is_damage
from monitor.storage.sample_log import UNLIMITED, Budget
from monitor.storage.store import OUTBOX_BYTES, Store

log = logging.getLogger(__name__)

THOROUGH_BYTES = 64e6  # checking the history of a larger store would delay counting, so that is done meanwhile


@contextmanager
def open_store(
    folder: Path, outputs: Mapping[str, frozenset[Kind]], outbox_bytes: int = OUTBOX_BYTES, samples: Budget = UNLIMITED
) -> Iterator[tuple[Store, Saved]]:
    """After a recovery, the saved state holds `recovered`: what to tell the user."""
    with files.locked(folder):
        try:
            try:
                database, saved, checked = _open(folder)
            except FAULTS as error:
                if not is_damage(error):
                    raise
                _recover(folder, str(error))
                database, saved, checked = _open(folder)
            store = Store(database, outputs, outbox_bytes, samples)
            store.backups.check_is_due = not checked
        except FAULTS as error:
            hint = "check that the disk works and has room, and that this user may write there"
            raise MonitorError(f"cannot open {folder / files.DATABASE}: {error}; {hint}") from None
        with closing(store):
            yield store, saved


def _open(folder: Path) -> tuple[Database, Saved, bool]:
    """With whether all of it has been checked."""
    path, suspect = folder / files.DATABASE, folder / files.SUSPECT
    if not path.exists():
        if files.had_store(folder):
            raise files.Damaged("it is missing")
        files.create(folder)
    if not path.stat().st_size:  # SQLite would delete the log beside it
        raise files.Damaged("it is empty")
    if files.has_stale_log(path):
        aside = files.set_aside(folder, files.SIDE_FILES)
        log.warning("%s is a restored copy, so the log of the store before it was moved to %s", path, aside)
    with ExitStack() as on_failure:
        # Only read at first: a writer would fold the log into a damaged file as it closes.
        database = on_failure.enter_context(closing(Database(path, write=False)))
        whole = suspect.exists() or path.stat().st_size <= THOROUGH_BYTES
        saved = check_integrity(database, history=whole)
        if not saved.state and (folder / files.BACKUP).exists():
            raise files.Damaged("it holds no count")
        database.reopen()
        files.sync_inherited(folder)
        on_failure.pop_all()
    with suppress(OSError):
        files.write_marker(folder)
        suspect.unlink(missing_ok=True)
    return database, saved, whole


def _recover(folder: Path, fault: str) -> None:
    path, backup = folder / files.DATABASE, folder / files.BACKUP
    fault = fault.partition("; ")[0]
    refusal = (
        f"{path} is damaged ({fault}), and {{}}; stop here and copy a backup of your own to that name, "
        f"or move {folder} away to start again from zero"
    )
    if not backup.exists():
        raise MonitorError(refusal.replace("{}", "there is no automatic backup"))
    with files.atomic_write(path) as draft:
        shutil.copyfile(backup, draft)
        try:
            with closing(Database(draft, write=True, draft=True)) as database:
                state = check_integrity(database, history=True).state
                since, until = words.date(state["status"]["time"]), words.date(time.time())
                text = (
                    f"the store was damaged ({fault}) and its backup has taken its place; "
                    f"what was counted or commanded between {since} and {until} is lost"
                )
                # Inside the copy, so that no crash can leave a recovery untold.
                database.commit(Changes(state | {"recovered": text}), [], {})
        except FAULTS as error:
            if is_damage(error):
                raise MonitorError(refusal.replace("{}", f"so is {backup.name}")) from None
            raise
        aside = files.set_aside(folder, (files.DATABASE, *files.SIDE_FILES))
    log.error("%s; what is left of it is in %s", text, aside)
