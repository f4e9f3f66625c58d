"""The first page of a report on 24 channels, with much to say."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC

from monitor.report import monitored, plots
from monitor.report.page import write
from monitor.report.span import month
from monitor.settings.load import load
from monitor.words import date
from tests.browser.history import live_through
from tests.internals import keys

A4 = 180 * 96 / 25.4, 270 * 96 / 25.4  # pixels within the margins
TROUBLES = [
    {"damage": 1.2},
    {"damage": 0.9, "life_seconds": None},
    {"life_seconds": 1e7},
    {"failure_probability": 1.2e-4, "inspection_seconds": 1e8},
    {"failure_probability": 1.2e-4, "inspection_seconds": None},
    {"crack_depth": 2.0, "crack_seconds": 1e8},
    {"healthy": False, "health": "stuck, saturated, silent"},
    {"damage": 0.1, "damage_suspect": 0.05},
]


def test_the_first_page_is_one_page(visit, site, tmp_path, monkeypatch):
    site.configure(channel=keys(more='signal = "girder"\ndescription = "Span 2, south girder, cover plate end"'))
    with ThreadPoolExecutor() as pool:  # the browser has this thread's event loop
        pool.submit(live_through, site.config, 3, traffic_seconds=5).result()
    monkeypatch.setattr(plots, "plots", lambda *_: [])
    settings = load(site.config)
    report = monitored.report_of(settings, site.config, (), month(date(time.time() - 40 * 86400)[:7], UTC))
    one = replace(report.chapters[0], worst=None, suspects=None)
    chapters = [
        replace(one, name=f"span{at}_south_girder_cover_plate_end", figures=one.figures | trouble)
        for at, trouble in enumerate(TROUBLES * 3)
    ]
    alarm = {"name": "overload", "metric": "health", "severity": "critical", "active": True, "acknowledged": False}
    alarms = [alarm | {"channel": each.name} for each in chapters]
    write(replace(report, chapters=chapters, alarms=alarms, age=1e6), tmp_path / "report.html")
    page = visit("about:blank")
    page.set_content((tmp_path / "report.html").read_text())
    page.emulate_media(media="print")
    page.set_viewport_size({"width": round(A4[0]), "height": 800})
    assert page.locator("#attention tr").count() >= 10
    assert page.locator("#first-page").evaluate("part => part.getBoundingClientRect().bottom") < A4[1]
    assert page.evaluate("document.documentElement.scrollWidth") <= round(A4[0])
