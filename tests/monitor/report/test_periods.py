"""A report's period, its comparison with earlier ones, and its first page."""

import math
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from monitor.cli import report as command
from monitor.errors import UsageError
from monitor.report import attention, monitored
from monitor.report.span import Span, label, month, with_earlier
from monitor.settings.load import load
from monitor.storage.database import open_database
from monitor.storage.forecast import present_states
from monitor.storage.spans import DatedDamage
from tests.internals import HandClock, Life, block_of, keys
from tests.monitor.daemon.test_outlooks import INSPECTION
from tests.monitor.report.reading import HOSTILE, pairs, part, read, text, value
from tests.sites import configuration

DAY, PRAGUE = 86400, ZoneInfo("Europe/Prague")
JANUARY = month("2026-01", UTC).start
CYCLE = 100**3 / 1e12  # the damage of one of 100 MPa


@pytest.fixture
def life(site):
    life = Life(site.folder, HandClock(date=JANUARY + 3600))
    site.config.write_text(configuration(channel=keys(more='initial_damage = 0.25\ninitial_damage_reason = "age"')))
    yield life.boot(text=site.config.read_text())
    life.close()


async def measure(life, *days):
    """For each (day of the year from 0, cycles), ten days of signal that are dated by their arrival on that day."""
    life.connect()
    for day, cycles in days:
        life.clock.advance(JANUARY + day * DAY + 7200 - life.clock.date)
        life.deliver(block_of(samples := [0, 100] * cycles, len(samples) / (10 * DAY)))
        await life.commit()
    await life.commit(last=True)


def report_of(site, span):
    return monitored.report_of(load(site.config, secrets=False), site.config, (), span)


def rows(found, name):
    return [[text(cell) for cell in row] for row in found.iterfind(f".//table[@id='{name}']/tr")]


def test_months_are_those_of_the_zone():
    spans = with_earlier(month("2026-03", PRAGUE), math.inf, PRAGUE)
    assert spans[-1] == (datetime(2026, 2, 28, 23, tzinfo=UTC).timestamp(), spans[-1].start + 31 * DAY - 3600)
    assert " ".join(label(each, PRAGUE) for each in spans) == "2025-10 2025-11 2025-12 2026-01 2026-02 2026-03"
    assert (
        with_earlier(Span(), spans[-1].start + DAY, PRAGUE)
        == spans
        == with_earlier(Span(end=spans[-1].end), 2e9, PRAGUE)
    )


def test_earlier_weeks_begin_at_midnight_across_a_change_of_the_clocks():
    week = Span(*(datetime(2026, 4, day, tzinfo=PRAGUE).timestamp() for day in (6, 13)))
    assert [label(each, PRAGUE) for each in with_earlier(week, 2e9, PRAGUE)[2:4]] == [
        "from 2026-03-16",
        "from 2026-03-23",
    ]


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        ({"month": "2026-13"}, "not a month"),
        ({"month": "9999-12"}, "not a month"),
        ({"month": "2026-03", "end": "now"}, "leave out --from"),
        ({"start": "2026-03-02T00:00Z", "end": "2026-03-01T00:00Z"}, "before that of --to"),
        ({"start": "1900-01-01T00:00Z"}, "from 1970"),
        ({"month": "2999-01"}, "has not begun"),
    ],
)
async def test_a_period_that_is_none_is_refused(site, life, flags, problem):
    await life.commit(last=True)
    with pytest.raises(UsageError, match=problem):
        command.report(site.config, site.folder / "report.html", **flags)


async def test_an_outage_does_not_pass_for_a_quiet_month(site, life):
    await measure(life, (10, 20), (20, 20), (30, 20), (50, 40), (70, 10))
    command.report(site.config, site.folder / "report.html", month="2026-02")
    found = read(site.folder / "report.html")
    assert rows(found, "this-period") == [["g", "4 × 10⁻⁵", "35.7%", "0.146%", "0.0731%", "2 ×", "none"]]
    assert rows(found, "sums") == [["g", "25%", "0.006%", "0.004%", "0.001%", "25%"]]
    said = part(found, "summary")
    assert "damage came faster in 2026-02: g (2 ×)" in said and "g (35.7% measured)" in said
    assert "As of 2026-03-12" in said and "it has saved nothing for" in said
    (chapter,) = report_of(site, month("2026-02", UTC)).chapters
    assert chapter.comparison.at_end == pytest.approx(0.25 + 100 * CYCLE, rel=1e-12)


