import json
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest
from msgspec.structs import replace

from stopewatch.messages.public import event_row
from stopewatch.messages.published import to_json
from stopewatch_services.kafka.clients import Connection
from stopewatch_services.kafka.subscribing import Sieve
from tests.support.catalogues import alert, event, small_site
from tests.support.topics import kafka_toml, prepared, put


@contextmanager
def subscriber(broker, *options):
    command = [sys.executable, "-m", "stopewatch_services.cli", "subscribe", "--broker", broker.address, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        watchdog = threading.Timer(120, process.kill)
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


def test_earlier_alerts_are_printed_once_and_later_ones_after_a_restart(broker, tmp_path):
    site = small_site(tmp_path, kafka_toml())
    connection = prepared(broker.address, site)
    put(connection, "alerts", to_json(alert(1)), b"\xff junk", to_json(alert(1)), b'{"id": []}', to_json(alert(2)))
    with subscriber(broker, "--site", tmp_path) as old, subscriber(broker, "--site", site.path, "--new") as new:
        assert [json.loads(old.stdout.readline())["revision"] for _ in range(2)] == [1, 2]
        assert "Following" in new.stderr.readline()
        broker.restart()
        put(connection, "alerts", to_json(alert(3)))
        for process in (old, new):
            assert json.loads(process.stdout.readline()) == json.loads(to_json(alert(3)))
        old.terminate()
        assert (old.wait(), old.stdout.read()) == (0, "")
        errors = old.stderr.read()
    assert "Skipped offset 1" in errors and "Skipped offset 3" in errors and "Traceback" not in errors


def test_it_waits_for_its_topic_and_prints_events_without_their_internals(broker, tmp_path):
    site = small_site(tmp_path, kafka_toml())
    with subscriber(broker, "--prefix", site.settings.kafka.prefix, "--topic", "events", "--new") as process:
        assert "no topic" in process.stderr.readline()
        prepared(broker.address, site)
        put(Connection(broker.address, site.settings.kafka), "events", to_json(event()), key=b"e1")
        assert json.loads(process.stdout.readline()) == {"schema_version": 1, **event_row(event())}


def test_an_alert_that_reached_the_level_is_followed_down_again():
    sieve = Sieve("orange")
    levels = ["yellow", "red", "yellow"]
    rows = [sieve.sift(to_json(replace(alert(k), level=level))) for k, level in enumerate(levels, 1)]
    assert [row and row["level"] for row in rows] == [None, "red", "yellow"]


@pytest.mark.parametrize("options", [("--prefix", "a b"), ("--topic", "events", "--min-level", "red")])
def test_a_mistake_in_the_options(broker, options):
    with subscriber(broker, *options) as process:
        assert process.wait() == 2
        assert options[-2] in process.stderr.read()
