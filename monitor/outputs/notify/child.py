"""Sends one notice through Apprise. It is run as a script, with JSON on its standard input and output.

The cause of a failure is put in our own words, because those of Apprise and of servers may quote the URL.
"""

import json
import logging
import math
import os
import re
import signal
import smtplib
import socket
import ssl
import sys
from typing import Any

LEVELS = {"info": "info", "warning": "warning", "critical": "failure", "cleared": "success"}
VERBATIM = {"NotifyEmail", "NotifyJSON", "NotifyXML", "NotifyForm", "NotifyNtfy"}
"""These show text as it is, or Apprise escapes it for them. Any other service may find markup or mentions in it."""
MARKUP = re.compile(r"[@*`~|\\]|<(?=\S)|\](?=[(\[])|(?<![^\W_])_|_(?![^\W_])|(?<=&)#")
MOST_PARAGRAPHS = 100
HTTP_HINTS = {
    **dict.fromkeys((401, 403, 407), "access is denied; check the credentials in url"),
    **dict.fromkeys((404, 405, 410), "the service does not know this address; check url"),
    **dict.fromkeys((408, 425, 429), "the service is busy"),
    **dict.fromkeys(range(201, 300), "this is not how the service answers; check the scheme and host in url"),
    **dict.fromkeys(range(300, 400), "redirects are not followed; set url to the final address"),
}


def defused(text: str) -> str:
    """Characters that could start markup or a mention become their full-width forms, which look alike."""
    return MARKUP.sub(lambda match: chr(ord(match[0]) + 0xFEE0), text)


def render(service: Any, notice: dict[str, Any]) -> dict[str, str]:
    """The arguments of `notify`, with as many paragraphs as the service has room for."""
    markdown = service.resolve_format("text") == "markdown"  # it takes nothing else, or the URL asks for it
    shown = str if type(service).__name__ in VERBATIM and not markdown else defused
    form = "{} [Open the page](<{}>)" if markdown else "{}\n{}"
    paragraphs = [form.format(shown(text), link) if link else shown(text) for text, link in notice["paragraphs"]]
    title = shown(notice["title"])
    for count in range(min(len(paragraphs), MOST_PARAGRAPHS), 0, -1):
        left_out = len(paragraphs) - count
        rest = [f"And {left_out} more, which the page and the status command show."] if left_out else []
        body = "\n\n".join(paragraphs[:count] + rest)
        if len(f"{title}\n\n{body}".encode()) <= 0.9 * service.body_maxlen:  # Apprise's escapes need room too
            break
    else:
        service.overflow_mode = "split"
    return {
        "title": title,
        "body": body,
        "body_format": "markdown" if markdown else "text",
        "notify_type": LEVELS[notice["level"]],
    }


class Observer(logging.Handler):
    """Apprise only says whether it succeeded. This notes what the servers answered, and which errors it caught."""

    def __init__(self, service: Any) -> None:
        import requests

        super().__init__()
        self.error: BaseException | None = None
        self.response: Any = None
        self.reached_some = False
        post, mail = requests.Session.send, smtplib.SMTP.sendmail

        def observed_post(*arguments: Any, **keywords: Any) -> Any:
            response = post(*arguments, **keywords)
            if response.status_code > 200:
                self.response = response
            return response

        def observed_mail(*arguments: Any, **keywords: Any) -> Any:
            if refused := mail(*arguments, **keywords):
                self.error = smtplib.SMTPRecipientsRefused(refused)
            self.reached_some = True
            return refused

        requests.Session.send, smtplib.SMTP.sendmail = observed_post, observed_mail  # type: ignore[method-assign]
        mark = service.mark_delivered

        def observed_mark(*arguments: Any, **keywords: Any) -> None:
            self.reached_some = True
            mark(*arguments, **keywords)

        service.mark_delivered = observed_mark
        logging.getLogger("apprise").addHandler(self)
        logging.getLogger("apprise").setLevel(logging.DEBUG)

    def emit(self, record: logging.LogRecord) -> None:
        if isinstance(error := sys.exception(), OSError):  # as are those of smtplib and requests
            self.error = error

    def failure(self) -> dict[str, Any]:
        if self.response is not None and not (self.error and self.response.status_code < 300):
            status, wait = self.response.status_code, self.response.headers.get("Retry-After", "")
            final = 400 <= status < 500 and status not in HTTP_HINTS
            hint = HTTP_HINTS.get(status, "the service refuses it; check url" if final else "the service failed")
            cause, seconds = f"HTTP {status}: {hint}", min(float(wait), 300.0) if wait.isdecimal() else 0.0
        else:
            final = isinstance(self.error, smtplib.SMTPDataError) and self.error.smtp_code >= 500
            cause, seconds = explain(self.error), 0.0
        if self.reached_some:
            return answer(f"only some recipients got it; {cause}", final=True)
        return answer(cause, final=final, retry_after=seconds)


