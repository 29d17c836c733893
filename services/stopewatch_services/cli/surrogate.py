"""`stopewatch surrogate`: trains the model of a site's seismograms that `scan` searches with."""

import os
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from stopewatch.errors import StopewatchError
from stopewatch_services.cli.options import SitePath

_MOST_HZ = 1e6


def surrogate(
    site: SitePath,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the surrogate.")],
    method: Annotated[
        Literal["rays", "waves"], typer.Option(help="Ray theory for any source, or finite differences for explosions.")
    ] = "rays",
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="For rays: the sample rate. Default: derived.")
    ] = None,
    peak_hz: Annotated[float | None, typer.Option(metavar="HZ", help="For waves: the pulse's frequency.")] = None,
) -> None:
    """Train a surrogate of the site's seismograms, and report its accuracy on held-out ones."""
    from rich.console import Console
    from rich.progress import Progress

    from stopewatch.site.loading import load_site
    from stopewatch.surrogate.files import to_bytes
    from stopewatch.surrogate.training import train_on_rays
    from stopewatch_services.store.durable import write_atomically

    for option, hz, owner in (("--rate", rate, "rays"), ("--peak-hz", peak_hz, "waves")):
        if hz is not None and not 1 / _MOST_HZ < hz < _MOST_HZ:
            raise StopewatchError(f"{option} {hz:g} is no usable frequency. Give one in Hz, or leave it out.")
        if hz is not None and method != owner:
            raise StopewatchError(f"{option} belongs to --method {owner}. Add that, or leave {option} out.")
    if out.is_dir():
        raise StopewatchError(f"--out {out} is a folder. Name a file, such as {out / 'surrogate.npz'}.")
    folder = next(each for each in out.absolute().parents if each.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):  # said now, and not after minutes of training
        raise StopewatchError(f"--out {out}: {folder} is no folder that can be written to. Name another place.")
    mine = load_site(site)
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Training", total=None)
        if method == "rays":
            trained = train_on_rays(mine, rate)
        else:
            from stopewatch.surrogate.simulated import train_on_waves

            trained = train_on_waves(mine, peak_hz, lambda done, runs: bar.update(task, completed=done, total=runs))
    write_atomically(out, to_bytes(trained))
    print(
        f"{out}: trained on {trained.trained_on} for {len(mine.sensors)} sensors, with waves of about "
        f"{1 / trained.period_s:.3g} Hz. Median held-out correlation: {trained.held_out_correlation:.3f}",
        file=sys.stderr,
    )
