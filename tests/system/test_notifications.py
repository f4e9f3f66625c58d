import json
import os
import signal
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from monitor.cli import notifying, setup
from monitor.errors import MonitorError, UsageError
from monitor.settings.load import load
from tests.sites import Device
from tests.support import until

ALARM = '[alarms.overload]\nmetric = "stress"\nabove = 355\n'


@pytest.fixture
def service():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            (server.taken if server.status == 200 else server.failed).append(body)
            self.send_response(server.status)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.taken, server.failed, server.status = [], [], 200
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield server
        server.shutdown()


def test_an_alarm_outlives_an_outage_and_a_kill_and_the_url_stays_secret(site, service, capsys):
    device, service.status = Device(site.folder / "tty"), 503
    source = f'type = "serial"\nport = "{site.folder / "tty"}"\nrate = 100'
    site.configure(source, rest=ALARM + '[outputs.notify]\nurl = { env = "ALARM_URL" }')
    environment = os.environ | {"ALARM_URL": f"json://127.0.0.1:{service.server_port}/hush"}
    site.start(env=environment)
    device.send(b"0\n" * 5 + b"".join(b"%d\n" % value for value in [*range(0, 400, 20), *range(400, -1, -20)] * 3))
    assert "HTTP 503" in until(lambda: site.saved().get("outputs", {}).get("notify", {}).get("error"), 30)
    site.stop(signal.SIGKILL)
    assert not [file for file in site.folder.rglob("*") if file.is_file() and b"hush" in file.read_bytes()]

    service.status = 200
    site.start(env=environment)
    assert "overload on g raised 3 times and cleared" in until(lambda: service.taken, 30)[0]["title"]
    notifying.test_message(site.config)  # only the monitor has the URL
    assert capsys.readouterr().out == "outputs.notify: the test message was accepted\n"
    assert service.taken[-1]["title"].startswith("Test message from")
    site.stop()
    device.unplug()


def test_a_test_message_without_a_monitor_names_the_cause(site, service):
    site.configure()
    with pytest.raises(UsageError, match=r"add \[outputs.notify\]"):
        notifying.test_message(site.config)
    site.configure(rest=f'[outputs.webhook]\nurl = "http://127.0.0.1:{service.server_port}/hush"')
    notifying.test_message(site.config)
    assert [body["name"] for body in service.taken] == ["test"]
    service.status = 400
    with pytest.raises(MonitorError, match=r"outputs.webhook: HTTP 400: .* use \[outputs.notify\]"):
        notifying.test_message(site.config)
    assert not site.store.parent.exists()


def test_check_tells_what_would_not_arrive(site, caplog):
    notify = '[outputs.notify]\nurl = "hush://127.0.0.1"\npage = "https://bridge.example.org"\n'
    site.configure(rest=f'{notify}[outputs.webhook]\nurl = "http://127.0.0.1/hooks/{"a" * 26}"\n[web]')
    with pytest.raises(UsageError, match=r"outputs.notify: Apprise does not understand url"):
        setup.check(site.config)
    notifying.log_output_cautions(load(site.config))
    assert 'add "bridge.example.org" to `hosts`' in caplog.text
    assert "looks like Mattermost" in caplog.text
