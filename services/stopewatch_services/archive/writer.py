"""The sink that keeps raw records. It writes once for each checkpoint, and can take that write back."""

import logging
import os
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from stopewatch.errors import StopewatchError, UnreadableMessageError
from stopewatch.messages.codec import pack_state, unpack_state
from stopewatch.records.headers import RecordIndex, scan
from stopewatch_services.archive.layout import DAY_NS, FOLDER, day_path
from stopewatch_services.store.durable import write_atomically

log = logging.getLogger(__name__)

_UNDO_FILE = "archive-undo.msgpack"
_UNDO_VERSION = 1
_SEARCHED_BYTES = 256 << 10  # of a file's end, for repeats: half a minute of a 6 kHz channel
_SEQUENCE_BYTES = 6  # a server may number a miniSEED 2 record anew when it repeats it
_REMEMBERED_FILES = 1 << 14  # several days of the largest mine's channels


class Archive:
    """A runtime calls `append` before it saves a checkpoint, `confirm` after it, and `recover` when it starts.

    The files' sizes are noted before they grow. After a crash they are cut back to what the last checkpoint covers,
    and the input since then is given again: so no record is torn or doubled, and no file is ever read whole.
    """

    name = "archive"

    def __init__(self, data_dir: Path) -> None:
        self.root = data_dir / FOLDER
        self.drops: Counter[str] = Counter()
        self.has_room: Callable[[], bool] = lambda: True
        self.lock = threading.Lock()  # held by whoever writes or deletes the files
        self._undo_path = data_dir / _UNDO_FILE
        self._sizes: dict[str, int] = {}  # at the last checkpoint, of the files that have grown since
        self._newest_ns: dict[str, int] = {}
        self._failing = False

    def recover(self, checkpoint: int) -> None:
        """Take back what was written for a later checkpoint than this one."""
        if not self._undo_path.exists():
            return
        try:
            undo = unpack_state(self._undo_path.read_bytes())
            if undo.get("version") != _UNDO_VERSION:
                raise UnreadableMessageError(f"it has version {undo.get('version')}, not {_UNDO_VERSION}")
        except UnreadableMessageError as error:
            log.warning("%s cannot be read (%s). The archive may hold some records twice.", self._undo_path, error)
        else:
            for name, size in undo["sizes"].items() if undo["checkpoint"] > checkpoint else ():
                _cut_back(self.root / name, size)
        self.confirm()

    def append(self, records: Sequence[bytes], checkpoint: int) -> None:
        """Put records on the disk. What cannot be written is counted and left out: this never raises for the disk."""
        index = scan(b"".join(records))
        if index.corrupt:
            self.drops["corrupt record"] += index.corrupt
        if not len(index):
            return
        if not self.has_room():
            self._give_up(len(index), "the disk is nearly full")
            return
        files = _by_file(index)
        with self.lock:
            try:
                self._note_sizes(files, checkpoint)
            except (OSError, StopewatchError) as error:
                self._give_up(len(index), error)
                return
            written = [name for name, rows in files.items() if self._append_to(name, index, rows)]
            for name in written:  # afterwards, so that the file system can commit them together
                try:
                    with (self.root / name).open("ab") as file:
                        os.fsync(file.fileno())
                except OSError as error:
                    self._give_up(len(files[name]), error)
            self._failing &= len(written) < len(files)

    def confirm(self) -> None:
        """The checkpoint is saved, so what was appended stays."""
        self._sizes.clear()
        self._undo_path.unlink(missing_ok=True)

    def _note_sizes(self, files: dict[str, np.ndarray], checkpoint: int) -> None:
        for name in files:
            size = _size(self.root / name)
            self._sizes[name] = min(size, self._sizes.get(name, size))  # it may have been shed meanwhile
        undo = {"version": _UNDO_VERSION, "checkpoint": checkpoint, "sizes": self._sizes}
        write_atomically(self._undo_path, pack_state(undo))

    def _append_to(self, name: str, index: RecordIndex, rows: np.ndarray) -> bool:
        path = self.root / name
        size = _size(path)
        try:
            fresh = self._without_repeats(name, size, index, rows)
            if not size:
                path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("ab") as file:
                file.write(fresh)
        except OSError as error:
            with suppress(OSError):
                _cut_back(path, size)
            self._give_up(len(rows), error)
            return False
        return True

    def _without_repeats(self, name: str, size: int, index: RecordIndex, rows: np.ndarray) -> bytes:
        if len(self._newest_ns) > _REMEMBERED_FILES:
            self._newest_ns.clear()
        starts_ns = index.rows["start_ns"][rows]
        newest_ns = self._newest_ns.get(name)
        self._newest_ns[name] = max(int(starts_ns[-1]), newest_ns or 0)
        all_later = not size or (newest_ns is not None and starts_ns[0] > newest_ns)
        if all_later and np.diff(starts_ns).all():
            return index.extract(rows)
        tail = b""
        if not all_later:
            with (self.root / name).open("rb") as file:
                file.seek(max(0, size - _SEARCHED_BYTES - int(index.rows["length"][rows].sum())))
                tail = file.read()
        seen = {record[_SEQUENCE_BYTES:] for record in _records(scan(tail), slice(None))}
        fresh = []
        for record in _records(index, rows):
            if (content := record[_SEQUENCE_BYTES:]) in seen:
                self.drops["repeated record"] += 1
            else:
                seen.add(content)
                fresh.append(record)
        return b"".join(fresh)

    def _give_up(self, records: int, error: Exception | str) -> None:
        self.drops["record that could not be written"] += records
        if not self._failing:
            log.error("Records are missing from %s, and detection goes on: %s", self.root, error)
        self._failing = True


def _by_file(index: RecordIndex) -> dict[str, np.ndarray]:
    """Row numbers in time order. A record that spans midnight belongs to the day on which it starts."""
    order = index.by_channel_and_time()
    channels, days = index.channel[order], index.rows["start_ns"][order] // DAY_NS
    breaks = np.flatnonzero((np.diff(channels) != 0) | (np.diff(days) != 0)) + 1
    files: dict[str, np.ndarray] = {}
    for first, rows in zip([0, *breaks], np.split(order, breaks), strict=True):
        name = day_path(index.channels[channels[first]], int(days[first]))
        if name in files:  # an empty code and "_" share a file
            rows = np.concatenate([files[name], rows])
            rows = rows[np.argsort(index.rows["start_ns"][rows], kind="stable")]
        files[name] = rows
    return files


def _records(index: RecordIndex, rows: np.ndarray | slice) -> list[bytes]:
    return [index.data[at : at + length] for at, length in index.rows[rows][["offset", "length"]].tolist()]


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


def _cut_back(path: Path, size: int) -> None:
    if not size and path.is_file():
        path.unlink()
    elif _size(path) > size:
        with path.open("r+b") as file:
            file.truncate(size)
            os.fsync(file.fileno())
