"""Where a record lies in the SDS layout: YEAR/NET/STA/CHAN.D/NET.STA.LOC.CHAN.D.YEAR.DAY."""

import hashlib
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

from stopewatch.records.segment import ChannelId
from stopewatch.times import NS, from_datetime, to_datetime

FOLDER = "archive"
DAY_NS = 86_400 * NS
_LONGEST_CODE = 48  # four codes must fit a file name of 255 bytes
_UNSAFE = re.compile(rb"[^A-Za-z0-9_-]")
_DATED = re.compile(r".+\.D\.(\d{4}\.\d{3})")


def day_path(channel: ChannelId, day: int) -> str:
    """A channel's file for a day since 1970, within the archive."""
    # An empty code would drop a folder, or make a hidden file.
    network, station, code = (_safe(each) or "_" for each in (channel.network, channel.station, channel.channel))
    year, date = _date(day)
    return f"{year}/{network}/{station}/{code}.D/{network}.{station}.{_safe(channel.location)}.{code}.D.{date}"


def day_files(root: Path) -> Iterator[tuple[int, Path]]:
    """Each file of the archive, with the start of its day. Anything else in the folder is not ours."""
    for path in root.glob("[0-9][0-9][0-9][0-9]/*/*/*.D/*"):
        if (match := _DATED.fullmatch(path.name)) and (start_ns := _start_ns(match[1])) is not None:
            yield start_ns, path


def _safe(code: str) -> str:
    text = _UNSAFE.sub(lambda match: b"%%%02X" % match[0][0], code.encode()).decode()
    if len(text) > _LONGEST_CODE:
        return f"{text[: _LONGEST_CODE - 17]}~{hashlib.blake2b(code.encode(), digest_size=8).hexdigest()}"
    return text


@lru_cache
def _date(day: int) -> tuple[int, str]:
    moment = to_datetime(day * DAY_NS)
    return moment.year, f"{moment:%Y.%j}"


@lru_cache(1024)
def _start_ns(date: str) -> int | None:
    try:
        return from_datetime(datetime.strptime(date, "%Y.%j").replace(tzinfo=UTC))
    except ValueError:
        return None
