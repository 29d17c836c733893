"""Settings of the locator. The size of the errors is not among them: each event's residuals tell it."""

from pydantic import Field

from stopewatch.settings.section import Section


class Location(Section):
    """How events are located."""

    station_terms: bool = Field(True, description="Learn each sensor's delays from past events, and correct for them.")
    terms_memory_events: int = Field(
        2000, ge=50, le=1_000_000, description="Events after which a station term's evidence has faded to 37%."
    )
