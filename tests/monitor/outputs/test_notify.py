import asyncio
import email
import email.policy
import json
import logging
import os
import smtplib
import socket
import ssl
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest
import requests
from aiohttp import web
from aiosmtpd.controller import Controller
from pydantic import ValidationError

from monitor.message import Message
from monitor.outputs.notify import NotifyOptions, child, output, pacing, sending
from monitor.outputs.notify.wording import Wording
from tests.monitor.outputs.rig import MONITOR, alarm, deliver, draining, self_signed
from tests.servers import free_port
from tests.support import eventually

PAGE = "https://bridge.example.org/"
HOSTILE = "@everyone <!here> <at>x</at> <b>*b*</b> [a](http://e.example) _i_ `c`\r\nBcc: thief@example.org"


class Mailbox:
    """A real SMTP server. It knows no recipient called nobody, and gives `reply` to a message."""

    def __init__(self):
        self.mails, self.reply, self.port = [], "250 OK", free_port()
        self.url = f"mailto://127.0.0.1:{self.port}?from=hush@example.org&mode=insecure&to=duty@example.org"

    def start(self, **options):
        self._server = Controller(self, hostname="127.0.0.1", port=self.port, server_hostname="test", **options)
        self._server.start()

    def stop(self):
        self._server.stop()

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody"):
            return "550 hush: no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if self.reply.startswith("250"):
            self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return self.reply


@pytest.fixture
def mailbox():
    mailbox = Mailbox()
    mailbox.start()
    yield mailbox
    mailbox.stop()


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(pacing, "GATHER", 0.02)
    for name in "POLL", "FIRST_RETRY", "LONGEST_RETRY", "CHECK_AFTER":
        monkeypatch.setattr(output, name, 0.02)


@pytest.fixture
def in_process(monkeypatch):
    """The child's work without the time that it takes to start. What it patches is put back."""
    logger = logging.getLogger("apprise")
    for owner, name in (requests.Session, "send"), (smtplib.SMTP, "sendmail"):
        monkeypatch.setattr(owner, name, getattr(owner, name))
    monkeypatch.setattr(logger, "handlers", [])
    monkeypatch.setattr(logger, "propagate", False)

    async def ask(request, _):
        return await asyncio.to_thread(child.deliver, request["url"], request["notice"])

    monkeypatch.setattr(sending, "ask_child", ask)


def options(url, **keys):
    return NotifyOptions.model_validate({"url": url} | keys, context={"timezone": ZoneInfo("Europe/Prague")})


def as_json_to(server):
    return f"json://127.0.0.1:{server.port}/hush"


def messages(server):
    return [json.loads(body) for body in server.accepted]


def cleared(**changes):
    return alarm(0.1, change="cleared", active=False, **changes)


async def test_a_mail_over_tls_says_what_where_when_and_how_much(mailbox, tmp_path):
    certificate, key = self_signed(tmp_path)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(certificate, key)
    mailbox.stop()
    mailbox.start(tls_context=tls, require_starttls=True)
    overload = {"name": "overload", "metric": "stress", "threshold": 355, "severity": "critical"}
    await deliver(
        options(mailbox.url.replace("insecure", "starttls"), page=PAGE[:-1], ca_file=certificate),
        Message(
            "alarm", 17 * 10**17, alarm(412, **overload, description="Span 2, jižní nosník", capture="sggnkfrz").body
        ),
    )
    (mail,) = mailbox.mails
    assert mail["Subject"] == "Critical at bridge-7: alarm overload on girder raised"
    assert mail.get_content().splitlines() == [
        "Critical: alarm overload on girder (Span 2, jižní nosník) at bridge-7 was raised on 2023-11-14 at "
        "23:13:20 CET: the stress was 412 MPa, against a threshold of 355 MPa.",
        f"{PAGE}#channel=girder&capture=sggnkfrz",
    ]


@pytest.mark.parametrize("form", ["text", "html"])
async def test_names_stay_text_in_a_mail(mailbox, in_process, form):
    await deliver(options(f"{mailbox.url}&format={form}"), alarm(channel=HOSTILE))
    (mail,) = mailbox.mails
    assert (mail["To"], mail["Bcc"]) == ("duty@example.org", None)
    assert r"`c`\r\nBcc: thief" in mail["Subject"]
    assert ("&lt;b&gt;*b*" if form == "html" else "<b>*b*") in mail.get_body().get_content()


