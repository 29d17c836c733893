"""Settings of live input: how long to wait for servers, sensors and records."""

from pydantic import Field

from stopewatch.settings.section import Section


class Live(Section):
    """How long a live run waits for servers, sensors and records."""

    wait_s: float = Field(
        1.0, ge=0.1, le=60, description="How long the others wait for a sensor that lags, or for a missing record."
    )
    silence_s: float = Field(
        3.0, ge=0.5, le=600, description="When no sensor has sent for this long, all that is held is processed."
    )
    timeout_s: float = Field(
        5.0, ge=0.2, le=600, description="A server that neither sends nor answers for this long counts as lost."
    )
    backlog_s: float = Field(
        600.0, ge=0, le=1e9, description="How much a first run takes of what a server holds, back from its newest data."
    )
