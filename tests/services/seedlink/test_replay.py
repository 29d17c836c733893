"""The replay server against two clients that share no code with it."""

import socket
import subprocess
import sys
import time
from itertools import islice

import numpy as np
import pytest
from seedlink_client import Protocol, SeedLink

from stopewatch.errors import StopewatchError
from stopewatch.records.decoding import decode
from stopewatch.records.headers import scan
from stopewatch.times import NS
from stopewatch_services.seedlink.server import HOST, ReplayServer
from tests.support.records import T0_NS, described, noise, records

SEGMENTS = [noise("S001", "GPZ"), noise("S001", "GPN", seed=1), noise("S002", seed=2), noise("S003", seed=3)]
FORMS = [(512, 2), (256, 2), (4096, 2), (1024, 3)]
RECORDS = [record for segment, form in zip(SEGMENTS, FORMS, strict=True) for record in records(segment, *form)]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    path = tmp_path_factory.mktemp("replay") / "all.mseed"
    path.write_bytes(b"".join(RECORDS))
    return [path]


@pytest.fixture(scope="module")
def server(files):
    with ReplayServer(files, speed=1000, first_number=0xFFFFFF - 5) as server:
        server.wait_until_played()
        yield server


def fetch(server, protocol, station="*_*", **details):
    with SeedLink(HOST, server.port, timeout=10, protocol=protocol, dialup=True) as client:
        client.add_stream(station, **details)
        return list(client.collect(reconnect=False))


def test_version_4_gives_every_record_as_it_is(server):
    assert sorted(each.payload for each in fetch(server, Protocol.V4, all_data=True)) == sorted(RECORDS)


def test_version_3_gives_the_same_samples_in_512_bytes_and_resumes_across_the_wrap(server):
    packets = fetch(server, Protocol.V3, seqnum=-1)
    assert {len(each.payload) for each in packets} == {512}
    assert described(decode(b"".join(each.payload for each in packets))) == described(SEGMENTS)
    assert packets[6].seqnum == 0
    for last in (2, 8):
        assert fetch(server, Protocol.V3, seqnum=packets[last].seqnum) == packets[last + 1 :]


@pytest.mark.parametrize(("protocol", "selector"), [(Protocol.V3, "GPN"), (Protocol.V4, "*_G_P_N")])
def test_streams_are_selected_and_listed(server, protocol, selector):
    packets = fetch(server, protocol, "XM_S001", selectors=selector, seqnum=-1)
    assert described(decode(b"".join(each.payload for each in packets))) == described(SEGMENTS[1:2])
    with SeedLink(HOST, server.port, timeout=10, protocol=protocol) as client:
        info = client.info_dict("STREAMS")
    stations = info["station"] if protocol is Protocol.V4 else info["seedlink"]["station"]
    assert [len(station["stream"]) for station in stations] == [2, 1, 1]


def test_obspy_reads_a_time_window_and_the_stations(server):
    from obspy import UTCDateTime
    from obspy.clients.seedlink.basic_client import Client

    client, start = Client(HOST, server.port, timeout=10), UTCDateTime(ns=T0_NS)
    (trace,) = client.get_waveforms("XM", "S002", "", "GPZ", start, start + 2).merge()
    assert trace.stats.starttime == start and np.array_equal(trace.data, SEGMENTS[2].samples)
    assert client.get_info(level="station") == [("XM", "S001"), ("XM", "S002"), ("XM", "S003")]


def test_restamped_records_come_no_sooner_than_their_last_sample(files):
    with ReplayServer(files, restamp=True) as server, SeedLink(HOST, server.port, timeout=10) as client:
        client.add_stream("*_*", all_data=True)
        arrivals = [(time.time_ns(), each.payload) for each in islice(client.collect(reconnect=False), len(RECORDS))]
    assert all(scan(record).rows["end_ns"][0] <= wall_ns + NS // 100 for wall_ns, record in arrivals)
    found = described(decode(b"".join(record for _, record in arrivals)))
    assert found == [(name, server.player.began_ns, *rest) for name, _, *rest in described(SEGMENTS)]


def test_a_client_that_does_not_read_holds_no_other_and_the_buffer_is_bounded(tmp_path):
    some = records(noise(seconds=1000))
    (tmp_path / "long.mseed").write_bytes(b"".join(some))
    with (
        ReplayServer([tmp_path], speed=1e6, buffer_bytes=100_000) as server,
        socket.create_connection((HOST, server.port)) as stalled,
    ):
        stalled.sendall(b"NONSENSE\r\nDATA zz\r\nDATA 0\r\n")
        server.wait_until_played()
        kept = [each.payload for each in fetch(server, Protocol.V4, all_data=True)]
        assert stalled.recv(14, socket.MSG_WAITALL) == b"ERROR\r\n" * 2
    assert 150 < len(kept) < 200 and kept == some[-len(kept) :]


def test_a_busy_port_and_a_folder_without_data_are_refused(server, files, tmp_path):
    with pytest.raises(StopewatchError, match=f"Port {server.port} cannot be used"):
        ReplayServer(files, server.port)
    with pytest.raises(StopewatchError, match="No waveforms"):
        ReplayServer([tmp_path])


def test_the_command_prints_its_address_stays_up_and_stops_cleanly(files):
    command = [sys.executable, "-m", "stopewatch_services.cli", "replay", *files, "--port", "0", "--speed", "100"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            port = int(process.stdout.readline().rpartition(":")[2])
            assert any("All records" in line for line in process.stderr)
            assert "Stopewatch" in SeedLink(HOST, port, timeout=10).ping()[0]
        finally:
            process.terminate()
    assert process.returncode == 0
