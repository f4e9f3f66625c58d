import asyncio
import json
import sqlite3
import threading

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from monitor.daemon import committer, stall
from monitor.history.records import Event
from monitor.storage.database import Database, open_database
from monitor.web import views
from monitor.web.server import FROM_MEMORY, FROM_STORE
from tests.monitor.web.rig import WORN, page_of
from tests.sites import ASTM_EXAMPLE, IN_MPA
from tests.support import eventually

VIEWS = [path.removeprefix("/api/") for path in FROM_MEMORY | FROM_STORE]
HOSTILE = '../a/b.c?d=%2F&+# <img src=x> "µ" \\n\n}'


async def test_status_gives_the_astm_example(tmp_path):
    async with page_of(tmp_path, rest=WORN) as page:
        page.feed(ASTM_EXAMPLE)
        status = await page.get("status")
    figures = status["channels"]["g"]
    assert (figures["samples"], figures["cycles"], figures["damage"]) == (9, 4, pytest.approx(1.115e-9))
    assert [(alarm["name"], alarm["channel"], alarm["active"]) for alarm in status["alarms"]] == [("worn", "g", True)]


async def test_every_view_answers_before_the_first_sample(tmp_path):
    async with page_of(tmp_path, IN_MPA + "\nspectral = true") as page:
        seen = {view: await page.get(view) for view in VIEWS}
    assert seen["trace"] == {"time": None, "age": None, "seconds": [], "low": [], "high": []}
    assert seen["matrix"]["cycles"] == seen["ranges"]["cycles"] == seen["psd"]["density"] == []


async def test_any_name_works_in_every_view_and_in_the_metrics(tmp_path):
    rest = f'[channels.{json.dumps(HOSTILE)}]\nsource = "daq"\nsignal = "g"\n{IN_MPA}\n{WORN}'
    async with page_of(tmp_path, rest=rest) as page:
        page.feed(ASTM_EXAMPLE)
        await page.commit()
        seen = {view: await page.get(view, HOSTILE) for view in VIEWS}
        text = await (await page.ask("GET", "/metrics")).text()
    assert seen["history"]["damage"][-1] == pytest.approx(1.115e-9)
    assert {event["channel"] for event in seen["events"]["events"]} == {HOSTILE}
    families = {family.name: family.samples for family in text_string_to_metric_families(text)}
    damage = {sample.labels["channel"]: sample.value for sample in families["fatigue_damage"]}
    assert damage == pytest.approx({"g": 1.115e-9, HOSTILE: 1.115e-9})
    alarm = families["fatigue_alarm_active"][-1]
    assert alarm.labels == {"monitor": "site", "channel": HOSTILE, "alarm": "worn", "severity": "warning"}
    assert alarm.value == families["fatigue_progress"][0].value == families["fatigue_source_connected"][0].value == 1
    assert "fatigue_forecast_seconds" not in families


async def test_settings_show_the_factored_curve_and_the_thresholds_as_damage(tmp_path):
    channel = 'unit = "MPa"\ncurve = "en1993:71"\ngamma_mf = 1.25\nallowable = 0.5\ngate = 2'
    rest = WORN + '[alarms.half]\nmetric = "life_used"\nabove = 0.5\n[alarms.yield]\nmetric = "stress"\nabove = 235'
    async with page_of(tmp_path, channel, rest) as page:
        seen = await page.get("channel")
    assert seen["curve"]["cycles"] == [1e3, 5e6, 1e8, 1e10]
    assert np.array(seen["curve"]["range"]) * 1.25 == pytest.approx([894.5, 52.31, 28.73, 28.73], rel=1e-3)
    assert {each["name"]: each["damage"] for each in seen["thresholds"]} == {"worn": 1e-10, "half": 0.25}
    assert seen["stress_limits"] == [{"name": "yield", "severity": "warning", "above": 235, "below": None}]
    assert seen["gate"] == 2


async def test_matrix_and_ranges_put_the_cycles_where_they_are(tmp_path):
    async with page_of(tmp_path) as page:
        page.feed([11, 111] * 50 + [41, 61] * 20 + [11])  # midpoints of classes
        matrix, ranges = await page.get("matrix"), await page.get("ranges")
    cycles = np.array(matrix["cycles"])
    assert cycles.shape == (len(matrix["range_edges"]) - 1, len(matrix["mean_edges"]) - 1)
    for stress_range, mean, count in (100, 61, 50), (20, 51, 20):
        cell = np.digitize(stress_range, matrix["range_edges"]) - 1, np.digitize(mean, matrix["mean_edges"]) - 1
        assert cycles[cell] == count
    assert (ranges["range"], ranges["cycles"], ranges["exceeded"]) == ([20, 100], [20, 50], [70, 50])
    assert ranges["damage"] == pytest.approx([20 * 20**3 / 1e12, 50 * 100**3 / 1e12])
    assert np.sum(matrix["damage"]) == pytest.approx(sum(ranges["damage"]))


async def test_a_long_psd_keeps_its_peak(tmp_path):
    async with page_of(tmp_path, IN_MPA + "\nspectral = { segment = 10 }") as page:
        page.feed(10 * np.sin(2 * np.pi * 123.4 * np.arange(60_000) / 1000), rate=1000.0)
        psd, whole = await page.get("psd"), page.monitor.channel("g").psd()
    assert len(psd["density"]) <= views.MOST_FREQUENCIES < len(whole.density)
    assert psd["frequency"][np.argmax(psd["density"])] == pytest.approx(123.4)
    assert max(psd["density"]) == whole.density.max()


