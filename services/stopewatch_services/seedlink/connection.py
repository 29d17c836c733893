"""One connection to a SeedLink server, in which every wait has a limit."""

import select
import socket
import time
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit

from stopewatch.errors import StopewatchError
from stopewatch_services.seedlink.holdings import read_newest, write_time
from stopewatch_services.seedlink.packets import V3_NUMBERS, LinkError, Packet, Unframer

READ_BYTES = 1 << 20
_USUAL_PORT = 18000
_LONGEST_LINE = 4096
_ASK_AFTER = 0.25  # of the timeout: a quiet server is then asked for a sign of life


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(url: str) -> Address:
    """The server that `seedlink://HOST[:PORT]` names."""
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.hostname and parts.port != 0 and not (parts.path.strip("/") or parts.query or "@" in parts.netloc):
            parts.hostname.encode("idna")  # refuses what no resolver takes
            return Address(parts.hostname, parts.port or _USUAL_PORT)
    raise StopewatchError(f"{url} names no server. Write seedlink://HOST:PORT, with a port from 1 to 65535.")


class Connection:
    """Call `greet`, perhaps `newest`, `subscribe` for each station, `begin`, and then `read` again and again."""

    def __init__(self, address: Address, timeout_s: float) -> None:
        self._socket = socket.create_connection(address, timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._timeout_s = timeout_s
        self._lines = b""
        self._quiet_s, self._asked = 0.0, False
        self.version = 3

    def greet(self) -> None:
        """Agree on the highest version that both sides speak."""
        self._send("HELLO")
        software, _ = self._line("HELLO"), self._line("HELLO")
        if "seedlink" not in software.lower():
            raise LinkError(f"it is no SeedLink server: it answers HELLO with {software[:60]!r}")
        if "SLPROTO:4." in software and self._accepts("SLPROTO 4.0"):
            self.version = 4
        self._unframer = Unframer(self.version)

    def newest(self) -> dict[str, int | None] | None:
        """Where each station's data ends, or None if the server does not tell."""
        unframer = Unframer(self.version)
        self._send("INFO STREAMS")
        while not unframer.replies and not unframer.ended:
            unframer.feed(self._receive("INFO STREAMS"))
        return read_newest(unframer.replies[0]) if unframer.replies else None

    def subscribe(self, station: str, number: int | None, since_ns: int) -> bool:
        """Ask for NET_STA from a sequence number, or failing that from a time. False if the station is refused."""
        network, _, code = station.partition("_")
        since = write_time(since_ns, self.version)
        if self.version == 4:
            choice, requests = f"{network or '*'}_{code}", [f"DATA ALL {since}", "DATA ALL", "DATA"]
        else:
            choice, requests = f"{code} {network}".strip(), [f"TIME {since}", f"DATA 000000 {since}", "DATA"]
        if number is not None:
            requests.insert(0, f"DATA {number}" if self.version == 4 else f"DATA {number % V3_NUMBERS:06X}")
        return self._accepts(f"STATION {choice}") and any(self._accepts(request) for request in requests)

    def begin(self) -> None:
        """End the negotiation."""
        self._send("END")

    def read(self, wait_s: float) -> list[Packet]:
        """What has come. Only time spent waiting here counts as silence, so a pause of ours is never the server's."""
        if self._unframer.ended:
            raise LinkError(f"it ended the transfer with {self._unframer.ended!r}")
        if select.select([self._socket], [], [], wait_s)[0]:
            self._quiet_s, self._asked = 0.0, False
            self._unframer.replies.clear()
            return self._unframer.feed(self._receive("END"))
        self._quiet_s += wait_s
        if self._quiet_s >= self._timeout_s:
            raise LinkError(f"it has been silent for {self._timeout_s:g} s")
        if self._quiet_s >= _ASK_AFTER * self._timeout_s and not self._asked:
            self._asked = True
            self._send("INFO ID")
        return []

    def interrupt(self) -> None:
        """Make a wait in another thread end at once."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._socket.close()

    def _accepts(self, command: str) -> bool:
        self._send(command)
        return self._line(command).startswith("OK")

    def _send(self, command: str) -> None:
        self._socket.sendall(command.encode() + b"\r\n")

    def _line(self, command: str) -> str:
        deadline = time.monotonic() + self._timeout_s
        while b"\n" not in self._lines:
            if len(self._lines) > _LONGEST_LINE or time.monotonic() > deadline:
                raise LinkError(f"its answer to {command} is not SeedLink")
            self._lines += self._receive(command)
        line, _, self._lines = self._lines.partition(b"\n")
        return line.decode("ascii", "replace").strip()

    def _receive(self, command: str) -> bytes:
        try:
            data = self._socket.recv(READ_BYTES)
        except TimeoutError:
            raise LinkError(f"it did not answer {command} within {self._timeout_s:g} s") from None
        if not data:
            raise LinkError("it closed the connection")
        return data
