"""Real Mosquitto, RabbitMQ, InfluxDB and VictoriaMetrics servers on loopback, for tests and benchmarks.

A program that is not installed is unpacked from its Debian package into .servers/. That needs no root, and changes
nothing else on the machine.
"""

import contextlib
import fcntl
import getpass
import json
import os
import re
import shutil
import socket
import subprocess
import tempfile
import urllib.parse
import urllib.request
from pathlib import Path

from tests.support import until

UNPACKED = Path(__file__).resolve().parent.parent / ".servers"
PORTS = range(12_000, 24_000)


class Unavailable(Exception):
    """A server is not installed, and could not be fetched."""


def free_port():
    """In turn for all processes, and below the ports that Linux gives to clients: so none takes that of a server
    which is down for a while."""
    with (Path(tempfile.gettempdir()) / f"fatigue-test-ports-{os.getuid()}").open("ab") as turns:
        fcntl.flock(turns, fcntl.LOCK_EX)
        for _ in PORTS:
            turns.write(b".")
            turns.flush()
            with contextlib.suppress(OSError), socket.socket() as probe:
                probe.bind(("127.0.0.1", port := PORTS[turns.tell() % len(PORTS)]))
                return port
    raise OSError("no port is free")


def find(program, package):
    """The path of a program, and the environment in which it runs."""
    if installed := shutil.which(program, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin"):
        return installed, dict(os.environ)
    root = unpacked(package)
    libraries = {str(library.parent) for library in root.glob("**/lib*.so*")}
    path = shutil.which(program, path=f"{root}/usr/bin:{root}/usr/sbin")
    if not path:
        raise Unavailable(f"the package {package} has no {program}; install {program} and put it on the PATH")
    return path, os.environ | {"LD_LIBRARY_PATH": ":".join(sorted(libraries))}


def unpacked(package):
    """The folder that holds a package's files, and those of whatever it needs that this machine lacks."""
    root = UNPACKED / package
    if not root.exists():
        UNPACKED.mkdir(exist_ok=True)
        with (UNPACKED / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # parallel test workers all arrive here at once
            if not root.exists():
                _unpack(package, root)
    return root


def _unpack(package, root):
    """Fetch a package with whatever it needs that this machine lacks."""
    if not shutil.which("apt-get"):
        raise Unavailable(f"{package} is not installed, and there is no apt-get to fetch it; put it on the PATH")
    lists, work = UNPACKED / "lists", UNPACKED / "unpacking"
    shutil.rmtree(work, ignore_errors=True)
    for folder in (lists / "partial", work / "archives/partial", work / "root"):
        folder.mkdir(parents=True, exist_ok=True)
    apt = ["apt-get", "-qq", "-o", f"Dir::State::Lists={lists}", "-o", f"Dir::Cache={work}"]
    apt += ["-o", "Debug::NoLocking=1", "-o", f"APT::Sandbox::User={getpass.getuser()}"]
    download = [*apt, "install", "--download-only", "--reinstall", "--no-install-recommends", package]
    try:
        if subprocess.run(download, capture_output=True).returncode:  # no lists yet, or stale ones
            subprocess.run([*apt, "update"], capture_output=True)
            subprocess.run(download, capture_output=True, check=True, text=True)
        for archive in work.glob("archives/*.deb"):
            subprocess.run(["dpkg", "-x", archive, work / "root"], capture_output=True, check=True, text=True)
    except subprocess.CalledProcessError as error:
        raise Unavailable(f"{package} is not installed, and could not be fetched: {error.stderr.strip()}") from None
    (work / "root").rename(root)
    shutil.rmtree(work)


def node_modules(*packages):
    """The folder that holds these npm packages, which are installed once, without running their scripts."""
    if not (shutil.which("node") and shutil.which("npm")):
        raise Unavailable(f"{packages[0]} needs node and npm; install them")
    folder = UNPACKED / re.sub(r"\W+", "-", " ".join(["npm", *packages]))
    UNPACKED.mkdir(exist_ok=True)
    with (UNPACKED / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            with tempfile.TemporaryDirectory(dir=UNPACKED) as work:
                command = ["npm", "install", "--prefix", f"{work}/new", "--no-package-lock", "--ignore-scripts"]
                done = subprocess.run([*command, "--no-audit", *packages], capture_output=True, text=True)
                if done.returncode:
                    raise Unavailable(f"npm could not fetch {packages}: {done.stderr[-500:]}")
                Path(work, "new").rename(folder)
    return folder / "node_modules"


class Server:
    """Keeps its port and its data, in `folder`, across stop() and start(). As a context manager it runs."""

    program = package = ""
    scheme = "http"
    start_seconds = 60

    def __init__(self, folder):
        self._path, self._environment = find(self.program, self.package)
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log = self.folder / "server.log"
        self.port = free_port()
        self.url = f"{self.scheme}://127.0.0.1:{self.port}"
        self.process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop(kill=True)

    def start(self):
        """Return once it answers. Does nothing if it is running."""
        if self.process:
            return
        with self.log.open("ab") as log:
            command = [self._path, *self._configure()]
            self.process = subprocess.Popen(command, env=self._environment, stdout=log, stderr=log)
        try:
            until(self._ready, self.start_seconds)
        except BaseException:
            self.stop(kill=True)
            raise

    def stop(self, kill=False):
        """Shut down in good order or, with `kill`, as in a power cut."""
        process, self.process = self.process, None
        if process:
            process.kill() if kill else process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def _ready(self):
        if self.process.poll() is not None:
            raise RuntimeError(f"{self.program} did not start:\n{self.log.read_text()[-2000:]}")
        try:
            self._probe()
        except OSError:
            return False
        return True

    def _configure(self):
        """Write the configuration, and return the program's arguments."""
        raise NotImplementedError

    def _probe(self):
        self._request("/ping")

    def _request(self, path, **form):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(self.url + path, urllib.parse.urlencode(form).encode() or None, timeout=20) as reply:
            return reply.read()


class Mosquitto(Server):
    """`extra_config` comes last in the file, so it overrides, and applies to the listener on `port`."""

    program = package = "mosquitto"
    scheme = "mqtt"

    def __init__(self, folder, extra_config=""):
        super().__init__(folder)
        self.extra_config = extra_config

    def _configure(self):
        config = self.folder / "mosquitto.conf"
        config.write_text(
            f"user {getpass.getuser()}\n"  # root would turn into a user who cannot read the folder
            f"persistence true\npersistence_location {self.folder}/\nmax_queued_messages 0\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n{self.extra_config}\n"
        )
        return ["-c", config]

    def _probe(self):
        socket.create_connection(("127.0.0.1", self.port), 1).close()

    def password_file(self, username, password):
        """Write a file for the `password_file` setting, and return its path."""
        tool, environment = find("mosquitto_passwd", self.package)
        path = self.folder / "passwords"
        subprocess.run([tool, "-b", "-c", path, username, password], env=environment, check=True)
        return path


class RabbitMQ(Server):
    """With its MQTT plugin, as it comes. scripts/test-rabbitmq puts it on the PATH."""

    program = package = "rabbitmq-server"
    scheme = "mqtt"
    start_seconds = 180

    def __init__(self, folder):
        if not shutil.which(self.program):
            raise Unavailable("rabbitmq-server is not on the PATH; run scripts/test-rabbitmq")
        super().__init__(folder)
        self._environment |= {
            "HOME": str(self.folder),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(free_port()),
            "ERL_FLAGS": "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1} +S 2 +sbwt none",
            "RABBITMQ_NODENAME": "test@localhost",
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_CONFIG_FILE": f"{self.folder}/rabbitmq.conf",
            "RABBITMQ_ENABLED_PLUGINS_FILE": f"{self.folder}/plugins",
            "RABBITMQ_MNESIA_BASE": f"{self.folder}/data",
            "RABBITMQ_LOG_BASE": str(self.folder),
            "RABBITMQ_LOGS": "-",
            "RUNNING_UNDER_SYSTEMD": "true",  # its script then becomes the server, so that a kill reaches that
        }

    def __enter__(self):
        self._epmd = subprocess.Popen(["epmd"], env=self._environment)  # Erlang's own would outlive the tests
        try:
            return super().__enter__()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        super().__exit__()
        self._epmd.kill()
        self._epmd.wait()

    def _configure(self):
        (self.folder / "plugins").write_text("[rabbitmq_mqtt].\n")
        (self.folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
            "distribution.listener.interface = 127.0.0.1\n"
        )
        return []

    def _probe(self):
        socket.create_connection(("127.0.0.1", self.port), 1).close()


class InfluxDB(Server):
    """InfluxDB 1. `http_config` goes into the [http] table; `login` is the (name, password) that queries use."""

    program, package = "influxd", "influxdb"

    def __init__(self, folder, http_config=""):
        super().__init__(folder)
        self.http_config = http_config
        self.database = "fatigue"
        self.login = None
        self._admin_port = free_port()  # once, or a restart could take that of another server which is down

    def _configure(self):
        config = self.folder / "influxdb.conf"
        config.write_text(
            f'reporting-enabled = false\nreporting-disabled = true\nbind-address = "127.0.0.1:{self._admin_port}"\n'
            f'[meta]\ndir = "{self.folder}/meta"\n'
            f'[data]\ndir = "{self.folder}/data"\nwal-dir = "{self.folder}/wal"\nquery-log-enabled = false\n'
            "[monitor]\nstore-enabled = false\n"
            f'[http]\nbind-address = "127.0.0.1:{self.port}"\nlog-enabled = false\n{self.http_config}\n'
        )
        return ["run", "-config", config]

    def query(self, influxql):
        """Rows of the answer from `database`, each with its series' tags. Times are in nanoseconds.

        A point that is being written shows only some of its fields, so an empty field counts only between two writes.
        """
        rows = self._rows(influxql)
        for _ in range(100):  # a benchmark may write without a pause
            if not any(None in row.values() for row in rows):
                break
            (begun, active), rows = self._writes(), self._rows(influxql)
            if not active and self._writes() == (begun, 0):
                break
        return rows

    def _writes(self):
        """How many have begun, and how many of those have not ended."""
        [counts] = [each for key, each in json.loads(self._request("/debug/vars")).items() if key.startswith("httpd")]
        return counts["values"]["writeReq"], counts["values"]["writeReqActive"]

    def _rows(self, influxql):
        login = dict(zip("up", self.login or (), strict=False))
        path = "/query?" + urllib.parse.urlencode({"db": self.database, "epoch": "ns", **login})
        rows = []
        for result in json.loads(self._request(path, q=influxql))["results"]:
            if "error" in result:
                raise RuntimeError(f"{influxql}: {result['error']}")
            for series in result.get("series", ()):
                for values in series.get("values", ()):
                    rows.append(series.get("tags", {}) | dict(zip(series["columns"], values, strict=True)))
        return rows


class VictoriaMetrics(Server):
    """A real peer for the write call of InfluxDB 2, which Debian does not package."""

    program = package = "victoria-metrics"

    def _configure(self):
        return [
            f"-httpListenAddr=127.0.0.1:{self.port}",
            f"-storageDataPath={self.folder}/data",
            "-retentionPeriod=100y",
            "-memory.allowedBytes=64MB",
        ]

    def export(self, metric):
        """Every series of MEASUREMENT_FIELD, as {"metric": tags, "values": [...], "timestamps": [ms, ...]}."""
        self._request("/internal/force_flush")
        return [json.loads(line) for line in self._request("/api/v1/export", **{"match[]": metric}).splitlines()]