@pytest.mark.parametrize(("second", "options"), [([3, 4], {"gap": True}), ([np.nan, 3, 4], {})])
async def test_the_trace_shows_lost_readings_as_a_gap(tmp_path, second, options):
    async with page_of(tmp_path) as page:
        page.feed([1, 2])
        page.feed(second, **options)
        trace = await page.get("trace")
    assert trace["low"] == trace["high"] == [1, 2, None, 3, 4]
    assert trace["seconds"][-1] == 0


async def test_a_rosette_shows_its_critical_plane(tmp_path):
    channel = 'unit = "um/m"\nmodulus = 2e5\npoisson = 0.3\ncurve = "iiw:90"\nrosette = 45\nsignals = ["a", "b", "c"]'
    async with page_of(tmp_path, channel) as page:
        page.feed({"a": [0, -150, 0], "b": [0, 175, 0], "c": [0, 500, 0]})
        await page.commit()
        seen = {view: await page.get(view) for view in ["status", *VIEWS]}
    assert seen["status"]["channels"]["g"]["angle"] == 90
    assert max(seen["trace"]["high"]) == pytest.approx(100)
    assert seen["history"]["damage"][-1] == seen["status"]["channels"]["g"]["damage"] > 0


async def test_events_are_the_latest_first_and_bounded(tmp_path):
    async with page_of(tmp_path) as page:
        page.monitor.engine.pending.changes.events += [Event(index, "g", "note", str(index)) for index in range(300)]
        await page.commit()
        events = (await page.get("events", ""))["events"]
    assert [event["text"] for event in events] == [str(index) for index in range(299, 99, -1)]


async def test_an_ack_is_on_disk_when_it_is_answered_and_shows_at_once(tmp_path):
    async with page_of(tmp_path, rest=WORN) as page:
        page.feed(ASTM_EXAMPLE)
        assert not (await page.get("status"))["alarms"][0]["acknowledged"]
        response = await page.ask("POST", "/api/ack", json={"alarm": "worn", "channel": "g"})
        with open_database(tmp_path / "state") as database:
            assert database.state()["status"]["alarms"][0]["acknowledged"]
        assert await response.json() == {"lines": ["worn on g acknowledged"]}
        assert (await page.get("status"))["alarms"][0]["acknowledged"]


async def test_a_failing_disk_fails_the_ack_and_the_health_check_until_it_is_repaired(tmp_path, monkeypatch):
    def refuse(*_):
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr(committer, "RETRY", 0.0)
    async with page_of(tmp_path, rest=WORN) as page:
        page.feed(ASTM_EXAMPLE)
        with monkeypatch.context() as broken:
            broken.setattr(Database, "commit", refuse)
            assert (await page.ask("POST", "/api/ack", json={})).status == 503
            health = await page.ask("GET", "/healthz")
            assert (health.status, "has failed" in (await health.json())["reason"]) == (503, True)
        page.monitor.commit_requested.set()
        await eventually(lambda: not page.monitor.stall_reason())
        assert await (await page.ask("GET", "/healthz")).json() == {"ok": True, "reason": None}


async def test_a_hung_store_thread_fails_the_health_check_but_holds_up_no_view(tmp_path, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(stall, "LONGEST_PASS", 0.05)
    async with page_of(tmp_path) as page:
        await page.commit()
        hung = asyncio.create_task(page.monitor.store.call(lambda _: release.wait(60)))
        try:
            await eventually(page.monitor.stall_reason)
            assert "stuck" in (await (await page.ask("GET", "/healthz")).json())["reason"]
            assert (await page.get("events"))["events"][0]["text"] == "counting began"
        finally:
            release.set()
            await hung


async def test_a_view_that_fails_is_an_error_for_its_client_only(tmp_path, monkeypatch):
    monkeypatch.setitem(FROM_MEMORY, "/api/psd", (lambda *_: lambda: 1 / 0, 1.0))
    async with page_of(tmp_path) as page:
        assert (await page.ask("GET", "/api/psd?channel=g")).status == 500
        page.feed(ASTM_EXAMPLE)
        assert (await page.get("status"))["channels"]["g"]["cycles"] == 4


async def test_bad_requests_get_a_hint(tmp_path):
    as_json = {"Content-Type": "application/json"}
    async with page_of(tmp_path, rest=WORN) as page:
        for status, method, path, options in [
            (400, "GET", "/api/trace", {}),
            (404, "GET", "/api/trace?channel=h", {}),
            (404, "GET", "/static/%2e%2e/server.py", {}),
            (404, "GET", "/vendor/__init__.py", {}),
            (405, "GET", "/api/ack", {}),
            (405, "POST", "/api/status", {}),
            (415, "POST", "/api/ack", {"data": "{}"}),
            (413, "POST", "/api/ack", {"json": {"alarm": "x" * 5000}}),
            (400, "POST", "/api/ack", {"data": "[" * 4000, "headers": as_json}),
            (400, "POST", "/api/ack", {"data": b"\xff", "headers": as_json}),
            (400, "POST", "/api/ack", {"json": {"command": "reset"}}),
            (400, "POST", "/api/ack", {"json": {"alarm": ["worn"]}}),
            (404, "POST", "/api/ack", {"json": {"alarm": "torn"}}),
        ]:
            response = await page.ask(method, path, **options)
            assert (response.status, bool((await response.json())["error"])) == (status, True), (path, options)


async def test_the_chart_library_is_served(tmp_path):
    async with page_of(tmp_path) as page:
        script, head = [await page.ask(method, "/vendor/uPlot.iife.js") for method in ("GET", "HEAD")]
    assert "var uPlot" in await script.text()
    assert (head.content_type, head.content_length) == ("text/javascript", script.content_length)
