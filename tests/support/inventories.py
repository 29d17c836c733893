"""Writes a small StationXML file with ObsPy."""

import numpy as np
from obspy import UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from obspy.core.inventory.response import InstrumentSensitivity, PolesZerosResponseStage

LATITUDE, LONGITUDE = -30.75, 121.5


def geophone(natural_hz=14.0, damping=0.6, plateau=1e8, stated_at_hz=20.0):
    poles = np.roots([1, 2 * damping, 1]) * 2 * np.pi * natural_hz
    s = 2j * np.pi * stated_at_hz
    gain = abs(s**2 / np.prod(s - poles))
    stated = (plateau * gain, stated_at_hz, "M/S", "COUNTS")
    stage = PolesZerosResponseStage(1, *stated, "LAPLACE (RADIANS/SECOND)", stated_at_hz, [0j, 0j], list(poles + 0j))
    return Response(instrument_sensitivity=InstrumentSensitivity(*stated), response_stages=[stage])


def write_inventory(path):
    """Stations under ground at 400 m: two boreholes stated in different ways, an accelerometer, and a bare one."""

    def station(code, north, east, *channels):
        place = (LATITUDE + north, LONGITUDE + east)
        listed = [Channel(name, "", *place, elevation, depth, **more) for name, elevation, depth, more in channels]
        return Station(code, *place, 400, channels=listed)

    accelerometer = geophone(plateau=1.0, stated_at_hz=1e5)
    accelerometer.instrument_sensitivity.input_units = "cm/s**2"
    change = UTCDateTime(2024, 1, 1)
    stations = [
        station("A", 0, 0, ("GP1", 100, 300, {"azimuth": 30, "dip": 0, "response": geophone()}), ("LKS", 400, 0, {})),
        station(
            "B",
            0.005,
            0,
            ("GPZ", 400, 250, {"end_date": change, "response": geophone(damping=1.5)}),
            ("GPZ", 400, 500, {"start_date": change, "end_date": UTCDateTime(2599, 12, 31)}),
        ),
        station("C", 0, 0.005, ("GPZ", 400, 0, {"response": accelerometer})),
        station("D", 0.005, 0.005),
    ]
    Inventory([Network("XM", stations)]).write(str(path), format="STATIONXML")
    return path
