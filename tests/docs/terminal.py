"""Runs the commands that the manual shows, as a reader would type them.

In a `console` block, a command follows `$ ` and its output stands beneath it. Where the output differs from one run
to the next, it reads `<time>`, `YYYY-MM-DD`, `<id>` or `<folder>`. A command that ends in `# until Ctrl-C` is stopped
once it has counted.
"""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import urllib.request

from tests.docs.manual import DOCS, FENCE, ROOT
from tests.support import until

# The pages of one series share a folder.
SERIES = [
    [DOCS / "tutorials/first-monitor.md"],
    [DOCS / "tutorials/first-recording.md", DOCS / "tutorials/curve-and-gate.md"],
    [DOCS / "tutorials/inspection-date.md"],
]
COMMAND = re.compile(r"^\$ (.*<<'EOF'\n(?:.*\n)*?EOF|.*; do\n(?:.*\n)*?done|.*)$", re.MULTILINE)
TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\dZ?")
PAGE_ADDRESS = re.compile(r"http://127\.0\.0\.1:\d+/")


class Terminal:
    """A shell in an empty folder, in which `fatigue-monitor` is this checkout."""

    def __init__(self, scratch):
        self.folder, programs = scratch.resolve() / "work", scratch / "bin"
        self.log = scratch / "output"
        self.folder.mkdir()
        programs.mkdir()
        python = shlex.quote(sys.executable)
        for name, command in {"fatigue-monitor": f"{python} -m monitor", "python3": python}.items():
            (programs / name).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
            (programs / name).chmod(0o755)
        self.environment = {
            "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}",
            "PYTHONPATH": str(ROOT),
            "PYTHONUNBUFFERED": "1",  # so that the log and the results come in a terminal's order
            "PYTHONUTF8": "1",
        }

    def replay(self, text):
        """A page's text, with each output replaced by what the command prints now."""

        def block(fence):
            if fence["language"] != "console":
                return fence[0]
            steps = [f"$ {command}\n{self.run(command)}" for command in COMMAND.findall(fence["body"])]
            return f"```console\n{''.join(steps)}```"

        return FENCE.sub(block, text)

    def run(self, command):
        """The command's output. It must succeed, unless its comment says `# refused`."""
        self._use_a_free_port()
        endless = "# until Ctrl-C" in command
        with self.log.open("w") as log:
            process = subprocess.Popen(
                ["bash", "-e", "-o", "pipefail", "-c", f"exec {command}" if endless else command],
                cwd=self.folder,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        try:
            before_ctrl_c = self._interrupt(process) if endless else None
            status = process.wait(60)
        finally:
            process.kill()
            process.wait()
        output = self.log.read_text()
        assert status == (2 if "# refused" in command else 0), f"`{command}` exited with {status}:\n{output}"
        return self._as_shown(before_ctrl_c or output)

    def _use_a_free_port(self):
        """A demo or another test may have the usual one."""
        for path in self.folder.glob("*.toml"):
            path.write_text(path.read_text().replace('listen = "127.0.0.1:8350"', 'listen = "127.0.0.1:0"'))

    def _interrupt(self, process):
        def page():
            assert process.poll() is None, self.log.read_text()
            return PAGE_ADDRESS.search(self.log.read_text())

        def samples():
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{address}api/status") as reply:
                return sum(channel["samples"] for channel in json.load(reply)["channels"].values())

        address = until(page, 30)[0]
        at_first = samples()
        until(lambda: samples() > at_first, 30)
        output = self.log.read_text()
        process.send_signal(signal.SIGINT)
        return output

    def _as_shown(self, output):
        output = TIME.sub("<time>", output).replace(str(self.folder), "<folder>")
        output = re.sub(r"(?<=capture )[a-z]{8}\b", "<id>", output)
        output = re.sub(r"\d{4}-\d\d-\d\d(?=, in )", "YYYY-MM-DD", output)
        output = PAGE_ADDRESS.sub("http://127.0.0.1:8350/", output)
        output = re.sub(r"\n{3,}", "\n\n", re.sub(r" +$", "", output, flags=re.MULTILINE)).strip("\n")
        return f"{output}\n" if output else ""
