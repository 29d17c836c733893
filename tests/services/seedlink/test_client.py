"""The live source against scripted servers and against the replay server."""

import socket

import pytest

from stopewatch.errors import StopewatchError
from stopewatch.messages.codec import pack_state, unpack_state
from stopewatch.messages.stream import Tick, Waveforms
from stopewatch.records.headers import scan
from stopewatch.times import NS
from stopewatch_services.processors.alerter import Alerter
from stopewatch_services.seedlink import feed, inbox
from stopewatch_services.seedlink.packets import Unframer, frame_info_v3
from stopewatch_services.seedlink.server import ReplayServer
from stopewatch_services.sources import live
from stopewatch_services.sources.opening import open_source
from tests.support.links import Drain, ScriptedServer, packet
from tests.support.records import T0_NS, noise, patched, records, split
from tests.support.sites import scattered, write_site

RECORDS = records(noise(seconds=3))


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path, scattered(4), extra="[live]\ntimeout_s = 0.5\nbacklog_s = 30")


def numbered(some, first=1):
    return b"".join(packet(number, record) for number, record in enumerate(some, first))


def served(folder, some, **options):
    folder.mkdir(exist_ok=True)
    (folder / "all.mseed").write_bytes(b"".join(some))
    server = ReplayServer([folder], speed=1e6, **options)
    server.wait_until_played()
    return server


def resumed(site, url, position):
    source = open_source(site, [url])
    source.seek(unpack_state(pack_state(position)))
    return Drain(source)


@pytest.mark.parametrize("piece", [1, 7, 520, 5000])
def test_records_of_any_length_survive_any_split_among_other_packets(piece):
    some = [record for size in (256, 512, 4096) for record in records(noise(), size)] + records(noise(), version=3)
    stream = numbered(some[:3]) + frame_info_v3(b"x" * 600) + numbered(some[3:], 4) + b"END"
    unframer = Unframer(3)
    found = [each for at in range(0, len(stream), piece) for each in unframer.feed(stream[at : at + piece])]
    assert found == [(b"XM_S001", number, record) for number, record in enumerate(some, 1)]
    assert (unframer.replies, unframer.ended) == ([b"x" * 600], "END")


@pytest.mark.parametrize("damage", [b"\xff" * 512, patched(RECORDS[2], 54, b"\x0c"), patched(RECORDS[2], 54, b"\x08")])
def test_a_corrupt_record_costs_only_itself(site, damage):
    some = [*RECORDS[:2], damage, *RECORDS[3:]]
    with ScriptedServer([numbered(some)]) as server, Drain(open_source(site, [server.url])) as drain:
        drain.until(lambda: RECORDS[-1] in drain.data)
    assert [record for record in split(drain.data) if record in RECORDS] == RECORDS[:2] + RECORDS[3:]


@pytest.mark.parametrize(
    ("ending", "reason"), [(b"", "silent for 0.5 s"), ("close", "closed"), (b"END", "END"), (b"ERROR\r\n", "ERROR")]
)
def test_a_lost_server_is_reported_and_resumed_across_the_wrap(site, ending, reason):
    first = 0xFFFFFF - 7
    scripts = [numbered(RECORDS[:10], first), ending], [numbered(RECORDS[9:], first + 9)]
    with ScriptedServer(*scripts, piece_bytes=333) as server, Drain(open_source(site, [server.url])) as drain:
        drain.until_bytes(512 * len(RECORDS))
    assert split(drain.data) == RECORDS
    assert reason in drain.losses[0]
    assert "DATA 000001" in server.commands[1]


def test_an_unanswered_hello_is_reported_and_tried_again(site):
    with ScriptedServer(None, [numbered(RECORDS)]) as server, Drain(open_source(site, [server.url])) as drain:
        drain.until_bytes(512 * len(RECORDS))
    assert "did not answer HELLO within 0.5 s" in drain.losses[0]


