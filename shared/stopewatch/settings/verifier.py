"""Settings of the verifier."""

from pydantic import Field

from stopewatch.settings.section import Section


class Verifying(Section):
    """How waveforms are weighed for and against an event. The threshold follows from `detection.false_per_day`."""

    enabled: bool = Field(True, description="Weigh every event, and the candidates that fall just short of being one.")
    surrogate: str | None = Field(
        None,
        min_length=1,
        description="Path of a file from `stopewatch surrogate`. Default: the verifier trains its own.",
    )
    margin: float = Field(
        10.0, ge=0, le=20, description="Candidates up to so many nats under the detector's threshold are weighed."
    )
    budget_calls: int = Field(
        8000, ge=0, le=10_000_000, description="Likelihood calls for sampling one close case. 0: never sample."
    )
