import json

import pytest
from aiohttp import web
from pydantic import ValidationError

from drivers import retry
from monitor.message import Message
from monitor.outputs import WebhookOptions, webhook
from monitor.outputs._http import Reply
from tests.monitor.outputs.rig import alarm, deliver, draining


async def test_the_request(web_server, monkeypatch):
    monkeypatch.setenv("HOOK", f"{web_server.url}/T0/hush?key=1")
    monkeypatch.setenv("KEY", "Bearer hush")
    options = WebhookOptions(url={"env": "HOOK"}, headers={"authorization": {"env": "KEY"}})
    message = Message("alarm", 4_102_444_800_123_456_789, alarm(text="<!here> life < 2 y").body)
    await deliver(options, message)
    (request,) = web_server.requests
    assert (request.method, request.path_qs, request.content_type) == ("POST", "/T0/hush?key=1", "application/json")
    assert request.headers["Authorization"] == "Bearer hush"
    stamp = {"id": "bridge-7-4102444800123456789", "time": "2100-01-01T00:00:00.123Z"}
    assert json.loads(web_server.accepted[0]) == message.body | stamp | {"text": "‹!here> life < 2 y"}
    assert "hush" not in repr(options)


@pytest.mark.parametrize("code", [301, 307, 401, 403, 404, 408, 429, 500, 503])
async def test_an_alarm_waits_until_the_hook_works(web_server, code, caplog):
    web_server.answer = lambda _: web.Response(status=code, text="Cannot POST /hush", headers={"Location": "/other"})
    async with draining(WebhookOptions(url=f"{web_server.url}/hush"), alarm()) as queue:
        error = await queue.failure()
        web_server.answer = lambda _: 200
        await queue.emptied()
    assert f"HTTP {code}" in error
    assert "hush" not in error + caplog.text
    assert len(web_server.accepted) == 1
    assert {request.path for request in web_server.requests} == {"/hush"}


@pytest.mark.parametrize("code", [400, 413, 422])
async def test_an_alarm_refused_for_good_is_logged_and_skipped(web_server, code, caplog):
    web_server.answer = lambda body: code if json.loads(body)["value"] == 2 else 200
    await deliver(WebhookOptions(url=web_server.url), alarm(1), alarm(2, text="the second"), alarm(3))
    assert [json.loads(body)["value"] for body in web_server.accepted] == [1, 3]
    assert f"HTTP {code}: the second" in caplog.text


@pytest.mark.parametrize(("header", "seconds"), [("7", 7), ("86400", 300), ("", 0), ("-1", 0), ("soon", 0)])
def test_retry_after_is_bounded(header, seconds):
    assert Reply(429, retry_after=header).undelivered("busy").retry_after == seconds


@pytest.mark.parametrize(
    ("table", "hint"),
    [
        ({"url": "127.0.0.1/hush"}, "https://HOST/PATH"),
        ({"url": "http://127.0.0.1:hush"}, "https://HOST/PATH"),
        ({"headers": {"X-Key:": "hush"}}, "without a colon"),
        ({"headers": {"X-Key": "hush\nhush"}}, "one line"),
        ({"url": "http://u:hush@127.0.0.1", "headers": {"Authorization": "hush"}}, "credentials too"),
    ],
)
def test_mistakes_name_the_fix_and_no_secret(table, hint):
    with pytest.raises(ValidationError, match=hint) as caught:
        WebhookOptions.model_validate({"url": "http://127.0.0.1"} | table)
    assert "hush" not in str(caught.value)


def test_secrets_need_not_be_readable_to_read_the_configuration():
    table = {"url": {"env": "UNSET"}, "headers": {"X-Key": {"file": "missing"}}}
    assert WebhookOptions.model_validate(table, context={"skip_secrets": True}).url is None


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(webhook, "TRY_LATER_AFTER", 0)
    monkeypatch.setattr(retry.Backoff, "pause", lambda _: 0.001)


@pytest.mark.parametrize("code", [404, 500])
async def test_alarms_that_keep_failing_give_way_to_later_ones(web_server, impatient, code):
    web_server.answer = lambda body: code if json.loads(body)["value"] < 3 else 200
    queue = await deliver(WebhookOptions(url=web_server.url), *map(alarm, range(6)))
    assert [json.loads(body)["value"] for body in web_server.accepted] == [3, 4, 5]
    assert [message.body["value"] for message in queue.dropped] == [0, 1, 2]


async def test_a_server_that_fails_every_alarm_loses_none(web_server, impatient):
    web_server.answer = lambda body: 503 if len(web_server.requests) <= 20 else 200
    await deliver(WebhookOptions(url=web_server.url), *map(alarm, range(4)))
    assert [json.loads(body)["value"] for body in web_server.accepted] == [0, 1, 2, 3]


async def test_a_full_batch_of_failing_alarms_makes_room_in_the_end(web_server, impatient, monkeypatch):
    monkeypatch.setattr(webhook, "LONG_QUEUE", 50)
    monkeypatch.setattr(webhook, "LONGEST_BLOCK", 0)
    web_server.answer = lambda body: 404 if json.loads(body)["value"] < 52 else 200
    await deliver(WebhookOptions(url=web_server.url), *map(alarm, range(53)))
    assert [json.loads(body)["value"] for body in web_server.accepted] == [52]


@pytest.mark.parametrize(
    ("url", "chat"),
    [
        ("https://discord.com/api/webhooks/1/hush", "Discord"),
        ("https://chat.googleapis.com/v1/spaces/a/messages?key=hush", "Google Chat"),
        ("https://prod-1.westeurope.logic.azure.com:443/workflows/hush", "Microsoft Teams"),
        (f"https://chat.example.org/hooks/{'a1' * 13}", "Mattermost"),
        ("https://discord.com/api/webhooks/1/hush/slack", None),
        ("https://hooks.slack.com/services/T0/B0/hush", None),
    ],
)
def test_chats_that_want_another_body_are_pointed_to_notify(url, chat):
    advice = WebhookOptions(url=url).advice
    assert (chat in advice and "[outputs.notify]" in advice) if chat else advice is None
