import gzip
import struct
from contextlib import closing
from dataclasses import replace

import numpy as np
import obspy
import pytest

from stopewatch.errors import StopewatchError
from stopewatch.records.decoding import decode
from stopewatch_services.sources.files import FileSource
from stopewatch_services.sources.foreign import convert
from tests.support.records import T0_NS, contents, described, noise
from tests.support.sites import scattered, write_site

pytestmark = pytest.mark.filterwarnings("ignore:CREATING")

SAMPLES = (noise().samples / 7).astype(np.float32)


def trace(**header):
    return obspy.Trace(SAMPLES, {"sampling_rate": 2000.0, "starttime": obspy.UTCDateTime(ns=T0_NS), **header})


def seg2(channels):
    """A minimal SEG-2 file with one float32 trace for each channel number."""

    def strings(*lines):
        text = b"".join(struct.pack("<H", len(line) + 3) + line.encode() + b"\0" for line in lines)
        return text + b"\0" * (4 - len(text) % 4 + 4)

    notes, traces = strings("ACQUISITION_DATE 01/JAN/2026", "ACQUISITION_TIME 00:00:00"), []
    for channel in channels:
        text = strings(f"CHANNEL_NUMBER {channel}", "SAMPLE_INTERVAL 0.0005")
        head = struct.pack("<HHIIB19x", 0x4422, 32 + len(text), SAMPLES.nbytes, len(SAMPLES), 4)
        traces.append(head + text + SAMPLES.astype("<f4").tobytes())
    head = struct.pack("<4H6B18x", 0x3A55, 1, 4 * len(traces), len(traces), 1, 0, 0, 1, 10, 0)
    pointers = 32 + 4 * len(traces) + len(notes) + np.cumsum([0, *map(len, traces[:-1])])
    return head + pointers.astype("<u4").tobytes() + notes + b"".join(traces)


def test_sac_seg2_and_segy_match_a_station_table_and_lose_nothing(tmp_path):
    stations = ["LEVEL12", "LEVEL13", "1", "2", "7", "9"]
    site = write_site(tmp_path, scattered(6), station=stations, network=None)
    for station in stations[:2]:
        trace(station=station, channel="GP1").write(str(tmp_path / station), "SAC")
    obspy.Stream([trace(), trace()]).write(str(tmp_path / "shot.sgy"), "SEGY", data_encoding=5)
    (tmp_path / "shot.dat.gz").write_bytes(gzip.compress(seg2([7, 9])))
    with closing(FileSource(site, [tmp_path])) as source:
        expected = [replace(noise(station, "GP1", network=""), samples=SAMPLES) for station in stations]
        assert contents(source.messages()) == described(expected)


def test_a_pickled_stream_is_not_read(tmp_path):
    obspy.Stream([trace()]).write(str(tmp_path / "stream"), "PICKLE")
    with pytest.raises(StopewatchError, match="not a waveform file"):
        convert(tmp_path / "stream")


def test_a_damaged_file_is_refused_with_its_format(tmp_path):
    (tmp_path / "whole").write_bytes(seg2([1]))
    (tmp_path / "torn").write_bytes(seg2([1])[:100])
    assert len(decode(convert(tmp_path / "whole"))) == 1
    with pytest.raises(StopewatchError, match="damaged SEG2 file"):
        convert(tmp_path / "torn")
