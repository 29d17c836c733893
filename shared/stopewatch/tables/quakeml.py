"""Writes QuakeML 1.2 an event at a time. What the standard has no place for goes in an extension namespace."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TextIO
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from stopewatch.messages.public import AXES, COVARIANCE_COLUMNS, SOURCE_COLUMNS, Row
from stopewatch.messages.seismic import Point

NAMESPACE = "urn:stopewatch:quakeml:1"

ToGeographic = Callable[[Point], tuple[float, float, float]]  # to latitude, longitude, elevation
StreamCodes = Mapping[str, Sequence[str]]  # a sensor's network, station and location codes, by its name

_HEAD = f"""<?xml version="1.0" encoding="utf-8"?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" \
xmlns:sw="{NAMESPACE}">
<eventParameters publicID="smi:local/stopewatch/catalogue">
"""
_TAIL = "</eventParameters>\n</q:quakeml>\n"
_PLACEHOLDER_NOTE = (
    "The site states no transform: latitude and longitude are placeholders, with the mine grid's origin at 0 N, 0 E."
    " The true position is in x, y and z."
)
_METRES_PER_DEGREE = 111_195.0  # on a sphere of the Earth's mean radius
_LONGEST_CODE = 8  # the schema's limit on network, station and location codes
_EVENT_TYPES = {"event": "induced or triggered event", "blast": "mining explosion", "noise": "not existing"}
_POLARITIES = {1: "positive", -1: "negative"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write_quakeml(
    events: Iterable[tuple[Row, list[Row]]],
    stream: TextIO,
    to_geographic: ToGeographic | None = None,
    codes: StreamCodes | None = None,
) -> None:
    """Write events, each given as its row and its picks' rows."""
    stream.write(_HEAD)
    if to_geographic is None:
        stream.write(f"<comment><text>{_PLACEHOLDER_NOTE}</text></comment>\n")
    for row, picks in events:
        element = _event(row, picks, to_geographic or _placeholder, codes or {})
        indent(element)
        # Character references keep the document valid whatever the stream's encoding.
        stream.write(tostring(element, encoding="us-ascii").decode() + "\n")
    stream.write(_TAIL)


def _placeholder(point: Point) -> tuple[float, float, float]:
    x, y, z = point
    return min(max(y / _METRES_PER_DEGREE, -90.0), 90.0), math.remainder(x / _METRES_PER_DEGREE, 360.0), z


def _event(row: Row, picks: list[Row], to_geographic: ToGeographic, codes: StreamCodes) -> Element:
    escaped = re.sub(r"[^A-Za-z0-9_.\-]", lambda match: f"({ord(match[0]):x})", row["id"])
    public_id = f"smi:local/stopewatch/event/{escaped}"
    event = Element("event", publicID=public_id)
    _add(event, "type", _EVENT_TYPES[row["kind"]])
    _add(event, "preferredOriginID", f"{public_id}/origin")
    event.append(_origin(public_id, row, picks, to_geographic))
    if row["mw"] is not None:
        _add(event, "preferredMagnitudeID", f"{public_id}/mw")
    for column, scale in (("mw", "Mw"), ("ml", "ML")):
        if row[column] is not None:
            magnitude = SubElement(event, "magnitude", publicID=f"{public_id}/{column}")
            _add_quantity(magnitude, "mag", row[column])
            _add(magnitude, "type", scale)
            _add(magnitude, "originID", f"{public_id}/origin")
    for number, pick in enumerate(picks):
        event.append(_pick(f"{public_id}/pick/{number}", pick, codes))
    _extend(event, row, ("id", "revision", "kind", "multiplet", "source_type", "flags", *SOURCE_COLUMNS))
    return event


def _origin(event_id: str, row: Row, picks: list[Row], to_geographic: ToGeographic) -> Element:
    origin = Element("origin", publicID=f"{event_id}/origin")
    latitude, longitude, elevation_m = to_geographic((row["x"], row["y"], row["z"]))
    _add_quantity(origin, "time", row["time"])
    _add_quantity(origin, "latitude", latitude)
    _add_quantity(origin, "longitude", longitude)
    _add_quantity(origin, "depth", -elevation_m, None if row["cov_zz"] is None else math.sqrt(row["cov_zz"]))
    quality = SubElement(origin, "quality")
    _add(quality, "usedPhaseCount", row["n_picks"])
    _add(quality, "standardError", row["rms_s"])
    _add(origin, "evaluationMode", "automatic")
    for number, pick in enumerate(picks):
        arrival = SubElement(origin, "arrival", publicID=f"{event_id}/arrival/{number}")
        _add(arrival, "pickID", f"{event_id}/pick/{number}")
        _add(arrival, "phase", pick["phase"])
        _add(arrival, "timeCorrection", pick["correction_s"])
        _add(arrival, "timeResidual", pick["residual_s"])
        _add(arrival, "timeWeight", pick["weight"])
    _extend(origin, row, (*AXES, *COVARIANCE_COLUMNS, "log_bayes_factor", "evidence", "model"))
    return origin


def _pick(public_id: str, row: Row, codes: StreamCodes) -> Element:
    pick = Element("pick", publicID=public_id)
    _add_quantity(pick, "time", row["time"], row["uncertainty_s"])
    sensor_codes = codes.get(row["station"], ("", row["station"], ""))
    network, station, location = (_text(code)[:_LONGEST_CODE] for code in sensor_codes)
    SubElement(pick, "waveformID", networkCode=network, stationCode=station, locationCode=location)
    _add(pick, "phaseHint", row["phase"])
    _add(pick, "polarity", _POLARITIES.get(row["polarity"]))
    _extend(pick, row, ("station", "snr"))
    return pick


def _text(value: Any) -> str:
    return _NOT_IN_XML.sub(" ", str(value))


def _add(parent: Element, tag: str, value: Any) -> None:
    if value is not None:
        SubElement(parent, tag).text = _text(value)


def _add_quantity(parent: Element, tag: str, value: Any, uncertainty: float | None = None) -> None:
    quantity = SubElement(parent, tag)
    _add(quantity, "value", value)
    _add(quantity, "uncertainty", uncertainty)


def _extend(parent: Element, row: Row, columns: Iterable[str]) -> None:
    """The schema allows foreign elements only after all of its own."""
    for name in columns:
        _add(parent, f"sw:{name}", row[name])
