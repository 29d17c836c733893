"""Settings of the waveforms that a live run keeps."""

from pydantic import Field

from stopewatch.settings.section import Section


class Archiving(Section):
    """How long a live run keeps waveforms. Ages count back from the newest trusted data, and a GB is 10⁹ bytes."""

    enabled: bool = Field(True, description="Whether to keep the continuous records.")
    keep_days: float = Field(7.0, gt=0, le=36_500, description="Age at which a day of continuous records is deleted.")
    max_gb: float | None = Field(None, gt=0, description="Most space for continuous records. Default: no limit.")
    cuts_keep_days: float = Field(365.0, gt=0, le=36_500, description="Age at which events' waveforms are deleted.")
    cuts_max_gb: float | None = Field(None, gt=0, description="Most space for events' waveforms. Default: no limit.")
    min_free_gb: float | None = Field(
        None,
        gt=0,
        description="With less free space the `disk` alarm is raised, and the oldest waveforms are deleted."
        " Default: 2, or a twentieth of the disk if that is less.",
    )
