"""Giving a command from another process: through the daemon if it runs, or else in its place."""

import asyncio
import logging
import time
from pathlib import Path

from monitor.daemon.commands import CarryOn, Command, Reassess, Reload
from monitor.daemon.opening import open_monitor
from monitor.daemon.recovery import settings_of_journal
from monitor.errors import MonitorError, UsageError
from monitor.settings.load import Settings, load_document
from monitor.storage import requests
from monitor.storage.database import open_database
from monitor.storage.files import InUse, briefly, in_use
from monitor.words import OUTLOOK_PENDING

log = logging.getLogger("monitor")

LONGEST_WAIT = 20.0  # seconds, for the figures that follow a command


def submit(settings: Settings, command: Command, *, may_create: bool = False) -> list[str]:
    """The lines of the reply. Raises UsageError or MonitorError."""
    folder = settings.monitor.state_dir
    if isinstance(command, Reload) and not in_use(folder):
        raise UsageError(f"no monitor is running on {folder}; `fatigue-monitor run` reads the file as it starts")
    if not may_create:
        with open_database(folder, latest=False) as database:  # a mistyped state_dir must not make a new store
            if isinstance(command, Reload | CarryOn | Reassess) and in_use(folder):
                _require_its_file(settings, database.state().get("status", {}).get("configuration"))
    lines = requests.ask(folder, command.to_json()) if in_use(folder) else None
    if lines is None:
        return asyncio.run(_submit_to_stopped(settings, command))
    if any(channel.has_outlook for channel in settings.channels.values()):
        _wait_for_outlooks(folder)
    return lines


def save_journal(folder: Path) -> None:
    """Bring the store of a monitor that was killed up to date, for those who read it."""
    try:
        if _unsaved_settings(folder):  # the lock needs the right to write
            with briefly(folder):
                if settings := _unsaved_settings(folder):  # another reader may have come first
                    asyncio.run(_save_journal(settings))
    except InUse:  # by a monitor that has started since, and does the same
        pass
    except (OSError, MonitorError, UsageError) as error:
        log.warning("the last minutes before the monitor was killed are not shown until it runs again: %s", error)


def _unsaved_settings(folder: Path) -> Settings | None:
    with open_database(folder, latest=False) as database:
        return settings_of_journal(folder, database.state().get("journal", -1))


async def _save_journal(settings: Settings) -> None:
    with open_monitor(settings, with_sources=False, for_reader=True) as monitor:
        if not await monitor.commit(last=True):
            raise MonitorError("the store cannot be written")


def _wait_for_outlooks(folder: Path) -> None:
    """The reply is saved with the command, and they are worked out from that commit. `status` may come next."""
    deadline = time.monotonic() + LONGEST_WAIT
    while in_use(folder) and time.monotonic() < deadline:
        with open_database(folder) as database:
            channels = database.state().get("status", {}).get("channels", {}).values()
        if not any(OUTLOOK_PENDING in (each.get("inspection_note"), each.get("crack_note")) for each in channels):
            return
        time.sleep(0.05)


def _require_its_file(settings: Settings, in_force: dict[str, str] | None) -> None:
    """The monitor reads its own file. In a container that has another path, which cannot be compared."""
    if not in_force or not (path := (settings.monitor.state_dir / in_force["file"]).resolve()).exists():
        return
    if repr(load_document(path)) != repr(settings.document):
        raise UsageError(f"the monitor runs on {path}, which says something else; make the change there")


async def _submit_to_stopped(settings: Settings, command: Command) -> list[str]:
    with open_monitor(settings, with_sources=False) as monitor:
        reply = monitor.submit(command)
        await monitor.commit(last=True)
        return await reply
