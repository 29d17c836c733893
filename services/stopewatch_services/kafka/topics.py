"""The topics of a site: which there are, their partitions and what they keep."""

import logging
from dataclasses import dataclass

import msgspec
from kafka import KafkaAdminClient
from kafka.admin import ConfigResource
from kafka.errors import KafkaError, NoError, TopicAlreadyExistsError, for_code

from stopewatch.errors import StopewatchError
from stopewatch.messages.alerts import Alert
from stopewatch.messages.base import Sharded
from stopewatch.messages.codec import message_types
from stopewatch.messages.models import Pin, VelocityModel
from stopewatch.messages.seismic import Event
from stopewatch.messages.stream import Waveforms
from stopewatch.site.model import Site
from stopewatch_services.kafka.clients import Connection

log = logging.getLogger(__name__)

WAVEFORMS = Waveforms.topic
INTAKE = "intake"
CHECKPOINTS = "checkpoints"
DEAD_LETTERS = "dead-letters"
FEED_POSITION = "feed-position"

# A consumer that starts first may make these, with the broker's default of partitions. Only the first is written to.
_OUTWARD = (Event.topic, Alert.topic, DEAD_LETTERS)
_HOUR_MS = 3_600_000
_SEGMENTS = 8  # Kafka deletes only whole, closed segments, so a topic overshoots its limits by one of these
_SEGMENT_RANGE_BYTES = (1 << 20, 1 << 30)  # Kafka's least, and its default
_COMPACTED_SEGMENT_BYTES = 64 << 20  # the open segment is never compacted, and a restart reads all of it
_READY_MS = 60_000


@dataclass(frozen=True)
class _Plan:
    partitions: int
    configs: dict[str, str]


def ensure_topics(connection: Connection, site: Site) -> None:
    """Create the topics that are missing, and give the others the site's retention. Many may call it at once."""
    plans = _plans(connection, site)
    admin = connection.admin()
    try:
        existing = set(admin.list_topics())
        _create(admin, {name: plan for name, plan in plans.items() if name not in existing}, connection)
        admin.wait_for_topics(list(plans), _READY_MS)
        outward = {connection.topic(name) for name in _OUTWARD}
        for topic in admin.describe_topics(list(plans)):
            name, found = topic["name"], len(topic["partitions"])
            if name == connection.topic(WAVEFORMS):  # ingest reads all its partitions, however many
                plans[name] = _Plan(found, plans[name].configs | _size_limits(connection, found))
            elif found != plans[name].partitions and name not in outward:
                raise StopewatchError(
                    f"The topic {name} has {found} partitions, and this site needs {plans[name].partitions}. Restore"
                    f" the `shards` that the topics were made with, or give {site.path} a new kafka.prefix."
                )
        _configure(admin, plans)
    except KafkaError as error:
        raise StopewatchError(
            f"The topics {connection.topic('*')} cannot be prepared ({error}). Check that the cluster is healthy, and"
            " that the addresses that its brokers advertise can be reached from here."
        ) from None
    finally:
        admin.close()


def _plans(connection: Connection, site: Site) -> dict[str, _Plan]:
    settings = connection.settings

    def expiring(hours: float, partitions: int = 1) -> _Plan:
        configs = {"cleanup.policy": "delete", **_age_limits(hours), **_size_limits(connection, partitions)}
        return _Plan(partitions, configs)

    plans = {INTAKE: expiring(settings.waveforms_keep_hours), DEAD_LETTERS: expiring(24 * settings.keep_days)}
    for kind in message_types():
        sharded = issubclass(kind, Sharded)
        bulky = sharded or any(field.type is bytes for field in msgspec.structs.fields(kind))
        lasting = kind in (VelocityModel, Pin)  # few, and a worker that was stopped must not miss one
        hours = settings.waveforms_keep_hours if bulky and not lasting else 24 * settings.keep_days
        plans[kind.topic] = expiring(hours, site.shards if sharded else 1)
    compacted = {"cleanup.policy": "compact", "segment.bytes": str(_COMPACTED_SEGMENT_BYTES)}
    plans[CHECKPOINTS] = plans[FEED_POSITION] = _Plan(1, compacted | {"segment.ms": str(_HOUR_MS // 6)})
    # Workers read `events` too, and must meet every revision even after a long stop.
    events = compacted | {"min.compaction.lag.ms": str(round(settings.waveforms_keep_hours * _HOUR_MS))}
    if settings.events_keep_days:
        events |= {"cleanup.policy": "compact,delete", **_age_limits(24 * settings.events_keep_days)}
    plans[Event.topic] = _Plan(1, events)
    # The broker dates each message: one that an outsider stamps with old data time would be deleted at once.
    # It also unpacks each: a batch in a codec that the workers lack would stop them for good.
    stamped = {"message.timestamp.type": "LogAppendTime", "compression.type": "uncompressed"}
    return {connection.topic(name): _Plan(plan.partitions, plan.configs | stamped) for name, plan in plans.items()}


def _age_limits(hours: float) -> dict[str, str]:
    return {"retention.ms": str(round(hours * _HOUR_MS)), "segment.ms": str(round(hours * _HOUR_MS / _SEGMENTS))}


def _size_limits(connection: Connection, partitions: int) -> dict[str, str]:
    share = round(connection.settings.topic_max_gb * 1e9 / partitions)
    segment = min(max(share // _SEGMENTS, _SEGMENT_RANGE_BYTES[0]), _SEGMENT_RANGE_BYTES[1])
    return {"retention.bytes": str(share), "segment.bytes": str(segment)}


def _create(admin: KafkaAdminClient, plans: dict[str, _Plan], connection: Connection) -> None:
    if not plans:
        return
    copies = connection.settings.replication or -1
    wanted = {
        name: {"num_partitions": plan.partitions, "replication_factor": copies, "configs": plan.configs}
        for name, plan in plans.items()
    }
    for topic in admin.create_topics(wanted, raise_errors=False)["topics"]:
        if (error := for_code(topic["error_code"])) not in (NoError, TopicAlreadyExistsError):
            raise StopewatchError(
                f"The topic {topic['name']} cannot be created ({topic['error_message'] or error.__name__}). Check that"
                " kafka.replication is at most the number of brokers, and that the account may create topics."
            )


def _configure(admin: KafkaAdminClient, plans: dict[str, _Plan]) -> None:
    """An account that may only read and write can still work, on topics that an administrator keeps."""
    try:
        found = admin.describe_configs([ConfigResource("topic", name) for name in plans])["topic"]
        stale = [
            ConfigResource("topic", name, dict(plan.configs))
            for name, plan in plans.items()
            if any(found.get(name, {}).get(key, {}).get("value") != value for key, value in plan.configs.items())
        ]
        outcomes = admin.alter_configs(stale, raise_on_unknown=False, incremental=True)["topic"] if stale else {}
        refused = [f"{name}: {outcome}" for name, outcome in outcomes.items() if outcome != "OK"]
    except KafkaError as error:
        refused = [str(error)]
    if refused:
        log.warning("The site's retention could not be set, so the topics keep their own (%s).", refused[0])
