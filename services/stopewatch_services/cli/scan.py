"""`stopewatch scan`: searches a recording with a surrogate."""

import math
import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stopewatch.errors import StopewatchError
from stopewatch_services.cli.options import SitePath

if TYPE_CHECKING:
    from stopewatch.evidence.posterior import Weighing
    from stopewatch.messages.seismic import Event
    from stopewatch_services.sources.files import FileSource


def scan(
    site: SitePath,
    sources: Annotated[list[str], typer.Argument(metavar="SOURCE...", help="Waveform files, or folders of them.")],
    surrogate: Annotated[Path, typer.Option(metavar="FILE", help="What `stopewatch surrogate` wrote for this site.")],
    single_run: Annotated[bool, typer.Option("--global", help="One run over each whole window: slow.")] = False,
    plots: Annotated[Path | None, typer.Option(metavar="DIR", help="Write each event's corner plot here.")] = None,
    threshold: Annotated[float | None, typer.Option(help="The least log Bayes factor of an event.")] = None,
    budget: Annotated[
        int | None,
        typer.Option(min=0, help="Likelihood calls an event, or a window with --global; 0 only approximates."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the samplers.")] = 0,
) -> None:
    """Search a recording for events by their waveform evidence, and print the events table."""
    from stopewatch.evidence.scanning import THRESHOLD, Search
    from stopewatch.evidence.streaming import scan_records
    from stopewatch.evidence.weighing import BUDGET_CALLS
    from stopewatch.site.loading import load_site
    from stopewatch.surrogate.files import load_surrogate
    from stopewatch.tables.writing import write_events
    from stopewatch_services.sources.files import FileSource

    if threshold is not None and not 0 <= threshold < math.inf:
        raise StopewatchError(f"--threshold {threshold:g} would report noise or nothing. Give a number from 0 up.")
    if urls := [source for source in sources if "://" in source]:
        raise StopewatchError(f"{urls[0]}: scan reads recordings only. Name files or folders, or use `stopewatch run`.")
    if plots and plots.exists() and not plots.is_dir():
        raise StopewatchError(f"--plots {plots} is a file. Name a folder.")
    mine = load_site(site)
    trained = load_surrogate(surrogate, mine)
    search = Search(
        THRESHOLD if threshold is None else threshold,
        BUDGET_CALLS if budget is None else budget,
        single_run,
        seed,
        budget,
    )
    with closing(FileSource(mine, sources)) as source:
        for note in source.notes:
            print(note, file=sys.stderr)
        if plots:
            plots.mkdir(parents=True, exist_ok=True)
        write_events(_events(scan_records(mine, trained, _with_progress(source), search), plots), sys.stdout)


def _with_progress(source: "FileSource") -> Iterator:
    from rich.console import Console
    from rich.progress import Progress

    shown = sys.stderr.isatty() and not sys.stdout.isatty()  # a bar would tear the rows
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False, disable=not shown) as bar:
        task = bar.add_task("Scanning", total=1)
        for message in source.messages():
            yield message
            bar.update(task, completed=source.progress())


def _events(found: "Iterator[Weighing]", plots: Path | None) -> "Iterator[Event]":
    from stopewatch.detection.candidates import event_id
    from stopewatch.messages.seismic import Event, Origin, Solution

    name, twin = "", 0
    for each in found:
        twin = twin + 1 if event_id(each.time_ns, 0) == name else 0
        name = event_id(each.time_ns, 0)
        (xx, xy, xz), (_, yy, yz), (_, _, zz) = each.covariance.tolist()
        solution = Solution(
            time_ns=each.time_ns,
            position=each.position,
            covariance=(xx, xy, xz, yy, yz, zz),
            rms_s=math.nan,  # nothing is picked
            n_picks=0,
            log_bayes_factor=each.log_bayes_factor,
        )
        origin = Origin(event_id=event_id(each.time_ns, twin), solution=solution, picks=[])
        if plots:
            from stopewatch.evidence.plots import corner_plot

            corner_plot(each, plots / f"{origin.event_id}.png")
        yield Event(id=origin.event_id, revision=1, origin=origin, evidence=each.method)
