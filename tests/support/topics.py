"""A site with topics of its own on the tests' broker, and what they hold."""

import time
from contextlib import closing

from kafka import TopicPartition

from stopewatch_services.kafka.clients import Connection, acknowledged
from stopewatch_services.kafka.topics import ensure_topics
from tests.support.kafka import new_prefix


def kafka_toml(more=""):
    return f'\n[kafka]\nprefix = "{new_prefix()}"\n{more}\n'


def prepared(address, site):
    connection = Connection(address, site.settings.kafka, site.path.parent)
    ensure_topics(connection, site)
    return connection


def put(connection, name, *values, **details):
    with closing(connection.producer()) as producer:
        acknowledged([producer.send(connection.topic(name), value, **details) for value in values])


def held(connection, name):
    """Every record of a topic of one partition."""
    part, records, deadline = TopicPartition(connection.topic(name), 0), [], time.monotonic() + 60
    with closing(connection.consumer(fetch_max_wait_ms=20)) as consumer:
        consumer.assign([part])
        end = consumer.end_offsets([part])[part]
        while consumer.position(part) < end:
            assert time.monotonic() < deadline
            records += consumer.poll(200).get(part, [])
    return records
