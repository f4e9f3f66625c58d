"""The polar chart of a ring and of a rosette."""

import math

from playwright.sync_api import expect

from tests.browser.monitors import CURVE, channel, scrolls_sideways, wired

TABLES = f"""{channel("plain", 1)}
[channels.tower]\nsource = "daq"\nsignals = [1, 2, 3]\nring = [0, 120, 240]\n{CURVE}
[channels.node]\nsource = "daq"\nsignals = [1, 2, 3]\nrosette = 45\npoisson = 0.3\nmodulus = 2e5\nplane_step = 30
{CURVE.replace("MPa", "um/m")}"""
ROWS = [
    [round((8 + 40 * math.cos(math.radians(angle - 60))) * math.sin(row / 5), 2) for angle in (0, 120, 240)]
    for row in range(400)
]


def test_the_worst_angle_lies_on_the_outer_circle(tmp_path, visit):
    with wired(tmp_path, TABLES, ROWS) as site:
        page = visit(site.link("tower"), width=360)
        expect(page.locator("#angles .note")).to_contain_text("at 60°")
        expect(page.locator("#angles .dot")).to_have_count(24)
        worst = page.locator("#angles .worst")
        assert [round(float(worst.get_attribute(key))) for key in ("cx", "cy")] == [87, -50]
        worst.hover()
        expect(page.locator("#angles .readout")).to_contain_text("at 60°")
        assert not scrolls_sideways(page)
        page.goto(site.link("node"))
        expect(page.locator("#angles .worst")).to_have_count(2)
        page.goto(site.link("plain"))
        expect(page.locator("h1", has_text="plain")).to_be_visible()
        expect(page.locator("#angles")).to_be_hidden()
        page.goto("about:blank")
