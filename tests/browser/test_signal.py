"""Finding out what happened at 03:12, and deciding whether it was load."""

import contextlib
import math
import re
import shutil
import urllib.parse
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from monitor.message import Message
from monitor.outputs.notify.wording import Wording
from tests.browser.monitors import HOSTILE, Served, channel, figure, headline, ink, scrolls_sideways
from tests.support import until

ZONE, NEIGHBOUR = "Europe/Prague", "NORTH_MAIN_GIRDER1"
MOMENT = (datetime.now(ZoneInfo(ZONE)) - timedelta(days=2)).replace(hour=3, minute=12, second=20, microsecond=0)
GLITCH = MOMENT.timestamp()


@pytest.fixture(scope="module")
def monitor(tmp_path_factory):
    """Ten minutes at 10 Hz from a logger, with one false sample of 900 MPa."""
    with contextlib.closing(Served(tmp_path_factory.mktemp("site"))) as site:
        waves = {index: round(30 * math.sin(index / 3), 3) for index in range(-4000, 2000)}
        rows = (f"{GLITCH + index / 10:.1f},{wave if index else 900},{wave / 2}\n" for index, wave in waves.items())
        (site.folder / "incoming").mkdir()
        (site.folder / "incoming/night.csv").write_text("time,a,b\n" + "".join(rows))
        source = '[sources.daq]\ntype = "folder"\npath = "incoming"\npattern = "*.csv"\nsettle = 0\n'
        alarm = '[alarms.yield_stress_upper]\nmetric = "stress"\nabove = 355\n'
        site.write(f'timezone = "{ZONE}"\n{source}' + channel(HOSTILE, '"a"') + channel(NEIGHBOUR, '"b"') + alarm)
        site.serve()
        until(lambda: site.saved().get("channels", {}).get(HOSTILE, {}).get("samples") == 6000, 30)
        yield site


def span(page):
    parts = urllib.parse.parse_qs(urllib.parse.urlsplit(page.url).fragment)
    return [float(parts[key][0]) - GLITCH for key in ("from", "to") if key in parts]


def test_the_link_in_a_notification_opens_the_capture(monitor, visit):
    (alarm,) = until(lambda: [each for each in monitor.saved()["alarms"] if each["name"] == "yield_stress_upper"])
    raised = Message("alarm", 0, alarm | {"change": "raised", "threshold": 355})
    page = visit(Wording("site", ZoneInfo(ZONE), monitor.url).alarms([raised]).paragraphs[0].link)
    expect(page.locator(".waveforms h2")).to_have_text([HOSTILE, NEIGHBOUR])


def test_from_the_whole_life_down_to_the_samples_and_back(monitor, visit):
    page = visit(monitor.link(HOSTILE), timezone_id="America/Lima")
    history, field = page.locator("#history"), page.get_by_label("Time to go to")
    mark = history.get_by_role("link", name="suspect spike")
    expect(mark).to_be_visible()
    assert max(ink(page, "history"), key=lambda pixel: pixel[1])[0] == pytest.approx(2 / 3, abs=0.01)

    mark.scroll_into_view_if_needed()
    box = mark.bounding_box()
    page.mouse.move(box["x"] - 20, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 40, box["y"] + 100)
    page.mouse.up()
    expect(history).to_contain_text("Every sample is drawn")
    assert span(page) == pytest.approx([-16, 15], abs=2)
    page.go_back()
    expect(history).to_contain_text("The lowest and highest sample of each 1.0 s")

    field.fill("25:00")
    field.press("Enter")
    expect(history).to_contain_text(f"There is no such time in {ZONE}")
    field.fill("03:12")
    field.press("Enter")
    until(lambda: span(page) == [-50, 70])
    expect(history).not_to_contain_text("no such time")
    history.get_by_role("button", name="Zoom in").click()
    until(lambda: span(page) == [-5, 25])
    page.goto(f"{monitor.link(HOSTILE)}&from={GLITCH - 0.15}&to={GLITCH + 0.35}")
    expect(history).to_contain_text("Every sample is drawn: 5.")
    assert max(ink(page, "history"), key=lambda pixel: pixel[1])[0] == pytest.approx(0.3, abs=0.01)
    expect(history.get_by_role("button", name="Zoom in")).to_be_disabled()
    history.get_by_role("button", name="Zoom out").click()
    expect(history).to_contain_text("Every sample is drawn: 2")
    history.get_by_role("button", name="Whole life").click()
    until(lambda: not span(page))

    typed = {
        "2026-03-29": ["2026-03-28T23:00Z", "2026-03-29T22:00Z"],  # a day of 23 hours
        "2026-03-29 02:30": None,  # the clocks skipped it
        "2026-02-30": None,
        "2026-10-25 02:30:10 +02:00": ["2026-10-25T00:30Z", "2026-10-25T00:30:20Z"],
        "2026-10-25T02:30:10Z": ["2026-10-25T02:30Z", "2026-10-25T02:30:20Z"],
        "23:00:10": ["2027-01-14T22:00Z", "2027-01-14T22:00:20Z"],  # the day before
        "": None,
    }
    read = """async (texts) => {
      const { spanAround } = await import("/static/dates.js");
      return texts.map((text) => spanAround(text, 1.8e9));
    }"""
    wanted = [ends and [datetime.fromisoformat(each).timestamp() for each in ends] for ends in typed.values()]
    assert page.evaluate(read, [*typed]) == wanted


