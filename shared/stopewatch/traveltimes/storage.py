"""Builds travel-time tables, and keeps them in a cache on disk that processes share by memory-mapping.

A file is the little-endian float32 values, then their CRC-32. Its name holds the format's version and a hash of all
that the values depend on.
"""

import hashlib
import logging
import math
import os
import sys
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stopewatch.errors import StopewatchError

VERSION = 1  # raise it when the layout or a solver's results change
MAX_TABLE_BYTES = 4 << 30  # 120 sensors with 4 million nodes each
MAX_CACHE_BYTES = 8 << 30  # beyond it, the tables that were used longest ago are deleted
_ABANDONED_S = 86_400  # a half-written file this old has lost its writer
_MAX_THREADS = 4  # each solver holds a few hundred MB at the largest size
_MARGIN = 0.1  # of the volume's longest side: a locator's steps and uncertainties reach past its faces

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """The layout of a set of tables, and how to compute one sensor's."""

    kind: int
    origins: np.ndarray  # (n, 3): each sensor's first node
    step_m: float
    nodes: tuple[int, ...]  # along the three axes
    solve: Callable[[int], np.ndarray]  # a sensor's mean slowness, shape (2, *nodes)

    def __post_init__(self) -> None:
        if self.size_bytes > MAX_TABLE_BYTES:
            raise StopewatchError(
                f"Travel-time tables with a step of {self.step_m:.3g} m would take {self.size_bytes / 2**30:.1f} GiB, "
                f"and the limit is {MAX_TABLE_BYTES >> 30} GiB. Raise velocity.table_step_m or shrink [volume]."
            )

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.origins), 2, *self.nodes)

    @property
    def size_bytes(self) -> int:
        return 4 * math.prod(self.shape)


def covered_box(volume: np.ndarray) -> np.ndarray:
    """The volume with the margin that tables cover."""
    return volume + np.array([[-1.0], [1.0]]) * _MARGIN * np.ptp(volume, axis=0).max()


def cache_folder() -> Path:
    """Where tables are kept: under STOPEWATCH_CACHE, or else the user's cache folder."""
    if chosen := os.environ.get("STOPEWATCH_CACHE"):
        return Path(chosen) / "traveltimes"
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    return (Path(base) if base else Path.home() / usual) / "stopewatch" / "traveltimes"


def build_tables(plan: Plan) -> np.ndarray:
    """The tables, in memory."""
    values = np.empty(plan.shape, dtype=np.float32)
    for sensor, table in enumerate(_solve_all(plan)):
        values[sensor] = table
    return values


def cached_tables(plan: Plan, key: str) -> np.ndarray:
    """The tables, mapped from the cache. Missing or damaged ones are built; without a usable cache, in memory."""
    name = hashlib.sha256(repr((key, plan.kind, plan.shape)).encode()).hexdigest()[:32]
    try:
        path = cache_folder() / f"v{VERSION}-{name}.tables"
        if not _is_sound(path, plan.size_bytes):
            _write(path, plan)
            _prune(path)
        with suppress(OSError):  # a cache that is read-only still serves
            os.utime(path)
        return np.asarray(np.memmap(path, dtype="<f4", mode="r", shape=plan.shape))
    except (OSError, RuntimeError) as error:  # RuntimeError: a user without a home folder
        _log.warning("Travel-time tables are not cached (%s). Set STOPEWATCH_CACHE to a writable folder.", error)
        return build_tables(plan)


def _solve_all(plan: Plan) -> Iterator[np.ndarray]:
    pool = ThreadPoolExecutor(min(_MAX_THREADS, os.cpu_count() or 1))
    try:
        yield from pool.map(plan.solve, range(len(plan.origins)))
    finally:
        pool.shutdown(cancel_futures=True)


def _is_sound(path: Path, size_bytes: int) -> bool:
    try:
        if path.stat().st_size != size_bytes + 4:
            return False
        checksum = 0
        with path.open("rb") as stream:
            while block := stream.read(min(1 << 20, size_bytes - stream.tell())):
                checksum = zlib.crc32(block, checksum)
            return stream.read() == checksum.to_bytes(4, "little")
    except OSError:
        return False


def _write(path: Path, plan: Plan) -> None:
    """Two processes may do this at once: each renames a whole file of its own, with the same content."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as stream:
            checksum = 0
            for table in _solve_all(plan):
                block = table.astype("<f4").tobytes()
                checksum = zlib.crc32(block, checksum)
                stream.write(block)
            stream.write(checksum.to_bytes(4, "little"))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _prune(newest: Path) -> None:
    with suppress(OSError):  # another process may be pruning too
        for path in newest.parent.glob("*.partial"):
            if time.time() - path.stat().st_mtime > _ABANDONED_S:
                path.unlink()
        total = 0
        for path in sorted(newest.parent.glob("v*.tables"), key=lambda path: -path.stat().st_mtime):
            total += path.stat().st_size
            if total > MAX_CACHE_BYTES and path != newest:
                path.unlink()