async def test_a_merged_period_is_divided_by_its_statistics_or_else_by_time(site, life):
    life.connect()
    for cycles in 30, 10:
        life.deliver(block_of([0, 100] * cycles, cycles / 300))
        life.clock.advance(600)
        await life.commit()
    await life.commit(last=True)
    life.close()
    start = JANUARY + 3600
    with open_database(load(site.config).monitor.state_dir, write=True) as database:
        database.sql.execute("DELETE FROM periods WHERE id > 1")
        merged = start, start + 1200, 40 * CYCLE
        database.sql.execute('UPDATE periods SET start = ?, "end" = ?, damage = ?, measured_seconds = 1200', merged)
        present = present_states(database, {"g": 1.0})["g"]._replace(open_period=None)
        first = DatedDamage(database, present, [start + 600]).share(-math.inf, start + 600, [1])
        assert first == pytest.approx((30 * CYCLE, 600, 0))
        dates = [-math.inf, *np.sort(np.random.default_rng(0).uniform(start, start + 1200, 9)), math.inf]
        for statement in "SELECT 1", "DELETE FROM statistics":
            database.sql.execute(statement)
            dated = DatedDamage(database, present, dates)
            assert sum(dated.share(*ends, [1]).damage for ends in pairwise(dates)) == pytest.approx(40 * CYCLE)
        assert dated.share(-math.inf, start + 600, [1]) == pytest.approx((20 * CYCLE, 600, 40 * CYCLE))


async def test_a_later_void_and_a_new_part(site, life):
    await measure(life, (10, 20), (20, 30), (40, 20))
    await life.ask("void", "a boot", start=JANUARY + 19 * DAY, end=JANUARY + 21 * DAY)
    report = report_of(site, month("2026-01", UTC))
    assert report.chapters[0].comparison.this.share == pytest.approx((20 * CYCLE, 10 * DAY, 0))
    assert "void" in [event.kind for event in report.events]
    await life.ask("reset")
    compared = report_of(site, month("2026-01", UTC)).chapters[0].comparison
    assert (compared.this.share.damage, compared.replaced) == (0, pytest.approx(20 * CYCLE))


async def test_the_first_date_ranks_a_detail_and_is_said(site, life):
    await measure(life, (10, 20))
    report = report_of(site, Span())
    (first,) = report.chapters

    def like(name, **figures):
        return replace(first, name=name, figures=first.figures | figures)

    chapters = attention.ranked(
        [
            first,
            like("worn", damage=0.9, life_seconds=None),
            like("weld", inspection_seconds=400.0 * DAY, inspection_date="2027-02-15T23:30:00Z"),
            like("cracked", crack_seconds=0.0),
            like("new", inspection_seconds=None),
        ]
    )
    assert [each.name for each in chapters] == ["cracked", "weld", "worn", "g", "new"]
    said = attention.findings(report, chapters)
    assert said[0] == ("Now", "Repair or measure the crack before its calculated depth is critical: cracked (now).")
    assert ("By 2027-02-15", "Inspect, as the probability of failure reaches your target: weld (2027-02-15).") in said
    assert ("Soon", "Plan an inspection where most of the life is used: worn (90%).") in said
    assert said[-1] == ("Note", "A date is missing, and the channel's page says why: new.")


async def test_inspections_and_a_crack_that_was_found(site, life):
    def written():
        command.report(site.config, site.folder / "report.html")
        return read(site.folder / "report.html")

    inspection = "inspection = { probability = 1e-3, k = 2, s = 0.2, stress_cov = 0.3 }\n"
    site.config.write_text(site.config.read_text() + inspection)
    life.boot(text=site.config.read_text())
    await measure(life, (10, 2000), (20, 2000))
    await life.ask("inspected", HOSTILE, **INSPECTION)
    await measure(life, (30, 50_000))
    await life.commit(last=True)
    found, saved = written(), site.saved()["channels"]["g"]
    assert value(pairs(found)["Probability of failure"]) == pytest.approx(saved["failure_probability"], rel=0.05)
    assert saved["inspection_seconds"] == 0 and "NowInspect, as" in part(found, "summary")
    assert HOSTILE in text(found.find(".//div[@class='table inspections']"))
    assert "Inspections are dotted" in text(found)
    await life.ask("inspected", **INSPECTION | {"depth": 3.0})
    assert "NowA crack was found, and its growth is not calculated" in part(written(), "summary")


async def test_time_on_another_curve_is_in_the_sum_and_in_no_rate(site, life):
    await measure(life, (10, 20), (35, 20))
    site.config.write_text(site.config.read_text().replace("c=1e12", "c=1e11"))
    await life.boot(text=site.config.read_text()).ask("carry-on")
    await measure(life, (50, 20))
    command.report(site.config, site.folder / "report.html", month="2026-02")
    found = read(site.folder / "report.html")
    assert rows(found, "rates") == [["g", "–* 32.2%", "0.731%* 71.4%"]]
    assert rows(found, "sums") == [["g", "25%", "0.002%", "0.022%", "25%"]]
    assert "faster" not in part(found, "summary")
