"""How long a disk lasts under a monitor: until the store has no room, and until it is worn out."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from monitor.settings.load import Settings
from monitor.storage import backups
from monitor.storage.database import CHECKSUM_BYTES
from monitor.storage.sample_log import SPARE_BYTES, SPARE_SHARE

ERASE_CYCLES = 1000  # assumed, since no card tells

# Bytes of a plane, from docs/reference/storage.md.
FINE_PERIODS, WEEKS_A_YEAR = 27.3e6, 1.4e6
STATISTICS_A_YEAR, STATISTICS_YEARS = 4.9e6, 5
COPIES = 3  # the store, its backup, and the next backup
LONGEST, YEAR = 100, 365.25  # years; days


class Card(NamedTuple):
    """A disk, with what is assumed of it."""

    size_bytes: float
    free_bytes: float
    endurance_bytes: float  # that its flash can take
    write_amplification: float


def store_bytes(settings: Settings, years: float) -> float:
    """With its budgets full."""
    own, planes = settings.monitor, sum(len(each.planes()) for each in settings.channels.values())
    history = FINE_PERIODS * min(1, years) + WEEKS_A_YEAR * years + STATISTICS_A_YEAR * min(STATISTICS_YEARS, years)
    budgets = own.capture_megabytes + own.outbox_megabytes * bool(settings.outputs)
    return planes * history + budgets * 1e6 + CHECKSUM_BYTES


def life(card: Card, settings: Settings, daily: float | None, daily_samples: float) -> dict[str, Any]:
    """As JSON. `daily` is the bytes that commits write, with the kept samples. No life is given beyond `LONGEST`."""
    room = card.free_bytes - min(SPARE_BYTES, SPARE_SHARE * card.size_bytes)
    for_samples = min(settings.monitor.sample_megabytes * 1e6, max(0.0, room - COPIES * store_bytes(settings, 10)))
    written = 0.0

    def is_worn(years: float) -> bool:
        nonlocal written
        written += ((daily or 0.0) + _backup_bytes(settings, years)) * YEAR / 10
        return written * card.write_amplification > card.endurance_bytes

    return card._asdict() | {
        "bytes_a_day": daily,
        "backup_bytes_a_day_after_ten_years": _backup_bytes(settings, 10),
        "store_bytes_after_ten_years": store_bytes(settings, 10),
        "days_of_samples": for_samples / daily_samples if daily_samples else 0.0,
        "years_of_room": _years_before(lambda years: COPIES * store_bytes(settings, years) > room),
        "years_of_endurance": None if daily is None else _years_before(is_worn),
    }


def _backup_bytes(settings: Settings, years: float) -> float:
    return max(backups.DAILY_BYTES, store_bytes(settings, years))


def _years_before(has_ended: Callable[[float], bool]) -> float:
    """In tenths."""
    return min(LONGEST, next((at / 10 for at in range(10 * LONGEST) if has_ended((at + 1) / 10)), math.inf))
