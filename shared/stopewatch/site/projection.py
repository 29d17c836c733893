"""Between WGS 84 latitude, longitude and elevation and the mine grid."""

import math

import pyproj

from stopewatch.messages.seismic import Point
from stopewatch.settings.site import Transform

_NORTH_STEP_DEG = 1e-5  # about a metre


class Projection:
    """grid = offset + rotation × (map position − map position of the origin)."""

    def __init__(self, transform: Transform) -> None:
        """Raises ValueError for a CRS that is unknown or no map projection."""
        local = {"proj": "tmerc", "lat_0": transform.latitude, "lon_0": transform.longitude, "datum": "WGS84"}
        try:
            crs = pyproj.CRS.from_user_input(transform.crs or local)
            self._map = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise ValueError(f"{transform.crs!r} is no known CRS: give one such as 'EPSG:32750'") from None
        if not crs.is_projected:
            raise ValueError(f"{transform.crs!r} is no map projection: give the CRS of the mine grid, such as UTM")
        # Some grids are in feet, and southern Africa's count westwards and southwards.
        self._metres = crs.axis_info[0].unit_conversion_factor
        directions = [axis.direction for axis in crs.axis_info[:2]]
        self._swapped = directions == ["south", "west"]
        if set(directions) == {"west", "south"}:
            self._metres = -self._metres
        angle = math.radians(transform.rotation_deg)
        self._turn = complex(math.cos(angle), math.sin(angle))
        self._offset = complex(*transform.offset[:2])
        self._height = transform.offset[2]
        self._origin = 0j
        if transform.latitude is not None and transform.longitude is not None:
            self._origin = self._on_map(transform.latitude, transform.longitude)

    def to_grid(self, latitude: float, longitude: float, elevation_m: float) -> Point:
        """A place in metres of mine grid."""
        place = (self._on_map(latitude, longitude) - self._origin) * self._turn + self._offset
        return (place.real, place.imag, elevation_m + self._height)

    def to_geographic(self, point: Point) -> tuple[float, float, float]:
        """Latitude, longitude and elevation in metres of a point of the mine grid."""
        place = ((complex(point[0], point[1]) - self._offset) / self._turn + self._origin) / self._metres
        first, second = (place.imag, place.real) if self._swapped else (place.real, place.imag)
        longitude, latitude = self._map.transform(first, second, direction="INVERSE")
        return (latitude, longitude, point[2] - self._height)

    def north_deg(self, latitude: float, longitude: float) -> float:
        """The grid azimuth of true north at a place: add it to a true azimuth."""
        south, north = max(latitude - _NORTH_STEP_DEG, -90), min(latitude + _NORTH_STEP_DEG, 90)
        step = (self._on_map(north, longitude) - self._on_map(south, longitude)) * self._turn
        return math.degrees(math.atan2(step.real, step.imag))

    def _on_map(self, latitude: float, longitude: float) -> complex:
        first, second = self._map.transform(longitude, latitude)
        return (complex(second, first) if self._swapped else complex(first, second)) * self._metres
