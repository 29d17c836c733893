"""Reads the seismic channels of a StationXML file."""

import io
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import obspy

from stopewatch.errors import StopewatchError
from stopewatch.site.assembly import Entry
from stopewatch.site.lookup import blank_location
from stopewatch.site.projection import Projection
from stopewatch.site.sensors import Channel, Quantity, Sensor, describe_channel, split_code
from stopewatch.tables.text import read_bytes

_LENGTHS = {"M": 1.0, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6, "NM": 1e-9}
_PRESSURES = {"PA": 1.0, "PASCAL": 1.0, "PASCALS": 1.0, "UPA": 1e-6, "HPA": 1e2, "KPA": 1e3, "MBAR": 1e2, "BAR": 1e5}
_UNITS: dict[str, tuple[Quantity, float]] = {  # the quantity, and the unit's size in SI
    **{f"{name}/S": ("velocity", size) for name, size in _LENGTHS.items()},
    **{f"{name}/S{two}": ("acceleration", size) for name, size in _LENGTHS.items() for two in ("**2", "^2", "2", "/S")},
    **{name: ("pressure", size) for name, size in _PRESSURES.items()},
    "G": ("acceleration", 9.80665),
}
_SEISMIC_INSTRUMENTS = ("H", "L", "N", "P", "G", "D")  # SEED's letters; the rest report weather or state of health
_MASS_POSITION = "M"  # in m/s², but no ground motion
_LATEST_NS = 2**63 - 1  # files say "still running" with years such as 2599


def read_entries(path: Path, projection: Projection) -> list[Entry]:
    """An entry for each epoch of each seismic channel, and for each station that lists no channels."""
    entries = []
    for network in _read_inventory(path):
        for station in network:
            for node in [channel for channel in station if _is_seismic(channel)] if station.channels else [station]:
                listed = node is not station
                location = blank_location(node.location_code) if listed else ""
                where = ".".join([network.code, station.code, *([location, node.code] if listed else [])])
                elevation_m = _sensor_elevation(station, node) if listed else float(station.elevation)
                position = projection.to_grid(float(node.latitude), float(node.longitude), elevation_m)
                if not all(map(math.isfinite, position)):
                    raise StopewatchError(f"{path}, {where}: it has no place in the mine grid. Check [transform].")
                start, end = _ns(node.start_date or station.start_date), _ns(node.end_date or station.end_date)
                if start is not None and end is not None and end < start:
                    raise StopewatchError(f"{path}, {where}: endDate is before startDate. Correct one of them.")
                sensor = Sensor(station.code, network.code, station.code, location, position, start, end, not listed)
                if listed:
                    sensor = replace(sensor, channels=(_channel(node, projection),))
                entries.append(Entry(f"{where} from {node.start_date or 'the start'}", sensor))
    return entries


def central_place(path: Path) -> tuple[float, float]:
    """Latitude and longitude of a station in the middle of the network."""
    places = [(float(each.latitude), float(each.longitude)) for network in _read_inventory(path) for each in network]
    if not places:
        raise StopewatchError(f"{path}: it lists no stations. Export it at the level of channels or responses.")
    return min(places, key=lambda place: sum(math.dist(place, other) for other in places))


def _read_inventory(path: Path) -> Any:
    data = read_bytes(path)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            inventory = obspy.read_inventory(io.BytesIO(data), format="STATIONXML")
    except Exception as error:  # ObsPy raises whatever its parser stumbles on
        raise StopewatchError(f"{path}: this is not readable StationXML ({error}). Export it again.") from None
    for warning in caught:
        if "complete set of coordinates" in str(warning.message):  # ObsPy leaves such a channel out
            cause = str(warning.message).split(" does not have")[0]
            raise StopewatchError(f"{path}: {cause} lacks Latitude, Longitude, Elevation or Depth. Add all four.")
    return inventory


def _ns(time: Any) -> int | None:
    return time.ns if time is not None and abs(time.ns) < _LATEST_NS else None


def _unit(channel: Any) -> tuple[Quantity, float] | None:
    stated = channel.response and channel.response.instrument_sensitivity
    return _UNITS.get((stated.input_units or "").upper().replace(" ", "").replace("SEC", "S")) if stated else None


def _is_seismic(channel: Any) -> bool:
    parts = split_code(channel.code)
    if len(parts) != 3 or parts[1] in _SEISMIC_INSTRUMENTS:
        return True
    return parts[1] != _MASS_POSITION and _unit(channel) is not None


def _sensor_elevation(station: Any, channel: Any) -> float:
    """The standard gives a channel the sensor's own elevation, but many files repeat that of the ground above it."""
    elevation, depth, ground = float(channel.elevation), float(channel.depth), float(station.elevation)
    return elevation - depth if abs(elevation - ground) < abs(elevation + depth - ground) else elevation


def _channel(channel: Any, projection: Projection) -> Channel:
    north_deg = projection.north_deg(float(channel.latitude), float(channel.longitude))
    azimuth = {"N": 0.0, "E": 90.0}.get(split_code(channel.code)[-1]) if channel.azimuth is None else channel.azimuth
    quantity = sensitivity = natural_hz = damping = None
    if unit := _unit(channel):
        stated = channel.response.instrument_sensitivity
        quantity = unit[0]
        if stated.value and math.isfinite(stated.value):
            sensitivity = stated.value / unit[1]
        if quantity == "velocity" and (pendulum := _pendulum(channel.response)):
            natural_hz, damping = pendulum
            if sensitivity and stated.frequency:  # it is stated at one frequency, and wanted on the plateau
                ratio = natural_hz / stated.frequency
                sensitivity *= math.hypot(1 - ratio**2, 2 * damping * ratio)
    grid_azimuth = None if azimuth is None else float(azimuth) + north_deg
    dip = None if channel.dip is None else float(channel.dip)
    return describe_channel(channel.code, grid_azimuth, dip, sensitivity, quantity, natural_hz, damping)


def _pendulum(response: Any) -> tuple[float, float] | None:
    """Natural frequency and damping of s² / (s² + 2hω₀s + ω₀²), from the sensor stage's two lowest poles."""
    for stage in response.response_stages:
        kind = getattr(stage, "pz_transfer_function_type", "")
        if kind.startswith("LAPLACE") and len(stage.poles) >= 2 and sum(zero == 0 for zero in stage.zeros) >= 2:
            first, second = sorted(map(complex, stage.poles), key=abs)[:2]
            product, total = first * second, first + second
            if product.real > 0 and total.real < 0 and abs(total.imag) < 1e-3 * abs(total):
                natural = math.sqrt(product.real)
                return natural / (1 if "HERTZ" in kind else 2 * math.pi), -total.real / (2 * natural)
    return None
