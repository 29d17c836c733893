"""A real Apache Kafka of the tests' own: one node in KRaft mode, on loopback.

Each pytest process starts its own on first use, so a test may stop it. `python -m tests.support.kafka` runs one.
"""

import base64
import hashlib
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from filelock import FileLock

POM = Path(__file__).with_name("kafka-jars") / "pom.xml"
_JAVA = ("java", "-Xmx400m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Djava.net.preferIPv4Stack=true")
_START_S = 120
_PROPERTIES = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "log.cleaner.dedupe.buffer.size": 8 << 20,
    "log.index.size.max.bytes": 1 << 20,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 4000,  # a killed broker is let in again only after this
}


def require(program):
    """Skip the test, or fail it in CI, if the program is missing."""
    if not shutil.which(program):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed, and Kafka's tests need it")


def jars():
    """The folder of Kafka's jars, which Maven fills on first use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stopewatch"
    folder = cache / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    cache.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{folder}.lock"):
        if not folder.is_dir():
            require("mvn")
            with tempfile.TemporaryDirectory(dir=cache) as work:
                shutil.copy(POM, work)
                _run(["mvn", "--batch-mode", "--quiet", "dependency:copy-dependencies", "-DoutputDirectory=jars"], work)
                Path(work, "jars").rename(folder)
    return folder


class Broker:
    """`address` is its plain listener. `listeners` maps the names of more to their protocols: see `addresses`."""

    def __init__(self, folder, listeners=None, properties=None, format_options=()):
        require("java")
        self._folder, self._process = Path(folder), None
        self._java = [*_JAVA, "-cp", str(jars() / "*")]
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **(listeners or {})}
        self.addresses = dict(zip(protocols, _free_addresses(len(protocols)), strict=True))
        self.address = self.addresses["PLAINTEXT"]
        settings = _PROPERTIES | {
            "listeners": ",".join(f"{name}://{address}" for name, address in self.addresses.items()),
            "listener.security.protocol.map": ",".join(f"{name}:{kind}" for name, kind in protocols.items()),
            "controller.quorum.voters": f"1@{self.addresses['CONTROLLER']}",
            "log.dirs": (self._folder / "data").as_posix(),
            **(properties or {}),
        }
        (self._folder / "server.properties").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        command = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster}", "--config=server.properties"]
        _run([*self._java, *command, *format_options], self._folder)

    @property
    def pid(self):
        return self._process.pid

    def start(self):
        """Returns once the broker answers. It keeps its ports and its data."""
        if self._process:
            return
        log = self._folder / "broker.log"
        with log.open("ab") as output:
            command = [*self._java, "kafka.Kafka", "server.properties"]
            self._process = subprocess.Popen(command, cwd=self._folder, stdout=output, stderr=output)
        deadline = time.monotonic() + _START_S
        while not self._answers():
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.stop(kill=True)
                raise RuntimeError(f"Kafka did not start:\n{log.read_text()[-3000:]}")
            time.sleep(0.1)

    def stop(self, kill=False):
        if process := self._process:
            self._process = None
            process.kill() if kill else process.terminate()
            try:
                process.wait(30)
            finally:
                process.kill()

    def restart(self, kill=False):
        self.stop(kill)
        self.start()

    def _answers(self):
        host, port = self.address.split(":")
        api_versions = bytes.fromhex("0000000a 0012 0000 00000001 0000")  # length, request, version, number, no name
        try:
            with socket.create_connection((host, int(port)), timeout=5) as link:
                link.sendall(api_versions)
                return bool(link.recv(4))
        except OSError:
            return False


@contextmanager
def kafka_broker(**options):
    """A running Broker, which is gone afterwards with its data."""
    with tempfile.TemporaryDirectory(prefix="stopewatch-kafka-") as folder:
        server = Broker(folder, **options)
        try:
            server.start()
            yield server
        finally:
            server.stop(kill=True)


@pytest.fixture(scope="session")
def broker():
    """Shared by the tests: take a prefix of your own, and leave it running."""
    with kafka_broker() as server:
        yield server


def new_prefix():
    return f"test-{uuid.uuid4().hex[:8]}"


def _free_addresses(count):
    with ExitStack() as stack:
        return [
            f"127.0.0.1:{stack.enter_context(socket.create_server(('127.0.0.1', 0))).getsockname()[1]}"
            for _ in range(count)
        ]


def _run(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900, check=False)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with kafka_broker() as running:
        print(running.address, flush=True)
        signal.pause()
