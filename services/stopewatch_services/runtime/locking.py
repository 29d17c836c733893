"""Keeps a second run out of a data folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from stopewatch.errors import StopewatchError

FILE_NAME = "run.lock"


@contextmanager
def claim(data_dir: Path) -> Iterator[None]:
    """Make the folder if need be, and hold it. The system lets go of the lock however the process ends."""
    lock = FileLock(data_dir / FILE_NAME, blocking=False)
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise StopewatchError(
            f"{data_dir} is in use by another run. Stop that run, or choose another --data."
        ) from None
    except OSError as error:
        cause = "it is a file" if data_dir.is_file() else error.strerror
        raise StopewatchError(
            f"{data_dir}: cannot be used as the data folder ({cause}). Give --data a folder that you may write to."
        ) from error
    try:
        yield
    finally:
        lock.release()