CHATS = {
    "discord": f"https://discord.com/api/webhooks/{'1' * 18}/{'t' * 64}",
    "discord embeds": f"discord://{'1' * 18}/{'t' * 64}?format=markdown",
    "google chat": "https://chat.googleapis.com/v1/spaces/room/messages?key=k&token=t",
    "mattermost": f"mmosts://chat.example.org/{'t' * 26}",
    "slack": f"https://hooks.slack.com/services/T1JJ3T3L2/A1BRTD4JD/{'t' * 24}",
    "teams": "https://a.logic.azure.com:443/workflows/abc/triggers/manual/paths/invoke?api-version=2016-06-01&sig=s",
    "telegram": "tgram://123456789:abcdefg_hijklmnop/100",
    "telegram markdown": "tgram://123456789:abcdefg_hijklmnop/100?format=markdown",
}


@pytest.mark.parametrize("chat", CHATS)
def test_a_chat_gets_no_markup_a_whole_link_and_no_more_than_fits(chat, in_process, monkeypatch):
    posted = []

    def answer(_, request, **__):  # nothing leaves this process
        posted.append(json.dumps(json.loads(request.body), ensure_ascii=False))
        response = requests.Response()
        response.status_code, response._content = 200, b"ok" if chat == "slack" else b'{"ok": true}'
        return response

    monkeypatch.setattr(requests.Session, "send", answer)
    storm = [alarm(channel="_a b_", description=HOSTILE, severity="critical", capture="sggnkfrz")]
    storm += [alarm(channel=f"g{number}") for number in range(150)]
    notice = Wording("@channel", ZoneInfo("UTC"), PAGE).alarms(storm)
    assert child.deliver(CHATS[chat], notice.as_json())["cause"] is None
    (text,) = posted
    assert not [each for each in ("@", "<!here", "<at>", "*b*", "[a](", "_i_", "`", "<b>＊") if each in text]
    assert "＠everyone" in text
    assert "more, which the page" in text
    link = f"{PAGE}#channel=%5Fa%20b%5F&capture=sggnkfrz"
    assert link in text or (link.replace("&", "&amp;") in text and chat in ("slack", "telegram", "google chat"))


async def test_ntfy(web_server, in_process):
    web_server.answer = lambda _: 200
    await deliver(options(f"ntfy://127.0.0.1:{web_server.port}/topic?mode=private"), alarm(channel="span_2"))
    (body,) = messages(web_server)
    assert (body["topic"], body["title"]) == ("topic", "Warning at bridge-7: alarm half-life on span_2 raised")


async def test_only_what_is_severe_enough_is_sent(web_server, in_process):
    changes = alarm(severity="info", name="minor"), alarm(change="acknowledged", name="seen"), cleared()
    await deliver(options(as_json_to(web_server), severity="warning"), *changes)
    (body,) = messages(web_server)
    assert (body["title"], body["type"]) == ("bridge-7: alarm half-life on girder cleared", "success")


async def test_a_storm_waits_in_the_outbox_and_goes_as_one_message_at_a_stop(web_server, in_process):
    async with draining(options(as_json_to(web_server)), alarm()) as queue:
        await queue.emptied()
        queue.put(cleared(), alarm(0.9, capture="worst"), cleared(), alarm(0.7), cleared(), alarm(channel="deck"))
        await asyncio.sleep(0.1)
        assert len(queue.messages) == 6
        queue.put(Message("stop", 1, {}))
        await queue.emptied()
    _, storm = messages(web_server)
    assert storm["title"] == "Warning at bridge-7: 2 alarms, 2 raised, 1 cleared"
    deck, girder = storm["message"].split("\n\n")
    assert "on deck" in deck
    assert all(part in girder for part in ("raised 2 times", "damage was 0.9", "It cleared on", "capture is worst"))


async def test_a_waiting_alarm_goes_once_the_outbox_can_show_no_later_one(web_server, in_process, life, monkeypatch):
    monkeypatch.setattr(pacing, "GATHER", 1000)
    life.boot(outputs={"notify": frozenset({"alarm"})})
    notifier = options(as_json_to(web_server), severity="warning", longest_pause=1000).open(MONITOR)
    task = asyncio.create_task(notifier.run(outbox := life.store.outboxes["notify"]))
    for changes in [alarm()], *([alarm(severity="info") for _ in range(120)] for _ in range(2)):
        life.engine.pending.messages += changes
        await life.commit()
        await asyncio.sleep(0.05)
    await eventually(lambda: web_server.accepted and not outbox.queued)
    task.cancel()
    await asyncio.wait([task])
    assert "half-life" in messages(web_server)[0]["title"]


