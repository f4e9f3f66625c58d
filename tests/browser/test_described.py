"""A described channel with a long name and a huge suspect, on the page and in the report, at the width of a phone."""

import csv
import math

from playwright.sync_api import expect

from monitor.analysis.export import export
from monitor.cli.captures import captures
from monitor.cli.forecast import forecast
from monitor.cli.operate import status
from monitor.cli.report import report
from monitor.cli.service import events
from monitor.settings.load import load
from tests.browser.monitors import channel, scrolls_sideways, wired

NAME, WHERE = "span2_south_girder", "=Span 2, <b>cover</b> [red]plate"
TABLES = channel(NAME, 1, f'description = "{WHERE}"') + '[alarms.yield]\nmetric = "stress"\nabove = 235'
ROWS = [[round(30 * math.sin(row / 5), 2) + 9e4 * (row == 1000)] for row in range(1500)]
RIGHT_EDGE = "Math.max(...[...document.querySelectorAll('td, svg')].map((each) => each.getBoundingClientRect().right))"


def test_the_description_is_shown_as_text_and_nothing_is_cut_off(tmp_path, visit, capsys):
    with wired(tmp_path, TABLES, ROWS) as site:
        page = visit(site.url, width=360)
        expect(page.locator("#channels .description")).to_have_text(WHERE)
        expect(page.locator("#alarms li", has_text="yield")).to_contain_text(f"{NAME} ({WHERE})")
        page.goto(site.link(NAME))
        expect(page.locator(".title .description")).to_have_text(WHERE)
        for chart in "matrix", "ranges":
            expect(page.locator(f"#{chart} .note")).to_contain_text("Without the undecided suspects")
        assert not scrolls_sideways(page)
        page.goto("about:blank")

    for command in status, captures, events, forecast:
        command(site.config)
        assert f"{NAME} ({WHERE})" in capsys.readouterr().out, command
    export(load(site.config), [], {"history": tmp_path / "history.csv"})
    assert next(csv.DictReader((tmp_path / "history.csv").read_text().splitlines()))["description"] == f"'{WHERE}"

    report(site.config, tmp_path / "report.html")
    page.set_content((tmp_path / "report.html").read_text())
    expect(page.locator(".description")).to_have_text([WHERE] * 4)
    for width in 360, 720, 880, 1280:
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(RIGHT_EDGE) <= width
        assert page.locator("#summary a", has_text=NAME).bounding_box()["height"] < 28, width
