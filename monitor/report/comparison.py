"""A channel's damage in a report's period, against that of the earlier ones."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from monitor.history.assessment import differences
from monitor.history.records import PresentState
from monitor.report.span import Span
from monitor.storage.database import Database
from monitor.storage.spans import DatedDamage, Share

FASTER = 1.5  # times the earlier rate; on a slope of 3, stresses that are 14% higher
ENOUGH = 0.25  # of a period must be measured before its rate is held against another


class Column(NamedTuple):
    """A channel in one period."""

    share: Share
    coverage: float
    rate: float | None  # damage a measured second, of the time that is assessed with the settings of the last period
    is_mixed: bool  # some of it is assessed with other settings


class Comparison(NamedTuple):
    """The damage `before` the columns, theirs, that `since` and the `undated` add up to the total."""

    columns: list[Column]  # the last is the report's period
    before: float
    since: float
    undated: float  # the initial damage
    at_end: float  # the total at the end of the period
    earlier_rate: float | None  # over all measured time before the period, with the same settings
    replaced: float  # what a part that has since been replaced took in the period

    @property
    def this(self) -> Column:
        return self.columns[-1]

    @property
    def first_measured(self) -> int:
        """The index of that column, or else of the last."""
        return next((at for at, each in enumerate(self.columns) if any(each.share)), len(self.columns) - 1)

    @property
    def is_mixed(self) -> bool:
        return any(each.is_mixed for each in self.columns)

    @property
    def ratio(self) -> float | None:
        """Of the period's rate to the earlier one."""
        if self.this.rate is None or self.earlier_rate is None or math.inf in (self.this.rate, self.earlier_rate):
            return None
        return self.this.rate / self.earlier_rate if self.earlier_rate > 0 else math.inf if self.this.rate > 0 else 1.0

    @property
    def is_faster(self) -> bool:
        """Than before on average, and than in each earlier period that was measured well enough."""
        earlier = [each.rate for each in self.columns[:-1] if each.rate is not None and each.coverage >= ENOUGH]
        if not earlier or self.this.coverage < ENOUGH:
            return False
        return (self.ratio or 0) >= FASTER and (self.this.rate or 0) > max(earlier)


def compare(database: Database, present: PresentState, spans: Sequence[Span], now: float) -> Comparison:
    """`spans` adjoin. Their time up to `now` should have been measured."""
    (start, end), first = spans[-1], spans[0].start
    dated = DatedDamage(database, present, [*(span.start for span in spans), end])
    life = [revision.number for revision in present.life]
    begun = [revision for revision in present.life if dated.first_date([revision.number]) < end] or present.life
    alike = [each.number for each in present.life if not differences(each.assessed, begun[-1].assessed)]

    def column(span: Span) -> Column:
        share, same, length = dated.share(*span, life), dated.share(*span, alike), min(span.end, now) - span.start
        coverage = min(1.0, share.seconds / length) if length > 0 else 0.0
        return Column(share, coverage, same.rate, same.seconds != share.seconds)

    columns = [column(span) for span in spans]
    before, since = dated.share(-math.inf, first, life).damage, dated.share(end, math.inf, life).damage
    up_to_end = before + sum(each.share.damage for each in columns)
    undated = present.damage - up_to_end - since
    undated = undated if abs(undated) > 1e-9 * present.damage else 0.0  # rounding, or a total that is infinite
    return Comparison(
        columns,
        before,
        since,
        undated,
        undated + up_to_end if since else present.damage,
        dated.share(-math.inf, start, alike).rate,
        dated.share(start, end, range(life[0])).damage,
    )
