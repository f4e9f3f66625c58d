import base64
import logging
import tomllib
from pathlib import Path

import pytest

from monitor.errors import UsageError
from monitor.settings.load import parse
from tests.monitor.web.rig import IDLE, TOKEN, WORN, page_of
from tests.sites import ASTM_EXAMPLE, configuration


def web_of(table, **context):
    return parse(tomllib.loads(configuration(IDLE, rest=f"[web]\n{table}")), context).web


def basic(text):
    return "Basic " + base64.b64encode(text.encode()).decode()


@pytest.mark.parametrize(
    ("table", "key"),
    [
        ('listen = "0.0.0.0:8350"', "listen"),
        ('listen = "[::]:8350"\nread_only = false', "listen"),
        ('listen = "8350"', "listen"),
        ("listen = 8350", "listen"),
        ('listen = "127.0.0.1:70000"', "listen"),
        ('listen = "pi:8350"', "listen"),
        ('token = ""', "token"),
        ('token = "hunter2"', "token"),
        ('hosts = "pi"', "hosts"),
        ('hosts = ["http://pi"]', "hosts"),
        ("port = 1", "port"),
    ],
)
def test_unsafe_or_malformed_settings_are_refused(table, key):
    with pytest.raises(UsageError, match=f"^web.{key}: ") as refusal:
        web_of(table)
    assert "hunter2" not in str(refusal.value)


def test_settings_that_are_safe():
    assert str(web_of("").listen) == "127.0.0.1:8350"
    assert str(web_of('listen = "[::1]:1"').listen) == "[::1]:1"
    assert web_of('listen = "0.0.0.0:1"\nread_only = true').read_only
    assert TOKEN not in repr(web_of(f'listen = "0.0.0.0:1"\ntoken = "{TOKEN}"'))
    assert web_of('listen = "0.0.0.0:1"\ntoken = { env = "UNSET" }', skip_secrets=True).token is None


async def test_another_site_can_neither_read_nor_write(tmp_path):
    async with page_of(tmp_path, rest=WORN, web='hosts = ["Pi.Example"]') as page:
        page.feed(ASTM_EXAMPLE)
        for headers in [
            {"Host": f"other.example:{page.port}"},
            {"Host": "127.0.0.1.other.example"},
            {"Host": "other.example", "Origin": "http://other.example", "Sec-Fetch-Site": "same-origin"},
            {"Origin": "http://other.example"},
            {"Origin": "null"},
            {"Origin": "http://127.0.0.1:3000"},
            {"Origin": "http://pi.example:3000"},
            {"Host": "pi.example:8443", "Origin": "https://pi.example:3000"},
            {"Host": "pi.example", "Origin": "https://pi.example:3000", "Sec-Fetch-Site": "same-site"},
            {"Host": "other.example", "Origin": "http://other.example:8080"},
            {"Origin": "http://other.example:8080", "X-Forwarded-Host": "other.example:8080"},
            {"Sec-Fetch-Site": "same-site"},
            {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"},
        ]:
            assert (await page.ask("GET", "/api/status", headers=headers)).status == 403, headers
            assert (await page.ask("POST", "/api/ack", json={}, headers=headers)).status == 403, headers
        assert b" 403 " in await page.raw(b"GET /api/status HTTP/1.0\r\n\r\n")
        assert not (await page.get("status"))["alarms"][0]["acknowledged"]
        for headers in [
            {"Host": "localhost:9"},
            {"Host": "[::1]:9"},
            {"Host": "pi.example.:8350"},
            {"Origin": "https://pi.example"},
            {"Origin": f"http://127.0.0.1:{page.port}", "Sec-Fetch-Site": "same-origin"},
        ]:
            assert (await page.ask("GET", "/api/status", headers=headers)).status == 200, headers


async def test_the_page_works_behind_a_proxy_on_any_port(tmp_path):
    async with page_of(tmp_path, web='hosts = ["pi.example"]') as page:
        for headers in [
            {"Host": "pi.example", "Origin": "https://pi.example:8443", "Sec-Fetch-Site": "same-origin"},
            {"Host": "pi.example", "Origin": "http://pi.example:8080"},  # without TLS, a browser says no more
            {"Host": "[::1]", "Origin": "http://[::1]:8080"},
            {"Origin": "https://pi.example:8443", "Sec-Fetch-Site": "same-origin"},
            {"Origin": "http://pi.example:8080", "X-Forwarded-Host": "pi.example:8080"},
        ]:
            for path in "/", "/static/main.js", "/metrics":
                assert (await page.ask("GET", path, headers=headers)).status == 200, headers
            assert (await page.ask("POST", "/api/ack", json={}, headers=headers)).status == 200, headers
        other_port = {"Host": "pi.example", "Origin": "http://pi.example:3000"}
        assert (await page.ask("POST", "/api/ack", data="{}", headers=other_port)).status == 415
        for method in "GET", "OPTIONS":
            assert (
                "Access-Control-Allow-Origin" not in (await page.ask(method, "/api/status", headers=other_port)).headers
            )


async def test_the_container_answers_to_its_name_in_the_compose_network(tmp_path):
    shipped = tomllib.loads((Path(__file__).parents[3] / "deploy/container/monitor.toml").read_text())
    async with page_of(tmp_path, web=f"hosts = {shipped['web']['hosts']}") as page:
        assert (await page.ask("GET", "/metrics", headers={"Host": "monitor:8350"})).status == 200


async def test_a_link_opens_the_page_and_a_frame_does_not(tmp_path):
    async with page_of(tmp_path) as page:
        link, frame = [
            await page.ask("GET", "/", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": use})
            for use in ("document", "iframe")
        ]
    assert (link.status, link.content_type, frame.status) == (200, "text/html", 403)
    for response in link, frame:
        policy = response.headers["Content-Security-Policy"]
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy
        assert response.headers["X-Content-Type-Options"] == "nosniff"


async def test_the_token_is_needed_for_all_but_health_and_is_never_logged(tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    async with page_of(tmp_path, web=f'token = "{TOKEN}"') as page:
        for path in "/", "/api/about", "/api/status", "/metrics":
            response = await page.ask("GET", path)
            assert (response.status, response.headers["WWW-Authenticate"][:5]) == (401, "Basic")
        for wrong in TOKEN, "Bearer", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}é", "Basic a", basic(f"{TOKEN}:"):
            assert (await page.ask("POST", "/api/ack", json={}, headers={"Authorization": wrong})).status == 401
        for right in f"Bearer {TOKEN}", basic(f"anyone:{TOKEN}"), basic(f":{TOKEN}"):
            assert (await page.ask("GET", "/metrics", headers={"Authorization": right})).status == 200
        assert (await page.ask("GET", "/healthz")).status == 200
        assert b" 400 " in await page.raw(f"GET / HTTP/1.1\r\nAuthorization : Bearer {TOKEN}\r\n\r\n".encode())
    assert TOKEN not in caplog.text


async def test_read_only_shows_and_changes_nothing(tmp_path):
    async with page_of(tmp_path, rest=WORN, web="read_only = true") as page:
        page.feed(ASTM_EXAMPLE)
        assert (await page.ask("POST", "/api/ack", json={})).status == 403
        assert (await page.get("about"))["read_only"]
        assert not (await page.get("status"))["alarms"][0]["acknowledged"]
