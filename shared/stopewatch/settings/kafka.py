"""Settings of the Kafka cluster. They name the environment variables that hold secrets, and hold none themselves."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from stopewatch.settings.section import Section

# Kafka allows 249 characters in a topic's name, and the longest suffix must fit.
_PREFIX = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}")


def check_prefix(prefix: str) -> str:
    """The prefix, if Kafka takes it in a topic's name. Raises ValueError if not."""
    if not _PREFIX.fullmatch(prefix):
        raise ValueError("use up to 200 letters, digits, '.', '_' and '-', beginning with a letter or digit")
    return prefix


class Tls(Section):
    """Encrypts the connections to Kafka, even if the section is empty. Paths are relative to the site file."""

    ca_file: str | None = Field(None, description="PEM file of the authorities to trust. Default: the system's.")
    certificate_file: str | None = Field(None, description="PEM file of the client's certificate, if one is asked for.")
    key_file: str | None = Field(None, description="PEM file of its key. Default: `certificate_file` holds it.")
    key_password_env: str | None = Field(None, description="The environment variable that holds the key's password.")

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if (self.key_file or self.key_password_env) and not self.certificate_file:
            raise ValueError("a key is of no use without its certificate: add certificate_file")
        return self


class Sasl(Section):
    """Logs in to Kafka. Without `[kafka.tls]`, `PLAIN` sends the password unencrypted."""

    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = Field(
        "SCRAM-SHA-512", description="How the password is proved."
    )
    username: str = Field(min_length=1, description="The account's name.")
    password_env: str = Field(
        "STOPEWATCH_KAFKA_PASSWORD", min_length=1, description="The environment variable that holds the password."
    )


class Kafka(Section):
    """The topics of `stopewatch service` and `stopewatch subscribe`. A GB is 10⁹ bytes."""

    prefix: str = Field(
        "stopewatch", description="Begins the name of every topic and consumer group. Give each site its own."
    )
    replication: int | None = Field(None, ge=1, le=16, description="Copies of a new topic. Default: the broker's.")
    waveforms_keep_hours: float = Field(
        24.0, ge=0.1, le=1e6, description="How long topics that carry samples or onsets keep a message."
    )
    keep_days: float = Field(7.0, ge=0.01, le=36_500, description="How long the other topics do, `alerts` among them.")
    events_keep_days: float | None = Field(
        None, ge=0.01, le=36_500, description="How long `events` keeps an event. Default: for ever."
    )
    topic_max_gb: float = Field(
        4.0, ge=0.01, le=1e6, description="Size at which a topic drops its oldest messages, unless it is compacted."
    )
    connect_timeout_s: float = Field(
        20.0, ge=0.5, le=86_400, description="How long a command tries to reach a broker when it starts."
    )
    tls: Tls | None = None
    sasl: Sasl | None = None

    _check_prefix = field_validator("prefix")(check_prefix)