def test_a_server_that_is_down_at_the_start_is_waited_for(site, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as placeholder:
        port = placeholder.getsockname()[1]
    with Drain(open_source(site, [f"seedlink://127.0.0.1:{port}"])) as drain:
        drain.until(lambda: drain.losses)
        with served(tmp_path / "data", RECORDS, port=port):
            assert split(drain.until_bytes(512 * len(RECORDS)).data) == RECORDS


def test_the_alert_of_a_server_that_is_no_longer_named_is_cleared(site):
    alerter = Alerter(site)
    with ScriptedServer(None, None) as old, Drain(open_source(site, [old.url])) as before:
        before.until(lambda: before.losses and isinstance(before.messages[-1], Tick))
    with ScriptedServer([numbered(RECORDS)]) as new, resumed(site, new.url, before.source.position()) as after:
        after.until_bytes(512).until(lambda: isinstance(after.messages[-1], Tick))
    alerts = [alert for message in before.messages + after.messages for alert in alerter.handle(message)]
    raised, cleared = [alert for alert in alerts if f"{old.url.removeprefix('seedlink://')}:" in alert.message]
    assert (cleared.id, cleared.state) == (raised.id, "cleared")


def test_a_quiet_server_that_answers_is_not_lost(site, tmp_path):
    with served(tmp_path / "data", RECORDS) as server, Drain(open_source(site, [server.url])) as drain:
        drain.until(lambda: len(drain.messages) > 16)
    assert not drain.losses


def test_only_unknown_stations_give_both_sets_of_names(site, tmp_path):
    with served(tmp_path / "data", records(noise("ELSE"))) as server, Drain(open_source(site, [server.url])) as drain:
        drain.until(lambda: drain.losses)
    assert "The server has XM.ELSE. The site has XM.S001, XM.S002" in drain.losses[0]
    with ScriptedServer(stations=[]) as server, Drain(open_source(site, [server.url])) as drain:
        assert "The site has XM.S001" in drain.until(lambda: drain.losses).losses[0]


def test_a_first_run_takes_the_stated_age_of_the_sites_stations(site, tmp_path):
    some = records(noise(seconds=100, rate_hz=200)) + records(noise("ELSE", seconds=100, rate_hz=200))
    with served(tmp_path / "data", some) as server, Drain(open_source(site, [server.url])) as drain:
        index = scan(drain.until(lambda: some[len(some) // 2 - 1] in drain.data).data)
    assert [name.station for name in index.channels] == ["S001"]
    assert index.rows["start_ns"][0] <= T0_NS + 70 * NS < index.rows["end_ns"][0]


@pytest.mark.parametrize(("first_number", "dropped"), [(1000, 0), (1, 0), (995, 0), (5000, 0), (1015, 15)], ids=str)
def test_resuming_skips_nothing_whatever_became_of_the_numbers(site, tmp_path, first_number, dropped):
    with served(tmp_path / "a", RECORDS[:10], first_number=1000) as server:
        with Drain(open_source(site, [server.url])) as drain:
            drain.until_bytes(5120)
        port, position = server.port, drain.source.position()
    with (
        served(tmp_path / "b", RECORDS[dropped:], port=port, first_number=first_number) as server,
        resumed(site, server.url, position) as drain,
    ):
        found, wanted = split(drain.until(lambda: RECORDS[-1] in drain.data).data), RECORDS[max(dropped, 10) :]
    assert found[-len(wanted) :] == wanted
    assert first_number != 1000 or found == wanted


def test_the_position_covers_exactly_what_was_given(site, tmp_path, monkeypatch):
    monkeypatch.setattr(live, "STEP_BYTES", 1)
    some = [record for n in (1, 2, 3) for record in records(noise(f"S00{n}", seconds=10, seed=n))]
    with served(tmp_path / "data", some) as server:
        with Drain(open_source(site, [server.url])) as before:
            before.until_bytes(60_000)
        with resumed(site, server.url, before.source.position()) as after:
            after.until_bytes(512 * len(some) - len(before.data))
    assert sorted(split(before.data + after.data)) == sorted(some)


def test_a_backlog_that_comes_station_by_station_and_server_by_server_is_merged(site, tmp_path, monkeypatch):
    monkeypatch.setattr(inbox, "MEMORY_BYTES", 20_000)
    monkeypatch.setattr(feed, "FULL_BYTES", 10_000)
    monkeypatch.setattr(live, "STEP_BYTES", 1)
    stations = [records(noise(f"S00{n}", seconds=28, seed=n)) for n in (1, 2, 3, 4)]
    with (
        ScriptedServer([numbered(each) for each in stations[:3]], stations=["S001", "S002", "S003"]) as slow,
        served(tmp_path / "data", stations[3]) as quick,
        Drain(open_source(site, [slow.url, quick.url])) as drain,
    ):
        drain.until_bytes(512 * sum(map(len, stations)))
    assert sorted(split(drain.data)) == sorted(record for each in stations for record in each)
    starts_ns = [scan(each.data).rows["start_ns"][0] for each in drain.messages if isinstance(each, Waveforms)]
    assert all(start_ns > max(starts_ns[:k]) - 8 * NS for k, start_ns in enumerate(starts_ns) if k)


@pytest.mark.parametrize("url", ["seedlink://", "seedlink://h:0", "seedlink://h:x", "seedlink://h:70000", "ftp://h"])
def test_a_wrong_address_is_refused(site, url):
    with pytest.raises(StopewatchError, match="seedlink://HOST:PORT"):
        open_source(site, [url])


def test_files_and_servers_do_not_mix(site):
    with pytest.raises(StopewatchError, match="either files or servers"):
        open_source(site, ["a.mseed", "seedlink://127.0.0.1:18000"])