def test_a_suspect_is_opened_from_its_alarm_and_voided_on_a_phone(monitor, browser, visit, other_site):
    def figures():
        return monitor.get("api/status")["channels"][HOSTILE]

    before = figures()
    attempts = """(url) => {
      const post = { method: "POST", body: '{"capture": "all", "reason": "a stranger"}' };
      const ways = [{ mode: "no-cors" }, { headers: { "Content-Type": "application/json" } }];
      return Promise.allSettled(ways.map((way) => fetch(url + "api/void", { ...post, ...way })));
    }"""
    with browser.new_context() as context:
        stranger = context.new_page()
        stranger.goto(other_site)
        stranger.evaluate(attempts, monitor.url)

    page = visit(monitor.url, width=360, has_touch=True)
    life = page.locator("#suspects b").last
    expect(life).to_have_text(re.compile(r"\d"))
    assert figure(life.text_content()) == pytest.approx(before["life_seconds_without_suspects"], rel=5e-3)
    alarm = page.locator("#alarms li", has_text="yield_stress_upper")
    expect(alarm).to_contain_text(re.compile(f"{MOMENT:%Y-%m-%d} 03:12:20 .* stress: 900 MPa"))
    for width in 1400, 1280, 1230, 1024, 800, 360:
        page.set_viewport_size({"width": width, "height": 800})
        for name in NEIGHBOUR, "yield_stress_upper":
            assert all(each.bounding_box()["height"] < 28 for each in page.get_by_text(name, exact=True).all()), width
        assert not scrolls_sideways(page)

    alarm.get_by_role("link", name="Open the capture").tap()
    expect(page.locator("h1")).to_have_text(f"Suspect spike on {HOSTILE}")
    expect(page.locator(".waveforms h2")).to_have_text([HOSTILE, NEIGHBOUR])
    expect(headline(page, "State")).to_have_text("undecided")  # so the stranger voided nothing
    assert ink(page, "waveform-1")

    decision, clean = page.locator("#decision"), before["damage"] - before["damage_suspect"]
    decision.get_by_role("button", name="Not load").tap()
    expect(decision.locator(".change")).to_contain_text("would go from")
    assert figure(decision.locator(".change").text_content().split()[-1][:-1]) == pytest.approx(clean, rel=5e-3)
    assert figures()["damage"] == before["damage"]
    page.get_by_label("Reason").fill(HOSTILE)
    decision.get_by_role("button", name="Void it").tap()
    expect(decision.locator(".reason")).to_have_text(f"Reason: {HOSTILE}")
    assert figures()["damage"] == pytest.approx(clean)
    assert not page.locator("main img").count() and not scrolls_sideways(page)

    for offer, accept, state in ("Undo the void", "Undo it", "undecided"), ("Load: confirm", "Confirm it", "confirmed"):
        decision.get_by_role("button", name=offer).tap()
        page.get_by_label("Reason").fill("a ship after all")
        decision.get_by_role("button", name=accept).tap()
        expect(headline(page, "State")).to_have_text(state)
    assert (figures()["damage"], figures()["damage_suspect"]) == (pytest.approx(before["damage"]), 0)

    page.route("**/api/about", lambda route: route.fulfill(json=monitor.get("api/about") | {"read_only": True}))
    expect(decision.get_by_text("This page is read-only")).to_be_visible()
    expect(decision.get_by_role("button")).to_have_count(0)

    shutil.rmtree(monitor.folder / "state/samples")
    page.get_by_role("link", name="Show in the stress history").tap()
    expect(page.locator("#history")).to_contain_text("only a coarse outline is left")
    expect(page.locator("#captures tbody tr").first).to_contain_text(re.compile("03:12:20.*suspect spike.*%confirmed"))
    expect(page.locator("#suspects")).to_be_hidden()
    assert ink(page, "history", "coarse") and not scrolls_sideways(page)
