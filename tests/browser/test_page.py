"""What the page shows of a running monitor."""

import contextlib
import json
import math
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from tests.browser.history import live_through
from tests.browser.monitors import HOSTILE, Served, channel, figure, headline, ink, scrolls_sideways, wired
from tests.support import until

CHARTS = "trace", "damage", "forecast", "matrix", "ranges", "psd"
PEAK = 200  # MPa, for a single sample
LONG = "x" * 120
TABLES = (
    channel("idle", 1)
    + channel("slight", 2)
    + channel("old", 2, "initial_damage = 0.7", 'initial_damage_reason = "<b>survey</b>"')
    + channel(HOSTILE, 3, "spectral = { segment = 2 }")
    + channel(LONG, 1)
    + '[alarms."<i>peak</i>"]\nmetric = "damage"\nabove = 1e-5\nseverity = "warning"\n'
    + f"channels = [{json.dumps(HOSTILE)}]\n"
    + '[outputs.mqtt]\nurl = "mqtt://127.0.0.1:1"\n'
)


@pytest.fixture(scope="module")
def monitor(tmp_path_factory):
    waves = [math.sin(2 * math.pi * index / 20) for index in range(3000)]
    rows = [(0, round(4 * wave, 3), PEAK if i == 1502 else round(20 * wave, 3)) for i, wave in enumerate(waves)]
    with wired(tmp_path_factory.mktemp("site"), TABLES, rows) as site:
        yield site


def test_the_overview_has_the_figures_of_the_api_worst_first(monitor, visit):
    page = visit(monitor.url)
    rows = page.locator("#channels tbody tr")
    expect(rows.locator("th")).to_have_text([HOSTILE, "old", "slight", "idle", LONG])  # an alarm outranks damage
    channels = monitor.get("api/status")["channels"]
    assert 1e-8 < channels["slight"]["life_used"] < 1e-7
    for row in rows.all():
        wanted = channels[row.locator("th").text_content()]
        assert figure(row.locator(".used").text_content()) == pytest.approx(wanted["life_used"], rel=5e-3, abs=0)
        assert figure(row.locator(".damage").text_content()) == pytest.approx(wanted["damage"], rel=5e-3, abs=0)
        assert figure(row.locator(".coverage").text_content()) == pytest.approx(wanted["coverage"], abs=2e-3)
        assert row.locator(".health").text_content() == wanted["health"]
        left = row.locator(".left span").text_content()
        assert figure(left) == pytest.approx(wanted["life_seconds"], rel=5e-3) if wanted["damage"] else left == "–"
    expect(headline(page, "Most life used")).to_have_text("70.0 %")
    expect(page.locator("#connections li").first.locator(".state")).to_have_text(
        until(lambda: monitor.get("api/status")["outputs"]["mqtt"]["error"])
    )
    expect(page.locator("#connections li").first).to_contain_text("failing for")


def test_a_hostile_name_stays_text_and_leads_to_its_charts(monitor, visit):
    page = visit(monitor.url)
    page.locator("#channels").get_by_role("link", name=HOSTILE).press("Enter")
    expect(page.locator("h1")).to_have_text(HOSTILE)
    expect(page.locator("h1")).to_be_focused()
    expect(page.locator("#events")).to_contain_text(f"<i>peak</i> on {HOSTILE} raised")
    expect(page).to_have_title(f"(2) {HOSTILE} · site {HOSTILE}")  # the peak is also a suspect
    assert page.locator("main img, #monitor *, #alarms i, #events i").count() == 0

    for chart in CHARTS:
        assert len(ink(page, chart, "heat-4" if chart == "matrix" else "data")) > 20
        labels = page.locator(f"#{chart} .axis-label").all_text_contents()
        assert len(labels) == 2 and all(re.search(r"\(.+\)", label) for label in labels)
    # One sample in 3,000 reaches the top of the axis, 15 s before the end of a minute.
    across, up = max(ink(page, "trace"), key=lambda pixel: pixel[1])
    assert (across, up) == pytest.approx((0.75, 1), abs=0.04)
    assert max(ink(page, "psd"), key=lambda pixel: pixel[1])[0] == pytest.approx(5 / 50, abs=0.03)
    assert ink(page, "ranges", "ink")

    # The many small cycles rule the count, and the one large cycle rules the damage.
    assert max(up for _, up in ink(page, "matrix", "heat-4")) < 0.3
    page.get_by_role("button", name="Damage", exact=True).click()
    until(lambda: min(up for _, up in ink(page, "matrix", "heat-4")) < 0.3 and "damage" in scale(page))
    most = max(map(max, monitor.get("api/matrix", channel=HOSTILE)["damage"]))
    assert figure(page.locator(".colour-scale span").last.text_content().split()[0]) == pytest.approx(most, rel=5e-3)


def scale(page):
    return page.locator(".colour-scale").text_content()


def test_what_cannot_be_drawn_is_explained(monitor, visit):
    page = visit(monitor.link("slight"))
    expect(page.locator("#psd pre")).to_have_text("[channels.slight]\nspectral = true")
    expect(page.locator("#forecast .keys")).to_contain_text("at the recent rate")
    expect(page.locator("#damage .note")).to_contain_text("allowable at 1, is off the chart")
    assert max(up for _, up in ink(page, "damage")) > 0.6  # though it is under a millionth of the threshold
    page.goto(monitor.link("old"))  # its ticks differ in the eighth decimal, and the axis makes room for them
    expect(page.locator("h1")).to_have_text("old")
    until(lambda: page.locator("#damage .u-over").evaluate("(axes) => axes.offsetLeft") > 60)
    page.goto(monitor.link("idle"))
    expect(page.locator("#matrix")).to_contain_text("No cycle has been counted yet")
    expect(page.locator("#forecast")).to_contain_text("There is no forecast")
    page.goto(monitor.link("constructor"))
    expect(page.locator(".title")).to_contain_text("no such channel")


