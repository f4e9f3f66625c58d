"""The statistics of an interval made again from its kept samples, with its void suspects taken out."""

from collections.abc import Collection, Iterator, Sequence

from drivers.arrays import Floats
from monitor.history.assessment import cutoffs_of
from monitor.history.glitch_errors import GlitchErrors
from monitor.history.locating import DATE, NUMBER, STRESS, UNFILTERED, Cursor, Located
from monitor.history.merging import STATISTICS_SECONDS
from monitor.history.records import Fragment, Revision
from monitor.history.statistics import FragmentSum, PowerSum


def restated(
    old: Fragment, found: Sequence[Located], cursor: Cursor, revision: Revision, void: Collection[str]
) -> Fragment | None:
    """`found` are the periods that reach into its interval. It keeps its size, though samples that were held back may
    have been counted in the next one."""
    new = FragmentSum(old.start, PowerSum.on(revision.counted))
    for stress, dates in _corrected(found, cursor, revision, void, old.samples):
        if len(own := stress[dates // STATISTICS_SECONDS == old.interval][: old.samples - new.samples]):
            new.feed(own)
    if not new.samples:
        return None
    return new.finish(found[0].period, 0.0)._replace(
        position=old.position, start=old.start, samples=old.samples, seconds=old.seconds, damage=old.damage
    )


def _corrected(
    found: Sequence[Located], cursor: Cursor, revision: Revision, void: Collection[str], beyond: int
) -> Iterator[tuple[Floats, Floats]]:
    """The stress and its dates, and then so many samples `beyond` the periods, since some may await a verdict."""
    cutoffs = cutoffs_of(revision.counted)
    errors = GlitchErrors(
        [glitch for each in found if each.period.suspect in void for glitch in each.glitches], cutoffs
    )
    for each in found:
        period, end = each.period, each.start + each.samples
        errors.settle(at_once=period.suspect not in void)
        level = errors.final  # the steps before it are in its shift, or else stay as they were measured
        for _, samples in cursor.between(each.start, end, revision.counted):
            error = errors.feed(samples[UNFILTERED], samples[NUMBER], period.measured_seconds / each.samples)
            yield samples[STRESS] + period.shift - (error - level), samples[DATE]
    for _, samples in cursor.between(end, end + beyond, revision.counted):
        yield samples[STRESS] + period.shift, samples[DATE]
