"""A temporary file for records that cannot be read in place: those of gzipped and converted files."""

import os
import tempfile
from typing import IO

from stopewatch.errors import StopewatchError


class Spool:
    """Has no name on disk, so nothing is left behind however the process ends."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None

    def append(self, data: bytes) -> int:
        """Store `data`, and return its offset."""
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115 (open until `close`)
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise SpoolError(error) from error
        return offset

    def read(self, offset: int, length: int) -> bytes:
        assert self._file is not None
        self._file.seek(offset)
        return self._file.read(length)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()


class SpoolError(StopewatchError):
    """The fault of the temporary folder, not of the file in hand, so skipping that file is no cure."""

    def __init__(self, error: OSError) -> None:
        super().__init__(
            f"Converted waveforms cannot be written to the temporary folder: {error.strerror}. "
            "Set TMPDIR to a folder with room, or name fewer files."
        )
