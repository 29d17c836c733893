"""Settings of how a live run reports on itself."""

from pydantic import Field

from stopewatch.settings.section import Section


class Monitoring(Section):
    """Where a live run serves `/metrics` and `/healthz`, and when it calls itself unwell."""

    host: str = Field("127.0.0.1", min_length=1, description="The address to listen on. There is no password.")
    port: int | None = Field(
        None, ge=0, le=65_535, description="The port; 0 serves nothing. Default: 9857, if it is free."
    )
    stall_s: float = Field(30.0, gt=0, description="`/healthz` fails when one piece of work takes longer than this.")
    behind_s: float = Field(
        10.0, gt=0, description="The `behind` alarm is raised at this lag, unless the lag is shrinking."
    )
    far_behind_s: float = Field(60.0, gt=0, description="At this lag it is raised even so.")
