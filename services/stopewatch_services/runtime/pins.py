"""The file by which an operator's pin reaches a run, whether that is going or not."""

import logging
from pathlib import Path

from stopewatch.errors import UnreadableMessageError
from stopewatch.messages.codec import decode
from stopewatch.messages.models import Pin

log = logging.getLogger(__name__)

FILE_NAME = "pin.msgpack"


class PinFile:
    """Gives the pin once at each start, and again whenever it is replaced. Processors know a repeat."""

    def __init__(self, data_dir: Path) -> None:
        self._path = data_dir / FILE_NAME
        self._seen: tuple[int, int] | None = None

    def news(self) -> Pin | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        seen, self._seen = self._seen, (status.st_ino, status.st_mtime_ns)
        if seen == self._seen:
            return None
        try:
            pin = decode(self._path.read_bytes())
            if not isinstance(pin, Pin):
                raise UnreadableMessageError("it holds no pin")
        except (OSError, UnreadableMessageError) as error:
            log.error("%s is ignored: %s. Run `stopewatch pin` again.", self._path, error)
            return None
        return pin
