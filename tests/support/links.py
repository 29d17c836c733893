"""A scripted SeedLink 3 server that shares no code with the product, and a way to drain a live source."""

import socket
import threading
import time
from contextlib import suppress

from stopewatch.messages.links import Link
from stopewatch.messages.stream import Waveforms


def packet(number, record):
    return b"SL" + f"{number % 0x1000000:06X}".encode() + record


class ScriptedServer:
    """Each connection runs the next script after END, and then stays open and silent. None never answers HELLO.

    A script is a list of bytes to send, and of "close". `commands` has what each connection was told.
    """

    def __init__(self, *scripts, stations=None, piece_bytes=1 << 20):
        self.commands, self._scripts, self._stations, self._piece = [], list(scripts), stations, piece_bytes
        self._listener, self._clients = socket.create_server(("127.0.0.1", 0)), []
        self.url = f"seedlink://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in (self._listener, *self._clients):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._clients.append(client)
                self.commands.append([])
                script = self._scripts.pop(0) if self._scripts else []
                if script is not None:
                    threading.Thread(target=self._serve, args=(client, script, self.commands[-1]), daemon=True).start()

    def _serve(self, client, script, commands):
        with suppress(OSError), client.makefile("rb") as lines:
            for line in lines:
                commands.append(line.decode().strip())
                verb, *words = commands[-1].split()
                if verb == "END":
                    break
                unknown = verb == "STATION" and self._stations is not None and words[0] not in self._stations
                answer = b"ERROR\r\n" if unknown or verb == "INFO" else b"OK\r\n"
                client.sendall(b"SeedLink v3.1 (script)\r\nTests\r\n" if verb == "HELLO" else answer)
            for step in script:
                if step == "close":
                    client.shutdown(socket.SHUT_RDWR)
                    return
                for at in range(0, len(step), self._piece):
                    client.sendall(step[at : at + self._piece])


class Drain:
    """Gathers a source's messages."""

    def __init__(self, source):
        self.source, self._messages, self.messages = source, source.messages(), []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.source.close()

    @property
    def data(self):
        return b"".join(message.data for message in self.messages if isinstance(message, Waveforms))

    @property
    def losses(self):
        return [message.detail for message in self.messages if isinstance(message, Link) and not message.connected]

    def until(self, condition, limit_s=20):
        deadline = time.monotonic() + limit_s
        while not condition():
            assert time.monotonic() < deadline, f"gave up with {len(self.data)} bytes and losses {self.losses}"
            self.messages.append(next(self._messages))
        return self

    def until_bytes(self, count):
        return self.until(lambda: len(self.data) >= count)
