"""The probability of failure and the crack, on the page and in the commands."""

import math

import pytest
from playwright.sync_api import expect

from monitor.cli.forecast import forecast
from monitor.cli.operate import status
from tests.browser.monitors import channel, figure, headline, ink, scrolls_sideways, wired
from tests.support import until

KEYS = [
    "inspection = { probability = 1e-3 }",
    'crack = { law = "bs7910:air", geometry = "constant:y=1", depth = 5, critical = 20 }',
    'initial_damage = 0.5\ninitial_damage_reason = "estimate"',
]
ALARM = '[alarms.due]\nmetric = "inspection_seconds"\nbelow = "30 d"\nchannels = ["weld"]'
ROWS = [[round(50 * math.sin(row / 5), 2)] for row in range(600)]


def test_the_figures_and_their_assumptions_are_shown_only_where_configured(tmp_path, visit, capsys):
    with wired(tmp_path, channel("weld", 1, *KEYS) + channel("deck", 1) + ALARM, ROWS) as site:
        until(lambda: site.saved()["channels"]["weld"]["failure_probability"], 30)
        page = visit(site.url, width=360)
        expect(page.locator("#due li")).to_have_count(1)
        expect(page.locator("#due li")).to_contain_text("Inspection due: now")
        expect(page.locator("#alarms")).to_contain_text("time to inspection: 0 s")
        assert not scrolls_sideways(page)
        page.goto(site.link("weld"))
        expect(headline(page, "Crack depth")).to_have_text("5.00 mm")
        assert figure(headline(page, "Probability of failure").inner_text()) == pytest.approx(0.0048)
        expect(page.locator("#outlook")).to_contain_text("k 2, s 0.2")
        assert ink(page, "probability") and ink(page, "depth") and not scrolls_sideways(page)
        page.goto(site.link("deck"))
        expect(page.locator("h1")).to_have_text("deck")
        expect(page.locator("#outlook")).to_be_hidden()
        expect(page.locator("#probability")).to_be_hidden()
        page.goto("about:blank")

    for command in status, forecast:
        command(site.config)
        shown = capsys.readouterr().out
        assert shown.count("4.8e-03") == shown.count("k 2, s 0.2") == 1, command
