"""Deletes the archive's day files by age, by size, or to make room."""

import time
from dataclasses import dataclass
from pathlib import Path

from stopewatch.times import to_ns
from stopewatch_services.archive.layout import DAY_NS, day_files
from stopewatch_services.archive.writer import Archive
from stopewatch_services.store.cuts import remove_with_empty_folders


@dataclass(frozen=True, order=True)
class _DayFile:
    plausible: bool  # False if dated after tomorrow: those go first
    start_ns: int
    path: Path
    size_bytes: int
    written_ns: int


class ArchiveRetention:
    """`newest_ns` is always the time of the newest trusted data, which one wrong clock cannot move."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive

    def expire(self, newest_ns: int, keep_days: float) -> None:
        """Delete the days that ended too long ago. A day in the far future ages from when it was written."""
        keep_ns = to_ns(keep_days * 86_400)
        for file in self._files(newest_ns):
            age_ns = newest_ns - file.start_ns - DAY_NS if file.plausible else time.time_ns() - file.written_ns
            if age_ns > keep_ns:
                self._remove(file)

    def size_bytes(self) -> int:
        return sum(file.size_bytes for file in self._files(None))

    def shed(self, wanted_bytes: float, newest_ns: int | None) -> int:
        """Delete the oldest files until so much is freed or none is left. Returns what was freed."""
        freed = 0
        for file in sorted(self._files(newest_ns)):
            if freed >= wanted_bytes:
                break
            self._remove(file)
            freed += file.size_bytes
        return freed

    def _files(self, newest_ns: int | None) -> list[_DayFile]:
        files = []
        for start_ns, path in day_files(self._archive.root):
            try:
                status = path.stat()
            except FileNotFoundError:  # moved away by an operator meanwhile
                continue
            plausible = newest_ns is None or start_ns <= newest_ns + DAY_NS
            files.append(_DayFile(plausible, start_ns, path, status.st_size, status.st_mtime_ns))
        return files

    def _remove(self, file: _DayFile) -> None:
        with self._archive.lock:
            remove_with_empty_folders(file.path, self._archive.root)
