"""Giving a command from another process: through the daemon if it runs, or else in its place."""

import asyncio

from monitor.daemon.commands import CarryOn, Command, Reassess, Reload
from monitor.daemon.monitor import open_monitor
from monitor.errors import UsageError
from monitor.settings.load import Settings, load_document
from monitor.storage import requests
from monitor.storage.database import open_database
from monitor.storage.files import in_use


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
    return asyncio.run(_submit_to_stopped(settings, command)) if lines is None else lines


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
