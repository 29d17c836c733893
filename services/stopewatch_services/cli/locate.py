"""`stopewatch locate`: hypocentres for events that are already picked."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from stopewatch.errors import NotLocatableError, StopewatchError
from stopewatch_services.cli.options import SitePath

if TYPE_CHECKING:
    from stopewatch.messages.seismic import Event, Pick
    from stopewatch.site.model import Site

PicksPath = Annotated[Path, typer.Argument(metavar="PICKS.csv", help="event_id,station,phase,time[,uncertainty_s]")]
_NAMES_SHOWN = 20


def locate(
    site: SitePath,
    picks: PicksPath,
    format: Annotated[Literal["table", "csv", "json", "quakeml"], typer.Option(help="How to print.")] = "csv",
) -> None:
    """Locate picked events, and print the events table."""
    from stopewatch.site.loading import load_site
    from stopewatch.tables.picks import read_picks
    from stopewatch.tables.writing import write_events

    mine = load_site(site)
    picked = read_picks(picks)
    report_unknown_stations(mine, picked, picks)
    projection = mine.projection if format == "quakeml" else None
    write_events(_located(mine, picked, picks), sys.stdout, format, projection.to_geographic if projection else None)


def _listed(names: set[str]) -> str:
    shown = ", ".join(name if name.isprintable() else repr(name) for name in sorted(names)[:_NAMES_SHOWN])
    return shown + (f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else "")


def report_unknown_stations(site: "Site", picked: "dict[str, list[Pick]]", path: Path) -> None:
    """Warn of picks on sensors that the site lacks, and raise if there are no others."""
    every = [pick for picks in picked.values() for pick in picks]
    left_out = [pick.station for pick in every if site.sensor_named(pick.station, pick.time_ns) is None]
    if not left_out:
        return
    if len(left_out) == len(every):
        raise StopewatchError(
            f"{path}: no pick is on a sensor that the site has at that time. The picks name {_listed(set(left_out))}; "
            f"the site has {_listed({sensor.name for sensor in site.sensors})}. "
            "Make the names agree, and check the stations' start and end dates."
        )
    print(
        f"{path}: left out {len(left_out)} of {len(every)} picks, on stations that the site lacks at their time: "
        + _listed(set(left_out)),
        file=sys.stderr,
    )


def _located(site: "Site", picked: "dict[str, list[Pick]]", path: Path) -> "Iterator[Event]":
    from rich.console import Console
    from rich.progress import Progress

    from stopewatch.location.locate import locate as locate_event
    from stopewatch.messages.seismic import Event, Origin

    failures = 0
    # Rows that reach the terminal show the progress themselves, and a bar would tear them.
    wanted = sys.stderr.isatty() and not sys.stdout.isatty()
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False, disable=not wanted) as bar:
        for event_id, picks in bar.track(picked.items(), description="Locating"):
            try:
                found = locate_event(site, picks)
            except NotLocatableError as error:
                failures += 1
                print(f"{path}: event {event_id!r} is not located: {error}", file=sys.stderr)
                continue
            origin = Origin(event_id=event_id, solution=found.solution, picks=found.picks)
            yield Event(id=event_id, revision=1, origin=origin)
    if picked and failures == len(picked):
        raise StopewatchError(f"{path}: no event could be located. Give all picks of one event the same event_id.")
