"""`stopewatch health`"""

import sys
from typing import Annotated

import typer

from stopewatch_services.cli.options import CatalogueAt, RowFormat

_COLUMNS_ON_SCREEN = ("station", "status", "since", "judged", "detail")


def health(
    where: CatalogueAt,
    format: RowFormat = "table",
    history: Annotated[bool, typer.Option("--history", help="Print the changes of status, oldest first.")] = False,
) -> None:
    """Print each sensor's status."""
    from stopewatch.messages.public import HEALTH_CHANGE_COLUMNS, HEALTH_COLUMNS
    from stopewatch.tables.writing import write_rows
    from stopewatch_services.store.reader import open_catalogue

    with open_catalogue(where) as catalogue:
        if history:
            write_rows(catalogue.health_changes(), HEALTH_CHANGE_COLUMNS, sys.stdout, format)
            return
        rows = list(catalogue.health())
    if format == "table":
        shown = ({**row, "status": f"{row['status']} (stale)"} if row["stale"] else row for row in rows)
        write_rows(shown, _COLUMNS_ON_SCREEN, sys.stdout, format)
    else:
        write_rows(rows, HEALTH_COLUMNS, sys.stdout, format)
    if not rows:
        print("No sensor has been judged yet.", file=sys.stderr)
    elif rows[0]["stale"]:
        print(f"Not current: the live run has stopped or stalled since {rows[0]['judged']}.", file=sys.stderr)
