"""The files under some paths, each once."""

import os
import stat
from collections.abc import Iterable
from pathlib import Path

from stopewatch.errors import StopewatchError

# What lies beside recordings. Some of it (a catalogue, saved state) embeds records, and must not be mined for them.
_NOT_WAVEFORMS = frozenset(
    {".csv", ".toml", ".md", ".json", ".xml", ".html", ".png", ".jpg", ".pdf", ".npy", ".npz", ".py", ".xlsx"}
    | {".sqlite", ".sqlite-wal", ".sqlite-shm", ".db", ".db-wal", ".db-shm", ".msgpack", ".lock"}
)


def find_files(paths: Iterable[Path], skipped: dict[Path, str]) -> list[Path]:
    """Files named outright, and those in folders to any depth, by name. `skipped` gets the rest, with reasons."""
    files, seen = [], set()
    waiting = [(Path(path), True) for path in paths][::-1]
    while waiting:
        path, named = waiting.pop()
        try:
            status = path.stat()
            identity = (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
            if identity in seen:  # named twice, or reached again through a link
                continue
            if not named and path.name.startswith("."):
                skipped[path] = "hidden"
            elif stat.S_ISDIR(status.st_mode):
                seen.add(identity)
                waiting += [(child, False) for child in sorted(path.iterdir(), key=os.fspath, reverse=True)]
            elif not stat.S_ISREG(status.st_mode):
                skipped[path] = "not a regular file"
            elif not named and path.suffix.lower() in _NOT_WAVEFORMS:
                skipped[path] = "not a waveform file"
            else:
                seen.add(identity)
                files.append(path)
        except OSError as error:
            if named:
                raise StopewatchError(f"{path}: {error.strerror}. Name a waveform file or a folder of them.") from error
            skipped[path] = f"cannot be read: {error.strerror}"
    return files
