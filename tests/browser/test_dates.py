"""The page of a monitor in another zone, whose sender has months of past and lags by two hours."""

import contextlib
import itertools
import json
import re
import time
import urllib.request
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from paho.mqtt import publish
from playwright.sync_api import expect

from tests.browser.monitors import Served, channel, figure, headline, ink, scrolls_sideways
from tests.sites import MQTT
from tests.support import until

DAY, LAG, ZONE = 86400, 7200, "Asia/Kathmandu"


def local(seconds):
    return datetime.fromtimestamp(seconds, ZoneInfo(ZONE)).strftime("%Y-%m-%d %H:%M:%S +05:45")


def test_a_past_of_months_and_a_sender_that_lags(tmp_path, mosquitto, visit):
    def send(*blocks):
        messages = [{"time": at, "rate": rate, "signals": {"g": values}} for at, rate, values in blocks]
        packets = [{"topic": "strain", "payload": json.dumps(message), "qos": 1} for message in messages]
        publish.multiple(packets, hostname="127.0.0.1", port=mosquitto.port)

    start = int(time.time()) - 120 * DAY
    with contextlib.closing(Served(tmp_path)) as site:
        alarm = 'threshold = 350\n[alarms.peak]\nmetric = "stress"\nabove = 400\n'
        site.write(f'timezone = "{ZONE}"\n[sources.daq]\n{MQTT.format(mosquitto.url)}\n' + channel("g", '"g"') + alarm)
        site.serve()
        until(lambda: "subscribed" in site.log(), 30)
        days = {day: [0, 300] * 2 for day in (*range(30), *range(31, 60), 30)}  # each does 5.4e-5
        days[1][1] = 401
        send(*((start + day * DAY, 4 / DAY, values) for day, values in days.items()))
        until(lambda: site.figure("samples") == 60 * 4, 30)

        page = visit(site.link("g"), width=390, timezone_id="America/Lima")
        expect(page.locator("#forecast .note")).to_contain_text("The history ends 60.3 days ago")
        left = figure(headline(page, "Remaining life").text_content())
        assert left == pytest.approx((1 / 5.4e-5 - 120) * DAY, rel=0.02)
        expect(page.locator("#damage .axis-label.level")).to_contain_text(f"Time ({ZONE}), {local(start)[:10]} to")
        line = ink(page, "damage")
        top = max(up for _, up in line)
        assert min(across for across, up in line if up > top - 0.04) == pytest.approx(0.5, abs=0.04)
        expect(page.locator("#events time").last).to_have_text(local(start + DAY + DAY / 4))
        expect(page.locator("#events")).to_contain_text(f"late samples were counted, from {local(start + 30 * DAY)}")
        expect(page.locator("#details")).to_contain_text("Late, counted4")
        expect(page.locator("#details")).to_contain_text("Infinite lifenoLargest range401 MPaFatigue threshold350 MPa")

        stresses = itertools.count()

        def trace_after_a_sample():
            send((time.time() - LAG, 1, [next(stresses) % 2]))
            page.wait_for_timeout(200)
            return page.locator("#trace header").text_content()

        until(lambda: re.search(r"highest .* MPa · taken 2\.00 hours ago", trace_after_a_sample()), 30)
        assert not scrolls_sideways(page)
        page.goto(site.url + "#")
        expect(page.locator("#connections")).to_contain_text("dated by the sender, lag 2.00 hours")
        assert page.locator("#as-of").text_content().endswith(" +05:45")

        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(site.url + "metrics") as reply:
            metrics = reply.read().decode()
        assert re.search(r'fatigue_source_dated_by{.*source="daq",dated_by="sender"} 1', metrics)
        assert re.search(r"fatigue_late{.*} 4", metrics) and "fatigue_source_lag_seconds{" in metrics
        page.close()
