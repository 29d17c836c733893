"""Files as a SeedLink server on loopback."""

import socket
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

from stopewatch.errors import StopewatchError
from stopewatch_services.seedlink.playing import Player
from stopewatch_services.seedlink.ring import Ring
from stopewatch_services.seedlink.session import Session
from stopewatch_services.sources.archive import Archive

HOST = "127.0.0.1"
_ACCEPT_S = 0.1  # how soon a stop is noticed


class ReplayServer:
    """Serves from its making until `close`. Its clock starts at once, whether or not a client is there."""

    def __init__(
        self,
        paths: Iterable[Path | str],
        port: int = 0,
        *,
        speed: float = 1.0,
        restamp: bool = False,
        buffer_bytes: int = 512 << 20,
        first_number: int = 1,
    ) -> None:
        self._archive = Archive(None, [Path(path) for path in paths])
        self.notes = self._archive.survey.notes()
        try:
            self._listener = socket.create_server((HOST, port))
        except OSError as error:
            self._archive.close()
            raise StopewatchError(
                f"Port {port} cannot be used: {error.strerror}. Choose another, or --port 0 for any free one."
            ) from error
        self._listener.settimeout(_ACCEPT_S)
        self.port: int = self._listener.getsockname()[1]
        self.url = f"seedlink://{HOST}:{self.port}"
        self.ring = Ring(sorted(self._archive.survey.channels), buffer_bytes, first_number)
        self.player = Player(self._archive, self.ring, speed, restamp)
        self._failure: Exception | None = None
        self._stopping = threading.Event()
        self._clients: set[socket.socket] = set()
        self._threads = [threading.Thread(target=target, daemon=True) for target in (self._play, self._accept)]
        for thread in self._threads:
            thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def wait_until_played(self) -> None:
        """Return once the last record is released."""
        self._threads[0].join()
        if self._failure:
            raise self._failure

    def close(self) -> None:
        """Hang up on all clients."""
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self._archive.close()

    def _play(self) -> None:
        try:
            self.player.play(self._stopping)
        except Exception as error:  # raised again in the thread that waits
            self._failure = error

    def _accept(self) -> None:
        while not self._stopping.is_set():
            with suppress(OSError):
                client, _ = self._listener.accept()
                self._clients.add(client)
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        with client, suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            Session(client, self.ring).serve(self._stopping)
        self._clients.discard(client)
