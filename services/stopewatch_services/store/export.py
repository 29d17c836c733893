"""A stored catalogue as QuakeML, placed on Earth by the transform that the last run saved."""

from typing import TextIO

from stopewatch.settings.site import Transform
from stopewatch.site.projection import Projection
from stopewatch.tables.quakeml import write_quakeml
from stopewatch_services.store.reader import Catalogue, Selection


def export_quakeml(catalogue: Catalogue, selection: Selection, stream: TextIO) -> None:
    """Write the selected events with their picks."""
    saved = catalogue.properties()
    to_geographic = Projection(Transform(**saved["transform"])).to_geographic if saved["transform"] else None
    write_quakeml(catalogue.events_with_picks(selection), stream, to_geographic, saved["stream_codes"])
