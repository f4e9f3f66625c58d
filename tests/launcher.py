"""Runs the command line in a process of its own, for less: a fork of one that has already loaded the libraries.

Nothing of `monitor` or `drivers` is loaded beforehand, so each command still does all its own imports. As a program,
this file is that waiting process.
"""

import atexit
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

PROGRAM = [sys.executable, "-m", "monitor"]
LIBRARIES = """
    asyncio annotated_types gzip importlib.metadata logging numpy numpy.typing pydantic.fields pydantic.main
    pydantic.type_adapter pydantic.functional_serializers sqlite3 statistics tomllib typer
"""

_idle = []


class _Launcher:
    """One waiting process. Python reads some of the environment only at its start, so that is fixed."""

    def __init__(self, env):
        self.env = env
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self._process = subprocess.Popen([sys.executable, "-P", __file__], stdin=theirs, env=env)
        atexit.register(self.close)

    def run(self, command, cwd, timeout):
        request = json.dumps([str(Path(cwd).resolve()), command[len(PROGRAM) :]]).encode()
        with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
            socket.send_fds(self._socket, [request], [out.fileno(), err.fileno()])
            pid = int(self._socket.recv(20))
            try:
                if not select.select([self._socket], [], [], timeout)[0]:
                    raise subprocess.TimeoutExpired(command, timeout)
            except BaseException:
                os.kill(pid, signal.SIGKILL)
                raise
            code = int(self._socket.recv(20))
            out.seek(0)
            err.seek(0)
            return subprocess.CompletedProcess(command, code, out.read(), err.read())

    def close(self):
        self._socket.close()
        self._process.wait()


def run(command, cwd=".", env=os.environ, timeout=60):
    """Like `subprocess.run` with `capture_output` and `text`, which it is for any other program."""
    if command[: len(PROGRAM)] != PROGRAM or sys.platform != "linux":
        return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=env, timeout=timeout)
    env = {key: value for key, value in env.items() if key != "PYTEST_CURRENT_TEST"}
    try:
        launcher = _idle.pop()
    except IndexError:
        launcher = _Launcher(env)
    if launcher.env != env:
        launcher.close()
        launcher = _Launcher(env)
    done = launcher.run(command, cwd, timeout)
    _idle.append(launcher)
    return done


def _serve():
    """Returns in each child, with its folder and its arguments."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does; a fork has no threads
    for name in LIBRARIES.split():
        importlib.import_module(name)
    gc.freeze()
    with socket.socket(fileno=os.dup(0)) as tests:
        with Path(os.devnull).open() as nothing:
            os.dup2(nothing.fileno(), 0)
        while True:
            request, outputs, *_ = socket.recv_fds(tests, 1 << 18, 2)
            if not request:
                sys.exit()
            pid = os.fork()
            for target, output in enumerate(outputs, 1):
                if not pid:
                    os.dup2(output, target)
                os.close(output)
            if not pid:
                return json.loads(request)
            tests.send(b"%d" % pid)
            tests.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))


if __name__ == "__main__":
    folder, sys.argv[1:] = _serve()
    os.chdir(folder)
    sys.path.insert(0, folder)  # as `python -m` does
    runpy.run_module("monitor", run_name="__main__", alter_sys=True)
