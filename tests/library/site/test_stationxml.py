"""StationXML, and the transform to the mine grid."""

import pyproj
import pytest

from stopewatch.errors import StopewatchError
from stopewatch.settings.site import Transform
from stopewatch.site.projection import Projection
from stopewatch.site.stations import read_sensors
from tests.support.inventories import LATITUDE, LONGITUDE, write_inventory

TURNED = Transform(latitude=LATITUDE, longitude=LONGITUDE, rotation_deg=30, offset=(1000, 2000, 5000))


def test_channels_depths_epochs_and_responses(tmp_path):
    a, early, late, c, d = read_sensors(write_inventory(tmp_path / "mine.xml"), Projection(TURNED))
    assert a.position == pytest.approx((1000, 2000, 5100))
    assert [sensor.position[2] for sensor in (early, late, c, d)] == [5150, 4900, 5400, 5400]
    assert (early.end_ns, late.end_ns) == (late.start_ns, None)
    (channel,) = a.channels
    assert channel.direction == pytest.approx((0, 1, 0), abs=1e-5)
    assert (channel.natural_hz, channel.damping, channel.sensitivity) == pytest.approx((14, 0.6, 1e8), rel=1e-4)
    assert early.channels[0].damping == pytest.approx(1.5)
    assert (c.channels[0].quantity, c.channels[0].natural_hz) == ("acceleration", None)
    assert c.channels[0].sensitivity == pytest.approx(100, rel=1e-4)


def test_faulty_stationxml_is_refused(tmp_path):
    path = write_inventory(tmp_path / "mine.xml")
    with pytest.raises(StopewatchError, match=r"Add a \[transform\]"):
        read_sensors(path)
    text = path.read_text()
    for damaged, message in [(text[:900], "not readable StationXML"), (text.replace("Depth", "Deep"), "lacks")]:
        path.write_text(damaged)
        with pytest.raises(StopewatchError, match=message):
            read_sensors(path, Projection(TURNED))


def test_the_grid_s_y_axis_follows_the_rotation():
    longitude, latitude, _ = pyproj.Geod(ellps="WGS84").fwd(LONGITUDE, LATITUDE, 30, 1500)
    assert Projection(TURNED).to_grid(latitude, longitude, -10) == pytest.approx((1000, 3500, 4990), abs=0.01)


def test_utm_has_its_false_easting_on_the_central_meridian():
    assert Projection(Transform(crs="EPSG:32751")).to_grid(0, 123, 7) == pytest.approx((500_000, 10_000_000, 7))


@pytest.mark.parametrize(
    ("crs", "latitude", "longitude"),
    [("EPSG:32751", -30.75, 121.5), ("EPSG:2232", 39, -105.5), ("EPSG:2051", -26.4, 27.4), ("EPSG:3006", 67.8, 20.2)],
    ids=["UTM", "feet", "westing and southing", "northing first"],
)
def test_any_crs_gives_metres_east_and_north_and_back(crs, latitude, longitude):
    projection = Projection(Transform(crs=crs))
    x, y, _ = projection.to_grid(latitude, longitude, 0)
    east, north, _ = pyproj.Geod(ellps="WGS84").fwd(
        longitude, latitude, -projection.north_deg(latitude, longitude), 100
    )
    assert abs(projection.north_deg(latitude, longitude)) < 6
    assert projection.to_grid(north, east, 0) == pytest.approx((x, y + 100, 0), abs=0.1, rel=0)
    assert projection.to_grid(latitude, longitude + 0.001, 0)[0] > x
    assert projection.to_geographic((x, y, 5)) == pytest.approx((latitude, longitude, 5), abs=1e-7)
