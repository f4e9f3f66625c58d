import os
import subprocess
import sys

import pytest

from monitor.cli.operate import import_web_server


@pytest.mark.parametrize("given", [None, "authorities.pem"])
def test_outputs_still_find_the_certificates_after_the_web_server_is_imported(monkeypatch, given):
    monkeypatch.setenv("SSL_CERT_FILE", given) if given else monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    import_web_server()
    assert os.environ.get("SSL_CERT_FILE") == given


def test_a_monitor_does_not_load_what_most_never_use():
    code = "import sys, monitor.daemon.daemon, monitor.web.server; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "monitor.daemon.monitor" in loaded and {"monitor.spectral", "monitor.daemon.correcting"}.isdisjoint(loaded)
