"""One life of the monitor: started, disturbed, and ended at a random moment."""

import time
from dataclasses import dataclass

from tests.campaign import captures, imports
from tests.campaign.subject import COMMIT_INTERVAL, show_status

# How lives end, in turn. All but "SIGTERM" end with kill -9. In a calm life the senders cause no alarm and no late
# samples, and no command is given, so that little but the journal is written.
BUSY = ["start-up", "running", "unplugged", "import", "SIGTERM"], ["importer", "commit"]
CALM = ["long", "recovery", "commit"], ["journal", "recovery", "start-up", "commit", "delivery", "journal", "start-up"]
EARLY = "start-up", "recovery"
ENDINGS = [(ending, group in CALM) for pair in zip(BUSY, CALM, strict=True) for group in pair for ending in group]


@dataclass
class Life:
    """The lines are the instrument's, by their numbers."""

    ending: str
    first_line: int
    open_line: int = 0  # the first that was sent once the port was known to be open
    last_line: int = 0
    ended: float = 0.0


def live(subject, ending, calm, instrument, rng, on_running):
    life = Life(ending, instrument.last_number + 1)
    subject.start(halt_at_sync=rng.randint(1, 6) if ending == "recovery" else 0)
    if ending == "start-up":
        time.sleep(rng.uniform(0, subject.start_seconds))
    elif ending not in EARLY:
        subject.wait_for_port()
        life.open_line = instrument.last_number + 1
        on_running()
        if not calm and ending in ("running", "unplugged", "commit"):
            subject.command(captures.try_to_decide)
        subject.process.run_for(rng.uniform(0, 2 * COMMIT_INTERVAL))
    _disturb(subject, ending, instrument, rng)
    life.last_line = instrument.last_number
    if ending == "SIGTERM":
        time.sleep(0.03)
        subject.wait(instrument.is_read)
    life.ended = subject.process.halted_at or time.monotonic()
    subject.end(kill=ending != "SIGTERM", with_command=ending != "import" or rng.random() < 0.5)
    return life


def _disturb(subject, ending, instrument, rng):
    process = subject.process
    if ending == "long":  # other lives are mostly too short to put a folder's waiting files in order and count them
        process.run_for(4 * COMMIT_INTERVAL)
    if ending in ("long", "journal"):
        for _ in range(16):
            if not subject.has_journal():
                process.run_for(COMMIT_INTERVAL / 2)
        process.run_for(rng.uniform(0, 2 * COMMIT_INTERVAL))
    if ending == "unplugged":
        instrument.unplug(rng.uniform(0, 0.1))
        process.run_for(rng.uniform(0, 3 * COMMIT_INTERVAL))
    if ending in ("import", "importer"):
        importer = subject.command(imports.try_to_import)
        importer.halt_at_sync(rng.randint(1, 3) if ending == "importer" and rng.random() < 0.4 else 0)
        subject.wait(lambda: subject.is_asked() or importer.halted_at or not importer.is_alive())
    if ending == "importer":  # the monitor outlives it
        time.sleep(rng.uniform(0, COMMIT_INTERVAL))
        subject.end_command()
        process.run_for(rng.uniform(0, 2 * COMMIT_INTERVAL))
    if ending in ("commit", "import"):
        process.halt_at_sync(rng.randint(1, 3 if ending == "commit" else 8))
    if ending in ("commit", "import", "recovery"):
        subject.wait(lambda: process.halted_at)
    if ending == "delivery":  # acknowledgements and outputs follow the commit
        before, deadline = process.syncs, time.monotonic() + 5
        while process.syncs == before and time.monotonic() < deadline:
            time.sleep(0.002)
        time.sleep(rng.uniform(0, 0.02))


def command_while_stopped(subject, function, rng):
    """Half of them are killed at one of their syncs."""
    command = subject.command(function, halt_at_sync=rng.choice([0, rng.randint(1, 8)]))
    while command.is_alive() and not command.halted_at:
        command.join(0.02)
    subject.end_command()


WHILE_STOPPED = captures.try_to_decide, show_status, imports.try_to_import
