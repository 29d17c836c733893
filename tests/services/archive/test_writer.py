"""The archive, against ObsPy's SDS client."""

import numpy as np
import pytest
from obspy import UTCDateTime
from obspy.clients.filesystem.sds import Client

from stopewatch.records.segment import ChannelId
from stopewatch_services.archive.layout import day_files, day_path
from stopewatch_services.archive.writer import Archive
from tests.support.crashes import records_in
from tests.support.records import T0_NS, noise, patched, records


def test_obspy_reads_across_midnight_and_the_new_year(tmp_path):
    segments = [noise(channel=code, at_s=-2, seconds=4, seed=seed) for seed, code in enumerate(["GPE", "GPZ"])]
    east, up = map(records, segments)
    archive = Archive(tmp_path)
    archive.append(east[:5] + up[:30], 1)
    archive.append(up[30:] + east[5:], 2)
    assert sorted(path.name for _, path in day_files(archive.root))[:2] == [
        "XM.S001..GPE.D.2025.365",
        "XM.S001..GPE.D.2026.001",
    ]
    midnight = UTCDateTime(ns=T0_NS)
    for segment in segments:
        (trace,) = Client(str(archive.root)).get_waveforms(
            "XM", "S001", "", segment.channel, midnight - 3, midnight + 3
        )
        assert trace.stats.starttime == midnight - 2
        assert np.array_equal(trace.data, segment.samples)


@pytest.mark.parametrize("restart", [False, True])
def test_late_records_are_kept_and_repeats_are_not(tmp_path, restart):
    each, stepped_back = records(noise(seconds=2)), records(noise(seed=5))[:1]
    archive = Archive(tmp_path)
    archive.append([*each[:3], each[2], b"rubbish", *each[4:9]], 1)
    archive = Archive(tmp_path) if restart else archive
    archive.append([each[3], patched(each[7], 0, b"000099"), *each[8:], *stepped_back], 2)
    assert records_in(archive.root) == sorted(each + stepped_back)


@pytest.mark.parametrize(("saved", "kept"), [(1, 4), (3, 9)])
def test_recovery_takes_back_what_no_checkpoint_covers(tmp_path, saved, kept):
    each, archive = records(noise(seconds=2)), Archive(tmp_path)
    archive.append(each[:4], 1)
    archive.confirm()
    archive.append(each[4:6], 2)  # whose checkpoint failed
    archive.append(each[6:9], 3)
    if saved == 1:
        archive.append([*records(noise("S002"))], 3)
        for _, path in day_files(archive.root):
            path.write_bytes(path.read_bytes()[:-100])
    Archive(tmp_path).recover(saved)
    assert records_in(archive.root) == sorted(each[:kept])


def test_hostile_codes_stay_inside_and_apart(tmp_path):
    codes = ["..", ".", "", "/", "../..", "a/b", "a%2Fb", "a\\b", "\0x", "*", "é" * 120, "é" * 121]
    paths = {tmp_path / day_path(ChannelId(code, code, code, code), 0) for code in codes}
    for path in paths:
        path.parent.mkdir(parents=True)
        path.touch()
    assert len(paths) == len(codes)
    assert {path for _, path in day_files(tmp_path)} == {path.resolve() for path in paths}
    assert not list(tmp_path.rglob(".*"))


def test_one_unwritable_channel_costs_only_itself(tmp_path):
    good, bad, archive = records(noise("S001")), records(noise("S002")), Archive(tmp_path)
    (archive.root / "2026" / "XM").mkdir(parents=True)
    (archive.root / "2026" / "XM" / "S002").touch()
    archive.append(bad + good, 1)
    assert (records_in(archive.root), archive.drops.total()) == (sorted(good), len(bad))
