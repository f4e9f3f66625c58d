"""Giving a command from another process: through the daemon if it runs, or else in its place."""

import asyncio
import time
from pathlib import Path

from monitor.daemon.commands import CarryOn, Command, Reassess, Reload
from monitor.daemon.monitor import open_monitor
from monitor.errors import UsageError
from monitor.settings.load import Settings, load_document
from monitor.storage import requests
from monitor.storage.database import open_database
from monitor.storage.files import in_use
from monitor.storage.outlook import PENDING
from monitor.words import OUTLOOK_NOTES

LONGEST_WAIT = 20.0  # seconds, for the figures that follow a command


def submit(settings: Settings, command: Command, *, may_create: bool = False) -> list[str]:
    """The lines of the reply. Raises UsageError or MonitorError."""
    folder = settings.monitor.state_dir
    if isinstance(command, Reload) and not in_use(folder):
        raise UsageError(f"no monitor is running on {folder}; `fatigue-monitor run` reads the file as it starts")
    if not may_create:
        with open_database(folder) as database:  # a mistyped state_dir must not make a new store
            if isinstance(command, Reload | CarryOn | Reassess) and in_use(folder):
                _require_its_file(settings, database.state().get("status", {}).get("configuration"))
    lines = requests.ask(folder, command.to_json()) if in_use(folder) else None
    if lines is None:
        return asyncio.run(_submit_to_stopped(settings, command))
    if any(channel.has_outlook for channel in settings.channels.values()):
        _wait_for_outlooks(folder)
    return lines


def _wait_for_outlooks(folder: Path) -> None:
    """The reply is saved with the command, and they are worked out from that commit. `status` may come next."""
    deadline = time.monotonic() + LONGEST_WAIT
    with open_database(folder) as database:
        while in_use(folder) and time.monotonic() < deadline:
            channels = database.state().get("status", {}).get("channels", {}).values()
            if not any(each.get(key, "").startswith(PENDING) for each in channels for key in OUTLOOK_NOTES):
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
