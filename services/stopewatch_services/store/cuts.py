"""Keeps each event's waveforms as a miniSEED file, apart from the database so that they can be shed by age."""

from pathlib import Path, PurePosixPath
from urllib.parse import quote

from stopewatch.messages.seismic import Recording
from stopewatch.times import to_datetime
from stopewatch_services.store.durable import write_atomically


def write_cuts(data_dir: Path, recording: Recording) -> PurePosixPath:
    """Write the file, and return its path within the data folder."""
    moment = to_datetime(recording.origin.solution.time_ns)
    name = quote(recording.origin.event_id, safe="")
    path = PurePosixPath("cuts", f"{moment:%Y-%m-%d}", f"{moment:%H}", f"{name}.mseed")
    write_atomically(data_dir / path, recording.data)
    return path
