"""Picks as people write them in a notebook."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from stopewatch.errors import StopewatchError
from stopewatch.messages.seismic import Pick
from stopewatch.times import from_datetime

PickLike = Pick | Sequence[Any] | Mapping[str, Any]
_FIELDS = ("station", "phase", "time", "uncertainty_s")


def as_picks(picks: Iterable[PickLike]) -> list[Pick]:
    """Each item as a `Pick`. A mistake is reported with the item's index."""
    if isinstance(picks, Mapping | str) or not isinstance(picks, Iterable):
        raise StopewatchError("picks must be a list of one event's picks, such as read_picks(path)[event_id]")
    found = []
    for index, item in enumerate(picks):
        try:
            found.append(item if isinstance(item, Pick) else _as_pick(item))
        except (TypeError, ValueError, OverflowError) as error:
            raise StopewatchError(f"picks[{index}] = {item!r}: {error}") from None
    return found


def _as_pick(item: Sequence[Any] | Mapping[str, Any]) -> Pick:
    if not isinstance(item, Mapping):
        if isinstance(item, str) or len(item) not in (3, 4):
            raise ValueError("write (station, phase, time), with uncertainty_s as a fourth item if it is known")
        item = dict(zip(_FIELDS, item, strict=False))
    values = {"time": item.get("time_ns"), **item}
    if missing := [name for name in _FIELDS[:3] if values.get(name) is None]:
        raise ValueError(f"it needs a {' and a '.join(missing)}")
    phase = str(values["phase"]).strip().upper()
    if phase not in ("P", "S"):
        raise ValueError("the phase must be P or S")
    stated = values.get("uncertainty_s")
    uncertainty_s = math.nan if stated in (None, "") else float(stated)
    if uncertainty_s < 0:
        raise ValueError("uncertainty_s cannot be negative")
    return Pick(
        station=str(values["station"]).strip(),
        phase="P" if phase == "P" else "S",
        time_ns=_as_ns(values["time"]),
        uncertainty_s=uncertainty_s if math.isfinite(uncertainty_s) else None,
        correction_s=float(values.get("correction_s") or 0.0),
    )


def _as_ns(time: Any) -> int:
    if isinstance(time, str):
        return from_datetime(datetime.fromisoformat(time.strip()))
    if isinstance(time, datetime):
        return from_datetime(time)
    if isinstance(time, np.datetime64) and not np.isnat(time):
        return int(time.astype("datetime64[ns]").astype(np.int64))
    whole = getattr(time, "ns", time)  # ObsPy's UTCDateTime
    if isinstance(whole, int | np.integer):
        return int(whole)
    raise ValueError("the time must be an ISO 8601 string, a datetime, or integer nanoseconds since 1970")
