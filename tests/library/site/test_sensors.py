"""Sensor lists, and finding the sensor of a record or a pick."""

import numpy as np
import pytest

from stopewatch.errors import StopewatchError
from stopewatch.tables.dates import parse_times
from tests.support.sites import scattered, write_site


def at(text):
    return parse_times([text])[0]


def listing(folder, positions=None, **columns):
    """Three plain sensors come after the rows that are given."""
    count = len(columns["station"])
    columns = {name: [*cells, *("XYZ" if name == "station" else [None] * 3)] for name, cells in columns.items()}
    positions = scattered(count, seed=1) if positions is None else positions
    return write_site(folder, np.vstack([positions, scattered(3)]), **columns)


def test_codes_imply_direction_and_quantity(tmp_path):
    sensor = write_site(tmp_path, sensitivity=28.8, natural_hz=14, damping=0.7).sensors[0]
    directions = [sensor.channel(code).direction for code in ("GPE", "n", "G_P_Z", "GP1", "X", "")]
    assert directions == [(1, 0, 0), (0, 1, 0), (0, 0, 1), None, None, None]
    assert [sensor.channel(code).quantity for code in ("GPN", "HNZ", "HDH")] == ["velocity", "acceleration", "pressure"]
    channel = sensor.channel("GP1")
    assert (channel.sensitivity, channel.natural_hz, channel.damping) == (28.8, 14, 0.7)


def test_stated_quantity_and_reversed_polarity(tmp_path):
    site = listing(tmp_path, station="AB", quantity=["Hydrophone", "velocity"], sensitivity=[1, -2])
    hydrophone, geophone = (sensor.channel("HNZ") for sensor in site.sensors[:2])
    assert (hydrophone.quantity, hydrophone.direction) == ("pressure", None)
    assert (geophone.quantity, geophone.direction, geophone.sensitivity) == ("velocity", (0, 0, -1), 2)


def test_a_row_a_channel(tmp_path):
    site = listing(
        tmp_path,
        [[0, 0, -900]] * 3,
        station="AAA",
        channel=["GP1", "2", "GPZ"],
        azimuth=[90, None, None],
        dip=[30, None, 90],
        sensitivity=[1, 2, 3],
    )
    sensor = site.sensors[0]
    assert len(site.sensors) == 4
    assert sensor.channel("G_P_1").direction == pytest.approx((0.75**0.5, 0, -0.5))
    assert (sensor.channel("GP2").direction, sensor.channel("GP2").sensitivity) == (None, 2)
    assert sensor.channel("Z").direction == (0, 0, -1)
    assert sensor.channel("GNZ").sensitivity is None


def test_placeholder_angles_are_unknown(tmp_path):
    site = listing(tmp_path, [[0, 0, -900]] * 3, station="AAA", channel="123", azimuth=[0] * 3, dip=[0] * 3)
    assert [channel.direction for channel in site.sensors[0].channels] == [None] * 3


@pytest.mark.parametrize("last_day", ["2024-02-29", "2024-03-01"])
def test_a_moved_sensor(tmp_path, last_day):
    site = listing(tmp_path, station="AA", start=["2024-01-01", "2024-03-01"], end=[last_day, "2024-04-30"])
    times = ["2023-12-31 23:59:59", "2024-02-29 23:59:59", "2024-03-01", "2024-04-30 23:59:59.999", "2024-05-01"]
    assert [site.sensor_for("XM", "A", "", "GPZ", at(time)) for time in times] == [None, 0, 1, 1, None]
    assert [site.sensor_named("A", at(time)) for time in times] == [None, 0, 1, 1, None]
    assert site.shard_of(0) == site.shard_of(1)


def test_a_channel_that_changes_starts_a_new_period(tmp_path):
    dates = {"start": [None, None, "2024-03-01"], "end": [None, "2024-02-29", "9999-12-31"]}
    site = listing(tmp_path, [[0, 0, -900]] * 3, station="AAA", channel="EZZ", sensitivity=[1, 2, 3], **dates)
    sensors = [site.sensors[site.sensor_named("A", at(day))] for day in ("2024-02-01", "2024-04-01")]
    assert [[channel.sensitivity for channel in sensor.channels] for sensor in sensors] == [[1, 2], [1, 3]]


def test_networks_and_locations(tmp_path):
    site = listing(
        tmp_path, station="AABBC", network=["XM", "XN", "XM", "XM", None], location=["--", "--", None, "10", None]
    )
    assert [sensor.name for sensor in site.sensors[:5]] == ["XM.A", "XN.A", "XM.B.", "XM.B.10", "C"]
    assert [site.sensor_for("XM", "B", code, "Z", 0) for code in ("", "  ", "--", "10", "20")] == [2, 2, 2, 3, None]
    assert [site.sensor_for(code, "A", "", "Z", 0) for code in ("XM", "xn", "ZZ", "")] == [0, 1, None, None]
    assert site.sensor_for("ZZ", "c", "77", "Z", 0) == 4
    names = ("A", "XN.A", "xm.b.10", "FDSN:XM_B_10_G_P_Z", "XM.C", "D")
    assert [site.sensor_named(name, 0) for name in names] == [None, 1, 3, 3, 4, None]


def test_channels_of_one_station_at_different_places(tmp_path):
    site = listing(tmp_path, station="AA", channel=["GP1", "GP2"])
    assert [site.sensor_for("XM", "A", "", code, 0) for code in ("GP1", "GP2", "GP3")] == [0, 1, None]
    assert site.sensor_named(site.sensors[1].name, 0) == 1


def test_truncated_codes_match_only_if_unambiguous(tmp_path):
    site = listing(tmp_path, station=["SHAFT1", "SHAFT2", "DECLINE", "NORTH", "NORTH2", "ab", "AB"])
    codes = ("SHAFT", "SHAFT2", "DECLI", "DECL", "NORTH", "ab", "AB", "Ab")
    assert [site.sensor_for("XM", code, "", "Z", 0) for code in codes] == [None, 1, 2, None, 3, 5, 6, None]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"station": "AA"}, "line 3: station 'A' is also on line 2"),
        ({"station": "A", "start": ["2024-02-01"], "end": ["2024-01-01"]}, "not after start"),
        ({"station": ["\x1b[32mA"]}, "control code"),
        ({"station": "A", "damping": [70]}, "percentage"),
        ({"station": "A", "sensitivity": [0]}, "column sensitivity"),
        ({"station": "A", "quantity": ["strain"]}, "velocity, acceleration or pressure"),
        ({"station": "A", "dip": [45]}, "column channel"),
    ],
)
def test_faulty_lists_are_refused(tmp_path, columns, message):
    with pytest.raises(StopewatchError, match=message):
        listing(tmp_path, **columns)
