"""A plane's damage and measured time between any two dates."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from drivers.arrays import Flags, Floats
from monitor.history.merging import STATISTICS_SECONDS
from monitor.history.records import PresentState
from monitor.storage.database import Database

AGREEMENT = 0.005  # between a period and its statistics, if these are to divide it
START, END, SECONDS, DAMAGE, REVISION = range(5)


class Share(NamedTuple):
    """What was counted between two dates."""

    damage: float = 0.0
    seconds: float = 0.0  # that were measured
    straddling: float = 0.0  # the whole damage of the periods that reach across either date

    @property
    def rate(self) -> float | None:
        """Damage for each second that was measured."""
        return self.damage / self.seconds if self.seconds > 0 else None


class DatedDamage:
    """The periods of a plane that are not void, with the open one, ready to be cut at these `dates`.

    A period that reaches across one is divided by its 10-minute statistics if they are still kept. What still reaches
    across is shared in proportion to time. So the shares of spans that adjoin always add up.
    """

    def __init__(self, database: Database, present: PresentState, dates: Sequence[float]) -> None:
        self._run, self._plane = database.sql.execute, present.life[0].channel
        query = 'SELECT start, "end", measured_seconds, damage, era FROM periods WHERE channel = ? AND void IS NULL'
        periods = self._run(query, [self._plane]).fetchall()
        if last := present.open_period:
            damage = present.damage - last.damage_before
            periods.append((last.start, last.end, last.measured_seconds, damage, present.life[-1].number))
        rows = np.array(periods, dtype=float).reshape(-1, 5)
        rows[~np.isfinite(rows[:, DAMAGE]), DAMAGE] = math.inf
        cut = _reach_across(rows, dates)
        self._rows = np.concatenate([rows[~cut], *map(self._divided, rows[cut])])

    def share(self, start: float, end: float, revisions: Collection[int]) -> Share:
        """From `start` up to, but without, `end`."""
        rows = self._of(revisions)
        part = _part_before(rows, end) - _part_before(rows, start)
        rows, part = rows[part > 0], part[part > 0]
        straddling = rows[_reach_across(rows, [start, end]), DAMAGE].sum()
        return Share(float(part @ rows[:, DAMAGE]), float(part @ rows[:, SECONDS]), float(straddling))

    def first_date(self, revisions: Collection[int]) -> float:
        return float(self._of(revisions)[:, START].min(initial=math.inf))

    def _of(self, revisions: Collection[int]) -> Floats:
        rows: Floats = self._rows[np.isin(self._rows[:, REVISION], list(revisions))]
        return rows

    def _divided(self, period: Floats) -> Floats:
        start, end, seconds, damage, revision = period.tolist()
        query = (
            "SELECT max(interval * ?1, ?2), min((interval + 1) * ?1, ?3), seconds, damage, era FROM statistics"
            " WHERE channel = ?4 AND era = ?5 AND interval BETWEEN ?6 AND ?7"
        )
        intervals = int(start // STATISTICS_SECONDS), math.ceil(end / STATISTICS_SECONDS) - 1
        found = self._run(query, (STATISTICS_SECONDS, start, end, self._plane, int(revision), *intervals)).fetchall()
        rows = np.array(found, dtype=float).reshape(-1, 5)
        for column, whole in (SECONDS, seconds), (DAMAGE, damage):
            total = rows[:, column].sum()
            if not (len(rows) and math.isfinite(whole) and math.isclose(total, whole, rel_tol=AGREEMENT)):
                return period[None]
            rows[:, column] *= whole / total if total else 0.0
        return rows


def _reach_across(rows: Floats, dates: Sequence[float]) -> Flags:
    across = (rows[:, START, None] < np.array(dates)) & (np.array(dates) < rows[:, END, None])
    return np.asarray(across.any(axis=1))


def _part_before(rows: Floats, date: float) -> Floats:
    length = rows[:, END] - rows[:, START]
    part: Floats = np.where(
        length > 0, (date - rows[:, START]).clip(0, length) / np.where(length > 0, length, 1), rows[:, START] < date
    )
    return part
