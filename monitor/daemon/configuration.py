"""The configuration file of a running monitor, and whether it still says what is in force."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from monitor.errors import UsageError
from monitor.settings.load import Settings, load_document


class ConfigurationFile:
    """Comments and layout make no difference. A file that cannot be read differs."""

    def __init__(self, path: Path, in_force: Settings) -> None:
        self.path = path.absolute()
        self._from_store = os.path.relpath(path.parent.resolve() / path.name, in_force.monitor.state_dir.resolve())
        self.put_in_force(in_force)

    def put_in_force(self, settings: Settings) -> None:
        self.in_force, self.differs = settings, False
        self._seen: tuple[int, ...] | None = None
        self.compare()

    def compare(self) -> bool:
        """Whether `differs` has changed. It reads the file only after a write."""
        before, seen = self.differs, tuple[int, ...]()
        with suppress(OSError):
            stat = self.path.stat()
            seen = stat.st_ino, stat.st_size, stat.st_ctime_ns
        if seen != self._seen:
            self._seen, self.differs = seen, True
            with suppress(UsageError):
                self.differs = repr(load_document(self.path)) != repr(self.in_force.document)  # NaN equals nothing
        return self.differs != before

    def figures(self) -> dict[str, Any]:
        return {"file": self._from_store, "differs": self.differs}
