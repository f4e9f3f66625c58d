"""The processes that use the store: their syncs are watched, and so is the time that the machine takes from them."""

import bisect
import contextlib
import multiprocessing.forkserver
import os
import signal
import threading
import time
from pathlib import Path
from unittest import mock

from tests.campaign.defects import DEFECTS
from tests.campaign.disk import call_on_sync
from tests.campaign.senders import Routine

_context = multiprocessing.get_context("forkserver")


def prepare(hook, config):
    _context.set_forkserver_preload(["tests.campaign.preload"])
    with mock.patch.dict(os.environ, LD_PRELOAD=str(hook), CAMPAIGN_CONFIG=str(config)):
        multiprocessing.forkserver.ensure_running()


def _waited(thread):
    return int((thread / "schedstat").read_bytes().split()[1]) / 1e9


class Process(_context.Process):
    """Calls a function, and writes its errors to `log`."""

    def __init__(self, disk, log, defect, function, config):
        super().__init__(target=function, args=[config])
        self._disk, self._log, self._defect = disk, log, defect
        self._syncs, self._halt_at_sync = _context.RawValue("i", 0), _context.RawValue("i", 0)
        self._halted_at = _context.RawValue("d", 0)
        self._synced_seconds, self._syncing_since = _context.RawValue("d", 0), _context.RawValue("d", 0)

    def halt_at_sync(self, number):
        """It stops itself before that sync from now, when all is written and nothing is safe. 0 is never."""
        self._halt_at_sync.value = number and self.syncs + number

    @property
    def syncs(self):
        return self._syncs.value

    @property
    def halted_at(self):
        return self._halted_at.value

    def delays(self):
        """The seconds that it has spent in syncs, and that each of its threads has waited for a processor."""
        since = self._syncing_since.value
        delays = {self.name: self._synced_seconds.value + (since and time.monotonic() - since)}
        with contextlib.suppress(OSError):  # it has ended
            for thread in Path(f"/proc/{self.pid}/task").iterdir():
                with contextlib.suppress(OSError):
                    delays[self.name, thread.name] = _waited(thread)
        return delays

    def run_for(self, seconds):
        """Wait until it has had that long, besides the time in which its main thread waited for a processor."""
        with contextlib.suppress(OSError):  # it has ended
            main = Path(f"/proc/{self.pid}")
            end = time.monotonic() - _waited(main) + seconds
            while (left := end - time.monotonic() + _waited(main)) > 0.001:
                time.sleep(left)

    def run(self):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        os.dup2(os.open(self._log, os.O_WRONLY | os.O_APPEND), 2)
        self._syncing = threading.Lock()
        call_on_sync(self._on_sync)
        if self._defect:
            DEFECTS[self._defect]()
        super().run()

    def _on_sync(self, descriptor, done):
        if done:
            try:
                self._disk.on_synced(descriptor)
            finally:
                self._synced_seconds.value += time.monotonic() - self._syncing_since.value
                self._syncing_since.value = 0
                self._syncs.value += 1
                self._syncing.release()
            return
        self._syncing.acquire()
        self._syncing_since.value = time.monotonic()
        if 0 < self._halt_at_sync.value <= self.syncs + 1:
            self._halted_at.value = time.monotonic()
            os.kill(os.getpid(), signal.SIGSTOP)


class Delays(Routine):
    """Adds up the `delays` of the processes that `running` gives. They depend on the disk and on other work."""

    def __init__(self, running):
        super().__init__()
        self._running, self._lock = running, threading.Lock()
        self._seen, self._times, self._totals = {}, [0.0], [0.0]

    def step(self):
        self.measure()
        self.ending.wait(0.1)

    def measure(self):
        with self._lock:
            total = self._totals[-1]
            for process in self._running():
                for key, seconds in process.delays().items():
                    total += seconds - self._seen.get(key, 0)
                    self._seen[key] = seconds
            self._times.append(time.monotonic())
            self._totals.append(total)

    def between(self, start, end):
        first, last = bisect.bisect(self._times, start) - 1, bisect.bisect(self._times, end)
        return self._totals[min(last, len(self._times) - 1)] - self._totals[first]