def test_pauses_grow_in_a_storm_but_hold_back_no_new_alarm_for_long(monkeypatch):
    monkeypatch.setattr(pacing, "GATHER", 1.0)
    pacer, now, waits = pacing.Pacer(300), 0.0, []
    for _ in range(9):
        waits.append(pacer.wait([alarm()], now))
        pacer.on_sent([alarm()], now := now + waits[-1])
    assert waits == [1, 5, 10, 20, 40, 80, 160, 300, 300]
    assert pacer.wait([alarm(), alarm(channel="deck")], now) == 60
    assert pacer.wait([alarm(), alarm(name="overload", severity="critical")], now) == 10
    pacer.on_sent([alarm()], now)
    assert pacer.wait([alarm()], now + 301) == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"metric": "life_seconds", "value": 3e8, "threshold": 6e8},
            "life left was 9.51 years, against a threshold of 19",
        ),
        ({"metric": "life_used"}, "share of life used was 60%, against a threshold of 50%."),
        ({"metric": "health", "text": "h on g raised: it is silent (monitor bridge-7)"}, "CET: it is silent."),
        ({"channel": "", "value": None, "text": "storage raised: disk full (monitor bridge-7)"}, "CET: disk full."),
    ],
)
def test_figures_are_in_plain_words(changes, words):
    assert words in Wording(MONITOR, ZoneInfo("Europe/Prague"), None).alarms([alarm(**changes)]).paragraphs[0].text


@pytest.mark.parametrize("code", [302, 401, 404, 429, 500])
async def test_alarms_wait_until_the_service_works(web_server, in_process, code, caplog):
    web_server.answer = lambda _: web.Response(status=code, text="Cannot POST /hush", headers={"Location": "/hush2"})
    async with draining(options(as_json_to(web_server)), alarm()) as queue:
        error = await queue.failure()
        web_server.answer = lambda _: 200
        await queue.emptied()
    assert error.startswith(f"HTTP {code}")
    assert "hush" not in error + "".join(each.getMessage() for each in caplog.records if each.name != "apprise")
    assert (len(web_server.accepted), queue.error) == (1, None)


async def test_a_mail_outage_loses_nothing(mailbox, in_process):
    mailbox.stop()
    async with draining(options(mailbox.url), alarm()) as queue:
        assert "Connection refused" in await queue.failure()
        mailbox.reply = "451 hush, later"
        mailbox.start()
        await eventually(lambda: queue.error == "SMTP 451: the mail server refuses it")
        mailbox.reply = "250 OK"
        await queue.emptied()
    assert len(mailbox.mails) == 1


@pytest.mark.parametrize(
    ("more", "reply", "cause", "mails"),
    [
        ("", "554 hush is spam", "SMTP 554", 0),
        (",nobody@example.org", "250 OK", "only some recipients got it; SMTP 550", 1),
        ("&bcc=nobody@example.org", "250 OK", "only some recipients got it; SMTP 550", 1),
    ],
)
async def test_a_mail_that_can_never_arrive_is_dropped_and_not_repeated(mailbox, in_process, more, reply, cause, mails):
    mailbox.reply = reply
    queue = await deliver(options(mailbox.url + more), alarm())
    assert queue.error.startswith(f"dropped a message ({cause}")
    assert "hush" not in queue.error
    assert len(queue.dropped) == 1
    assert len(mailbox.mails) == mails


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("hush://127.0.0.1", "does not understand url"),
        ("json://127.0.0.1:{port}/hush, json://127.0.0.1:{port}/b", "several addresses"),
    ],
)
async def test_a_wrong_url_shows_before_any_alarm(in_process, url, cause):
    async with draining(options(url.format(port=free_port()))) as queue:
        assert cause in await queue.failure()
    assert "hush" not in queue.error


async def test_the_child_has_no_url_on_its_command_line_and_ends_with_the_output():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.setblocking(False)
        url = as_json_to(SimpleNamespace(port=silent.getsockname()[1]))
        task = asyncio.create_task(options(url).open(MONITOR).send_test())
        connection, _ = await asyncio.get_running_loop().sock_accept(silent)
        children = Path(f"/proc/self/task/{os.getpid()}/children").read_text().split()
        (line,) = [path for pid in children if b"child.py" in (path := Path(f"/proc/{pid}/cmdline")).read_bytes()]
        assert b"hush" not in line.read_bytes()
        task.cancel()
        await asyncio.wait([task])
        connection.close()
    assert not line.exists()


def test_the_daemon_does_not_load_apprise():
    script = (
        "import sys, monitor.outputs as o; o.OUTPUTS['notify'](url='json://127.0.0.1').open('m'); print(*sys.modules)"
    )
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"apprise", "requests"} & set(modules)


@pytest.mark.parametrize(
    ("table", "hint"),
    [
        ({"url": "hush@example.org"}, "Apprise URL"),
        ({"page": "bridge.example.org"}, "https://HOST"),
        ({"page": "https://me:hush@bridge.example.org"}, "page alone"),
        ({"digest": "daily 25:00"}, "daily 18:30"),
    ],
)
def test_mistakes_name_the_fix_and_no_secret(table, hint):
    with pytest.raises(ValidationError, match=hint) as caught:
        options(**{"url": "json://127.0.0.1"} | table)
    assert "hush" not in str(caught.value)
