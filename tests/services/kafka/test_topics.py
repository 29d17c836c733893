import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import pytest
from kafka.admin import ConfigResource

from stopewatch.errors import StopewatchError
from stopewatch.settings.kafka import Kafka
from stopewatch_services.kafka.arrivals import Arrivals
from stopewatch_services.kafka.chunks import PIECE_BYTES, Joiner, split
from stopewatch_services.kafka.clients import Connection, acknowledged
from stopewatch_services.kafka.deadletters import DeadLetters
from tests.support.catalogues import small_site
from tests.support.topics import held, kafka_toml, prepared, put


def configs(connection, name):
    with closing(connection.admin()) as admin:
        found = admin.describe_configs([ConfigResource("topic", connection.topic(name))])
    return {key: entry["value"] for key, entry in found["topic"][connection.topic(name)].items()}


@pytest.fixture(scope="module")
def connection(broker, tmp_path_factory):
    """Made by several services that start together."""
    site = small_site(tmp_path_factory.mktemp("site"), "shards = 2" + kafka_toml())
    with ThreadPoolExecutor(4) as pool:
        return [*pool.map(prepared, [broker.address] * 4, [site] * 4)][-1]


def test_partitions_compaction_and_retention(connection):
    with closing(connection.admin()) as admin:
        counts = {topic["name"]: len(topic["partitions"]) for topic in admin.describe_topics()}
    assert [counts[connection.topic(name)] for name in ("records", "cuts", "intake", "alerts")] == [2, 2, 1, 1]
    assert {configs(connection, name)["cleanup.policy"] for name in ("events", "checkpoints")} == {"compact"}
    records = configs(connection, "records")
    assert (records["retention.bytes"], records["retention.ms"]) == ("2000000000", "86400000")
    assert configs(connection, "alerts")["retention.ms"] == str(7 * 86_400_000)


def test_an_outsiders_old_timestamp_is_replaced(connection):
    put(connection, "waveforms", b"old", timestamp_ms=1000)
    assert held(connection, "waveforms")[0].timestamp / 1000 == pytest.approx(time.time(), abs=600)


def test_pieces_fit_the_default_limit_which_the_whole_does_not(connection):
    value = bytes(range(256)) * 10_000
    for headers, piece in split(value):
        put(connection, "recordings", piece, headers=headers)
    joiner = Joiner()
    assert [joiner.add(each.headers, each.value) for each in held(connection, "recordings")] == [None, None, value]


def test_a_dead_letter_says_where_it_was_and_why_even_if_it_is_large(connection):
    with closing(DeadLetters(connection)) as letters:
        letters.send("mine.waveforms", 2, 17, None, b"x" * (1 << 20), "no miniSEED")
        letters.send("mine.waveforms", 2, 18, b"XX.A", None, "empty")
    large, empty = held(connection, "dead-letters")
    facts = {"topic": b"mine.waveforms", "partition": b"2", "offset": b"17", "bytes": b"1048576"}
    assert dict(large.headers) == {"version": b"1", "reason": b"no miniSEED", **facts}
    assert (len(large.value), empty.key, letters.counts) == (PIECE_BYTES, b"XX.A", {"mine.waveforms": 2})


def test_topics_that_others_made_are_adopted_unless_the_shards_differ(broker, tmp_path, caplog):
    section = kafka_toml("events_keep_days = 1")
    site = small_site(tmp_path, "shards = 2" + section)
    connection = Connection(broker.address, site.settings.kafka)
    with closing(connection.admin()) as admin:
        made = {connection.topic("waveforms"): {"num_partitions": 4}, connection.topic("events"): {}}
        admin.create_topics(made, wait_for_metadata=True)
    prepared(broker.address, site)
    with pytest.raises(StopewatchError, match=r"has 2 partitions, and this site needs 3.*kafka\.prefix"):
        prepared(broker.address, small_site(tmp_path, "shards = 3" + section))
    deadline = time.monotonic() + 30  # the broker shows a change a moment after it accepts it
    while not all("retention.ms" in configs(connection, name) for name in ("waveforms", "events")):
        assert time.monotonic() < deadline
    assert configs(connection, "waveforms")["retention.bytes"] == "1000000000"
    assert configs(connection, "events")["cleanup.policy"] == "compact,delete"
    assert "retention" not in caplog.text


def test_a_consumer_may_have_made_the_outward_topics_with_several_partitions(broker, tmp_path):
    site = small_site(tmp_path, kafka_toml())
    connection = Connection(broker.address, site.settings.kafka)
    with closing(connection.admin()) as admin:
        made = {connection.topic(name): {"num_partitions": 3} for name in ("events", "alerts", "dead-letters")}
        admin.create_topics(made, wait_for_metadata=True)
    prepared(broker.address, site)
    with closing(DeadLetters(connection)) as letters:
        for offset in range(8):
            letters.send("mine.waveforms", 0, offset, b"XX.%d" % offset, b"", "empty")
    assert len(held(connection, "dead-letters")) == 8


def test_early_records_in_a_codec_that_is_not_installed_are_an_error_and_no_outage(broker, tmp_path, monkeypatch):
    site = small_site(tmp_path, kafka_toml())
    connection = Connection(broker.address, site.settings.kafka)
    with closing(connection.admin()) as admin:
        admin.create_topics({connection.topic("waveforms"): {}}, wait_for_metadata=True)
    with closing(connection.producer(compression_type="gzip")) as producer:
        acknowledged([producer.send(connection.topic("waveforms"), bytes(4096))])
    prepared(broker.address, site)
    monkeypatch.setattr("kafka.codec.has_gzip", lambda: False)
    with (
        closing(Arrivals(SimpleNamespace(connection=connection, reject=None), {})) as arrivals,
        pytest.raises(StopewatchError, match=r"waveforms holds records.*gzip.*Install"),
    ):
        for _ in range(60):
            arrivals.fetch(0.5)


def test_more_copies_than_brokers(broker, tmp_path):
    with pytest.raises(StopewatchError, match=r"kafka\.replication"):
        prepared(broker.address, small_site(tmp_path, kafka_toml("replication = 3")))


def test_an_unreachable_broker():
    before = set(threading.enumerate())
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(StopewatchError, match=f"{address} did not answer in 0.5 s"):
            Connection(address, Kafka(connect_timeout_s=0.5)).admin()
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("address", ["", "host", "host:0", "host:99999", "host:1,", "me:hunter2@host:1"])
def test_a_bad_address(address):
    with pytest.raises(StopewatchError, match="HOST:PORT") as caught:
        Connection(address, Kafka())
    assert "hunter2" not in str(caught.value)


def test_a_bad_prefix_is_named(tmp_path):
    with pytest.raises(StopewatchError, match=r"prefix.*letters"):
        small_site(tmp_path, '[kafka]\nprefix = "north shaft"')
