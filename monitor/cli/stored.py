"""For the commands that read a monitor's store."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.settings.load import Settings


def load_for_reading(config: Path) -> "Settings":
    """The settings, once the store has all that a killed monitor left in its journal."""
    from monitor.settings.load import load
    from monitor.storage import files, journal

    settings = load(config, secrets=False)
    if journal.first_key(folder := settings.monitor.state_dir) and not files.in_use(folder):
        from monitor.daemon.client import save_journal

        save_journal(folder)
    return settings
