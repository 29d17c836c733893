"""`stopewatch models`: the velocity models that a run has learned, and the changes that it has seen."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stopewatch.errors import StopewatchError, UnreadableMessageError
from stopewatch_services.cli.options import CatalogueAt, RowFormat

if TYPE_CHECKING:
    from stopewatch.messages.models import VelocityModel
    from stopewatch.tomography.estimate import Estimate
    from stopewatch_services.store.reader import Catalogue

VtkFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the model as a .vtk file, for ParaView.")]
PlotFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw slices in a .png, .pdf or .svg file.")]


@dataclass(frozen=True)
class ModelFiles:
    """Where a model is to be written. The names are checked at once, since the model may take long to come."""

    out: Path | None
    vtk: Path | None
    plot: Path | None

    def __post_init__(self) -> None:
        for option, path, endings in (
            ("--out", self.out, (".npz",)),
            ("--vtk", self.vtk, (".vtk",)),
            ("--plot", self.plot, (".png", ".pdf", ".svg")),
        ):
            if path is None:
                continue
            if path.is_dir() or path.suffix.lower() not in endings:
                raise StopewatchError(f"{option} {path} must name a file that ends in {' or '.join(endings)}.")
            folder = next(parent for parent in path.absolute().parents if parent.exists())
            if not (folder.is_dir() and os.access(folder, os.W_OK)):
                raise StopewatchError(f"{option} {path}: {folder} is no folder that may be written to. Name another.")

    def write(self, estimate: "Estimate", title: str) -> None:
        from stopewatch.tomography.export import to_npz, to_vtk
        from stopewatch_services.store.durable import write_atomically

        if self.out:
            write_atomically(self.out, to_npz(estimate))
        if self.vtk:
            write_atomically(self.vtk, to_vtk(estimate))
        if self.plot:
            from stopewatch.tomography.plots import to_picture

            write_atomically(self.plot, to_picture(estimate, title, self.plot.suffix.lower()[1:]))


def models(
    where: CatalogueAt,
    format: RowFormat = "table",
    changes: Annotated[bool, typer.Option("--changes", help="Print the changes of speed instead.")] = False,
    model: Annotated[int | None, typer.Option(metavar="N", help="The model to write. Default: the latest.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the model as an .npz file.")] = None,
    vtk: VtkFile = None,
    plot: PlotFile = None,
) -> None:
    """Print the learned velocity models, or export or plot one."""
    from stopewatch.messages.public import MODEL_COLUMNS, VELOCITY_CHANGE_COLUMNS
    from stopewatch.tables.writing import write_rows
    from stopewatch_services.store.reader import open_catalogue

    files, exporting = ModelFiles(out, vtk, plot), bool(out or vtk or plot)
    if model is not None and not exporting:
        raise StopewatchError("--model chooses the model to write. Add --out, --vtk or --plot, or leave it out.")
    if changes and exporting:
        raise StopewatchError("--changes prints a table and writes no model. Run the two as separate commands.")
    with open_catalogue(where) as catalogue:
        if exporting:
            stored, estimate = stored_model(catalogue, model)
            files.write(estimate, f"{catalogue.properties()['site_name']}: model {stored.number}")
            print(f"Wrote model {stored.number}.", file=sys.stderr)
        elif changes:
            write_rows(catalogue.velocity_changes(), VELOCITY_CHANGE_COLUMNS, sys.stdout, format)
        else:
            write_rows(catalogue.models(), MODEL_COLUMNS, sys.stdout, format)
            if format == "table" and (seen := list(catalogue.velocity_changes())):
                print("\nChanges of speed:")
                write_rows(seen, VELOCITY_CHANGE_COLUMNS, sys.stdout, format)


def stored_model(catalogue: "Catalogue", number: int | None) -> "tuple[VelocityModel, Estimate]":
    """A learned model, by default the latest, and its speeds."""
    from stopewatch.tomography.export import from_npz

    stored = catalogue.model(number)
    if stored is None:
        latest = catalogue.model()
        if latest is None:
            raise StopewatchError("The catalogue holds no learned model yet. The site file's own is still in use.")
        raise StopewatchError(
            f"The catalogue holds no learned model {number}; the latest is {latest.number}. "
            "`stopewatch models` lists them."
        )
    try:
        return stored, from_npz(stored.data)
    except UnreadableMessageError as error:
        raise StopewatchError(f"Model {stored.number} is {error}. Choose another with --model.") from None