def test_a_sensor_that_is_silent_or_has_sent_nothing_is_not_called_ok(tmp_path, visit):
    tables = channel("quiet", 1).replace('"1 h"', '"1 s"') + channel("new", 1).replace('"daq"', '"absent"')
    tables += f'[sources.absent]\ntype = "serial"\nport = "{tmp_path}/absent"\nformat = "lines"\nrate = 100\n'
    with wired(tmp_path, tables, [[0], [0], [10], [0]]) as site:
        page = visit(site.url)
        expect(page.locator("td.health")).to_have_text(["silent", "waiting"])
        expect(headline(page, "Healthy sensors")).to_have_text("0 of 2")
        page.goto(site.link("quiet"))
        expect(page.locator("#trace")).to_contain_text("Stale: no sample for")
        page.goto(site.link("new"))
        expect(headline(page, "Health")).to_have_text("waiting")
        expect(page.locator("#trace")).to_contain_text("No sample has been counted")


def test_it_fits_a_phone_in_light_and_dark(monitor, visit):
    page = visit(monitor.url, width=360, color_scheme="dark")
    expect(page.locator("#channels tbody tr")).to_have_count(5)
    assert not scrolls_sideways(page)
    for name, last in (LONG, "#psd pre"), (HOSTILE, "#psd canvas"):
        page.goto(monitor.link(name))
        expect(page.locator(last)).to_be_visible()
        expect(page.locator("#events li").first).to_be_visible()
        assert ink(page, "trace") and not scrolls_sideways(page)
    dark = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="light")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != dark
    assert ink(page, "ranges")  # drawn anew in the light colours


def test_a_hidden_tab_asks_nothing(monitor, visit):
    page = visit(monitor.link("slight"))
    expect(page.locator("#trace canvas")).to_be_visible()
    page.clock.install()
    page.reload()
    expect(page.locator("#trace canvas")).to_be_visible()
    turn = """(hidden) => {
      Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
    }"""
    page.evaluate(turn, True)
    page.evaluate("() => { const real = fetch; window.asked = 0; fetch = (...all) => (asked++, real(...all)); }")
    page.clock.run_for(60_000)
    assert page.evaluate("asked") == 0
    page.evaluate(turn, False)
    assert page.evaluate("asked") > 0


def test_figures_are_never_rounded_misleadingly(monitor, visit):
    cases = [
        ("lifeUsed", 1e-7, "0.100 ppm"),
        ("lifeUsed", 1.234e-12, "1.23×10⁻⁶ ppm"),
        ("lifeUsed", 0.99996, "99.9 %"),
        ("lifeUsed", 1, "100 %"),
        ("lifeUsed", None, "–"),
        ("coverage", 0.99996, "99.9 %"),
        ("number", 9.996e-5, "1.00×10⁻⁴"),
        ("number", -1234.4, "−1,234"),
        ("exact", 1000, "1,000"),
        ("exact", 0.42000005, "0.42000005"),
        ("exact", 5e-5, "5×10⁻⁵"),
        ("exact", 0.1 + 0.2, "0.3"),
        ("duration", 86400 * 365.25 * 1e9, "1.00×10⁹ years"),
    ]
    write = (
        "async (cases) => { const all = await import('/static/format.js'); return cases.map(([f, x]) => all[f](x)); }"
    )
    assert visit(monitor.url).evaluate(write, cases) == [text for *_, text in cases]


def test_weeks_of_history_give_a_forecast_band_under_the_thresholds(tmp_path, visit):
    with contextlib.closing(Served(tmp_path)) as site:
        alarm = '[alarms.half]\nmetric = "damage"\nabove = 0.5\nseverity = "warning"'
        site.write(
            f'[sources.daq]\ntype = "simulator"\nspeed = 0.01\n{channel("girder", 1)}{alarm}'.replace(
                'unit = "MPa"', 'unit = "um/m"\nmodulus = 210000'
            )
        )
        with ThreadPoolExecutor() as thread:  # Playwright holds this thread's event loop
            thread.submit(live_through, site.config, days=30).result()
        site.serve()
        page = visit(site.link("girder"))
        expect(page.locator("#forecast .keys")).to_contain_text("90 % interval")
        forecast = site.get("api/history", channel="girder")["forecast"]
        assert figure(headline(page, "Remaining life").text_content()) == pytest.approx(forecast["seconds"], rel=0.02)
        allowable, half = (ink(page, "forecast", colour) for colour in ("critical", "warning"))
        level = min(up for _, up in allowable)
        assert min(up for _, up in half) == pytest.approx(level / 2, abs=0.02)
        band = [across for across, up in ink(page, "forecast", "data-wash") if abs(up - level) < 0.015]
        assert min(band) / max(band) == pytest.approx(forecast["low_seconds"] / forecast["high_seconds"], abs=0.05)


def test_a_thousand_channels_come_a_page_at_a_time_and_can_be_found(tmp_path, visit):
    worn = 'initial_damage = {}\ninitial_damage_reason = "survey"'
    tables = "".join(channel(f"g{number}", 1, worn.format(number / 2000)) for number in range(1000))
    with wired(tmp_path, tables, [[0], [1], [0]]) as site:
        page = visit(site.url)
        names = page.locator("#channels tbody th")
        expect(names).to_have_text([f"g{number}" for number in range(999, 899, -1)])
        page.get_by_role("button", name="Show more").click()
        expect(names).to_have_count(200)
        page.get_by_role("searchbox").fill("G12")
        expect(names).to_have_text([*(f"g{number}" for number in range(129, 119, -1)), "g12"])
