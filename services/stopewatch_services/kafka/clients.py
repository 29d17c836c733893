"""Clients of one site's Kafka cluster, all with the same address and credentials."""

import re
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError, KafkaTimeoutError
from kafka.net.compat import KafkaNetClient

from stopewatch.errors import StopewatchError
from stopewatch.settings.kafka import Kafka
from stopewatch_services.kafka.complaints import COMPLAINTS, refusal
from stopewatch_services.kafka.credentials import secret, tls_context

_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+):([0-9]{1,5})")
_FOREVER_MS = 2**31 - 1
_FIRST_ATTEMPT_S = 1.0  # kafka-python retries even a wrong password until its time is up, so attempts start short
_LONGEST_BACKOFF_MS = 1000  # the default of 30 s would delay alerts long after a broker is back
_BATCH_BYTES = 256 << 10  # a partition has one batch in flight, so the default of 16 kB caps its rate
_LOOK_UP_S = 0.5


class AbandonedError(Exception):
    """A wait for the broker was given up because the caller is stopping."""


class _Producer(KafkaProducer):
    def close(self, timeout: float | None = None, null_logger: bool = False) -> None:
        """As its parent's, which however raises and stays open if `timeout` passes with messages unsent."""
        self._closing = True
        super().close(timeout, null_logger)

    def flush(self, timeout: float | None = None) -> None:
        try:
            super().flush(timeout)
        except KafkaTimeoutError:
            if not getattr(self, "_closing", False):
                raise


class Connection:
    """Makes clients. `settings` is the site's `[kafka]`, whose paths are relative to `folder`."""

    def __init__(self, brokers: str, settings: Kafka, folder: Path = Path()) -> None:
        self.brokers, self.settings = _parse_brokers(brokers), settings
        self._tls = tls_context(settings.tls, folder) if settings.tls else None
        self._password = secret(settings.sasl.password_env, "kafka.sasl.password_env") if settings.sasl else None
        COMPLAINTS.install()

    def topic(self, name: str) -> str:
        """The full name of one of the site's topics or consumer groups."""
        return f"{self.settings.prefix}.{name}"

    def producer(self, **options: Any) -> KafkaProducer:
        """Keeps each partition's order, and retries through any outage. Its queue has no bound: see `acknowledged`."""
        usual = {"enable_idempotence": True, "delivery_timeout_ms": _FOREVER_MS, "batch_size": _BATCH_BYTES}
        return self._open(_Producer, {**usual, "allow_auto_create_topics": False, **options})

    def consumer(self, **options: Any) -> KafkaConsumer:
        """Starts at the oldest message, and commits nothing by itself."""
        usual = {"enable_auto_commit": False, "auto_offset_reset": "earliest", "allow_auto_create_topics": False}
        return self._open(KafkaConsumer, usual | options)

    def admin(self) -> KafkaAdminClient:
        return self._open(KafkaAdminClient, {})

    def faust_credentials(self) -> Any:
        """The value of Faust's `broker_credentials`."""
        from faust.auth import SASLCredentials, SSLCredentials

        if sasl := self.settings.sasl:
            return SASLCredentials(
                username=sasl.username, password=self._password, ssl_context=self._tls, mechanism=sasl.mechanism
            )
        return SSLCredentials(self._tls) if self._tls else None

    def _open(self, kind: Any, options: dict[str, Any]) -> Any:
        options = {**self._shared_options(), **options}
        if "metrics_enabled" in kind.DEFAULT_CONFIG:
            options.setdefault("metrics_enabled", False)
        where = ",".join(self.brokers)
        deadline, attempt_s = time.monotonic() + self.settings.connect_timeout_s, _FIRST_ATTEMPT_S
        with COMPLAINTS.collecting() as causes:
            while (left_s := deadline - time.monotonic()) > 0:
                try:
                    return _attempt(kind, {**options, "bootstrap_timeout_ms": 1000 * min(attempt_s, left_s)})
                except KafkaError as error:
                    if reason := refusal([*causes, error], self.settings):
                        raise StopewatchError(f"Kafka at {where}: {reason}") from None
                    if not isinstance(error, KafkaTimeoutError):
                        causes.append(error)
                        time.sleep(min(attempt_s, left_s))
                attempt_s *= 2
        telling = [cause for cause in causes if not isinstance(cause, KafkaTimeoutError)]
        raise StopewatchError(
            f"Kafka at {where} did not answer in {self.settings.connect_timeout_s:g} s"
            f" ({telling[-1] if telling else 'timed out'}). Check --broker, that the broker is running,"
            " and that [kafka.tls] and [kafka.sasl] in the site file match its listener."
        )

    def _shared_options(self) -> dict[str, Any]:
        options: dict[str, Any] = {
            "bootstrap_servers": self.brokers,
            "client_id": self.settings.prefix,
            "reconnect_backoff_max_ms": _LONGEST_BACKOFF_MS,
            "security_protocol": ("SASL_" if self.settings.sasl else "") + ("SSL" if self._tls else "PLAINTEXT"),
            "ssl_context": self._tls,
        }
        if sasl := self.settings.sasl:
            options |= {"sasl_mechanism": sasl.mechanism, "sasl_plain_username": sasl.username}
            options["sasl_plain_password"] = self._password
        return options


def acknowledged(sent: Iterable[Any], give_up: Callable[[], object] = bool) -> list[Any]:
    """Wait until the broker has stored what `producer.send` returned, and give each message's partition and offset.

    Raises StopewatchError if one is refused, and AbandonedError if the broker is silent and `give_up()` is true.
    """
    places = []
    for future in list(sent):
        while not future.is_done:
            try:
                future.get(_LOOK_UP_S)
            except KafkaError:
                if not future.is_done and give_up():
                    raise AbandonedError from None
        if future.failed():
            raise StopewatchError(
                f"Kafka refused a message ({future.exception}). Check that the account may write to the site's"
                " topics, and that their max.message.bytes is not below Kafka's default."
            )
        places.append(future.value)
    return places


def _attempt(kind: Any, options: dict[str, Any]) -> Any:
    """A client that fails to open leaves its network thread running, unless that is closed from outside."""
    with ExitStack() as stack:

        def network(**config: Any) -> Any:
            return stack.enter_context(closing(KafkaNetClient(**config)))

        client = kind(kafka_client=network, **options)
        stack.pop_all()
        return client


def _parse_brokers(text: str) -> list[str]:
    brokers = [part.strip().removeprefix("kafka://") for part in text.split(",")]
    for broker in brokers:
        match = _ADDRESS.fullmatch(broker)
        if not match or not 0 < int(match[2]) < 1 << 16:
            shown = broker.rpartition("@")[2]  # whatever stands before it may be a password
            raise StopewatchError(
                f"--broker {shown!r} is no broker's address. Write HOST:PORT and nothing else, with commas between"
                " several."
            )
    return brokers
