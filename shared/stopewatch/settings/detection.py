"""Settings of the trigger, the detector and the picker. What is left out follows from the site's geometry."""

from typing import Self

from pydantic import Field, model_validator

from stopewatch.settings.section import Section


class Detection(Section):
    """How events are found."""

    false_per_day: float = Field(1.0, gt=0, le=1e6, description="False events a day that the threshold allows.")
    low_hz: float | None = Field(None, gt=0, description="Low edge of the pass band. Derived from the array's size.")
    high_hz: float | None = Field(None, gt=0, description="High edge of the pass band. At most 0.4 × a channel's rate.")

    @model_validator(mode="after")
    def _band_rises(self) -> Self:
        if self.low_hz and self.high_hz and self.low_hz >= self.high_hz:
            raise ValueError("low_hz must be below high_hz")
        return self
