"""Listens to kafka-python's log, the only place where it says why a connection failed."""

import logging
import math
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from kafka.errors import SaslAuthenticationFailedError, UnsupportedSaslMechanismError

from stopewatch.settings.kafka import Kafka

log = logging.getLogger(__name__)

_REPEAT_S = 30.0  # in an outage every client complains several times a second


class _Complaints(logging.Handler):
    """Passes on an error now and then, or collects the causes while a client is being opened."""

    def __init__(self) -> None:
        super().__init__()
        self._collections: dict[object, list[Exception]] = {}
        self._guard = threading.Lock()
        self._told_at = -math.inf

    def install(self) -> None:
        logger = logging.getLogger("kafka")
        logger.setLevel(logging.WARNING)  # at DEBUG it prints every request, and one of those holds the password
        logger.propagate = False
        logger.addHandler(self)
        logging.getLogger("aiokafka.conn").setLevel(logging.INFO)  # likewise

    @contextmanager
    def collecting(self) -> Iterator[list[Exception]]:
        token = object()
        with self._guard:
            causes = self._collections[token] = []
        try:
            yield causes
        finally:
            with self._guard:
                del self._collections[token]

    def emit(self, record: logging.LogRecord) -> None:
        with self._guard:
            for causes in self._collections.values():
                causes.extend(argument for argument in record.args or () if isinstance(argument, Exception))
            if self._collections:
                return
        if record.levelno >= logging.ERROR and time.monotonic() - self._told_at > _REPEAT_S:
            self._told_at = time.monotonic()
            log.warning("Kafka: %s", record.getMessage())


COMPLAINTS = _Complaints()


def refusal(causes: Iterable[Exception], settings: Kafka) -> str | None:
    """The cause and cure of a failure that no further attempt would mend, if there is one."""
    for cause in causes:
        if settings.sasl and isinstance(cause, SaslAuthenticationFailedError):
            return (
                f"the login of {settings.sasl.username!r} was refused. Check kafka.sasl.username, and the password in"
                f" {settings.sasl.password_env}."
            )
        if isinstance(cause, UnsupportedSaslMechanismError):
            return f"the way of logging in was refused ({cause}). Change kafka.sasl.mechanism."
        if "CERTIFICATE_VERIFY_FAILED" in str(cause):
            return (
                f"its certificate is not trusted ({cause}). Name its authority in kafka.tls.ca_file, and use a host"
                " name that the certificate lists."
            )
        if "ALERT_BAD_CERTIFICATE" in str(cause) or "ALERT_CERTIFICATE" in str(cause):
            return f"it asks for a client certificate that it trusts ({cause}). Check kafka.tls.certificate_file."
    return None