def explain(error: BaseException | None) -> str:
    match error:
        case None:
            return "the service did not take it; check the tokens and recipients in url"
        case smtplib.SMTPAuthenticationError():
            return f"SMTP {error.smtp_code}: the login is refused; check the user and password in url"
        case smtplib.SMTPSenderRefused():
            return f"SMTP {error.smtp_code}: the sender is refused; check `from` in url, and whether it needs a login"
        case smtplib.SMTPRecipientsRefused():
            code = max(code for code, _ in error.recipients.values())
            return f"SMTP {code}: a recipient is refused; check `to` in url, and whether it needs a login"
        case smtplib.SMTPResponseException():
            return f"SMTP {error.smtp_code}: the mail server refuses it"
        case smtplib.SMTPNotSupportedError():
            return "the mail server does not offer STARTTLS or a login; check the port and `mode` in url"
        case ssl.SSLCertVerificationError():
            return "the certificate is not trusted; check the host's name, the clock and ca_file"
        case ssl.SSLError():
            return "TLS failed; check the scheme and the port in url"
        case socket.gaierror():
            return "cannot find the host; check url and the network"
        case TimeoutError():
            return "no answer in time; check the host and port in url, and the network"
        case OSError(errno=int(number)):
            return f"cannot connect ({os.strerror(number)}); check url, and that the server is up"
    if inner := error.__cause__ or error.__context__:
        return explain(inner)
    return f"sending failed ({type(error).__name__}); check url"


def answer(cause: str | None, *, final: bool = False, retry_after: float = 0.0) -> dict[str, Any]:
    return {"cause": cause, "final": final, "retry_after": retry_after}


def deliver(url: str, notice: dict[str, Any] | None) -> dict[str, Any]:
    import apprise

    # Its images are on the internet, and a redirected POST would pass for delivered.
    asset = apprise.AppriseAsset(async_mode=False, http_redirects=False, image_url_mask="", image_url_logo="")
    asset.app_id = asset.app_desc = "fatigue-monitor"
    services = apprise.Apprise(asset=asset)
    if not services.add(url):
        return answer("Apprise does not understand url; check its scheme and parts, and percent-encode a password")
    if len(services) > 1:
        return answer('url holds several addresses; give each an output of its own, with type = "notify"')
    if notice is None:
        return answer(None)
    observer = Observer(services[0])
    arguments: dict[str, Any] = render(services[0], notice)
    return answer(None) if services.notify(**arguments) else observer.failure()


def main() -> None:
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:  # the daemon's last delivery comes after these
        signal.signal(number, signal.SIG_IGN)
    request = json.load(sys.stdin)
    signal.alarm(math.ceil(request["timeout"]) + 5)  # in case the daemon is killed
    try:
        outcome = deliver(request["url"], request["notice"])
    except Exception as error:
        outcome = answer(
            f"Apprise failed ({type(error).__name__}); check url, or install 'fatigue-monitor[notify]' again"
        )
    print(f"\n{json.dumps(outcome)}", flush=True)


if __name__ == "__main__":
    main()
