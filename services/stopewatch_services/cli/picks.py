"""`stopewatch picks`"""

import sys

from stopewatch_services.cli.options import CatalogueAt, MinMw, RowFormat, Since, Until, check_magnitude, parse_span


def picks(
    where: CatalogueAt, format: RowFormat = "table", since: Since = None, until: Until = None, min_mw: MinMw = None
) -> None:
    """Print the picks of the catalogue's events. `locate` reads the CSV."""
    from stopewatch.messages.public import PICK_COLUMNS
    from stopewatch.tables.writing import write_rows
    from stopewatch_services.store.reader import Selection, open_catalogue

    selection = Selection(*parse_span(since, until), check_magnitude(min_mw))
    with open_catalogue(where) as catalogue:
        write_rows(catalogue.picks(selection), PICK_COLUMNS, sys.stdout, format)
