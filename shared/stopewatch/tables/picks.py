"""Reads a table of picks."""

import math
from pathlib import Path
from typing import get_args

import numpy as np

from stopewatch.errors import StopewatchError
from stopewatch.messages.seismic import Phase, Pick
from stopewatch.tables.headers import Column
from stopewatch.tables.reading import read_table

STATION = Column(
    "station",
    ("sta", "stn", "station code", "station name", "station id", "sensor", "sensor id", "sensor name", "receiver"),
    required=True,
)
COLUMNS = (
    Column("event_id", ("event", "evid", "event no", "event number", "event name"), required=True),
    STATION,
    Column("phase", ("phase hint", "phase type", "phase name", "wave"), required=True),
    Column("time", ("pick time", "arrival time", "arrival", "datetime", "timestamp"), required=True, unit="UTC"),
    Column("uncertainty_s", ("uncertainty", "sigma", "time uncertainty", "pick error"), unit="s"),
    Column("date", ("pick date", "arrival date"), unit="UTC"),
    Column("correction_s", unit="s"),
    Column("polarity"),
)
# "Up" and "down" are left unknown: underground they do not say whether the motion was away from the source.
_POLARITIES = {
    sign + one: value
    for sign, value in (("", 1), ("+", 1), ("-", -1), ("−", -1))
    for one in ("1", "1.0", "1,0", "")
    if sign + one
}
# Direct waves and head waves are all first arrivals.
_PATHS = ("", "G", "N", "B", "*", "1")
_PHASES: dict[str, Phase] = {phase + path: phase for phase in get_args(Phase) for path in _PATHS}


def read_picks(path: Path | str) -> dict[str, list[Pick]]:
    """The picks of each event id, in the file's order."""
    table = read_table(path, COLUMNS)
    if not len(table):
        raise StopewatchError(f"{path}: there are no picks under the header. Add a row for each pick.")
    events, stations, names = (table.text(name, required=True) for name in ("event_id", "station", "phase"))
    for name in dict.fromkeys(names):
        if name.upper() not in _PHASES:
            raise table.error(names.index(name), "phase", f"{name[:40]!r} is not P or S. Rename it, or remove the row")
    uncertainties = table.numbers("uncertainty_s")
    if (uncertainties < 0).any():
        row = int((uncertainties < 0).argmax())
        raise table.error(row, "uncertainty_s", "it is negative. Give seconds, or leave the cell empty")
    times = table.times("time", required=True, dates="date")
    picks: dict[str, list[Pick]] = {}
    corrections_s = np.nan_to_num(table.numbers("correction_s")).tolist()
    for event, station, name, time_ns, sigma, correction_s, polarity in zip(
        events, stations, names, times, uncertainties.tolist(), corrections_s, table.text("polarity"), strict=True
    ):
        assert time_ns is not None
        uncertainty_s = None if math.isnan(sigma) or sigma == 0 else sigma  # programs write 0 for "not estimated"
        pick = Pick(
            station=station,
            phase=_PHASES[name.upper()],
            time_ns=time_ns,
            uncertainty_s=uncertainty_s,
            polarity=_POLARITIES.get(polarity, 0),
            correction_s=correction_s,
        )
        picks.setdefault(event, []).append(pick)
    return picks
