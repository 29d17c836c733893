"""Writes files so that a crash leaves either the old content or the new."""

import os
from pathlib import Path

from stopewatch.errors import StopewatchError


def write_atomically(path: Path, data: bytes) -> None:
    """Replace `path`, making its folders if need be. The file is on the disk when this returns."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        _make_folder(path.parent)
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise StopewatchError(
            f"{path}: cannot be written ({error.strerror}). Free some space or mend the permissions, and run again."
        ) from error


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    """Put the names in a folder on the disk."""
    if os.name != "posix":  # only there can a folder be opened
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
