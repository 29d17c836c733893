"""`stopewatch alerts`"""

import sys

from stopewatch_services.cli.options import CatalogueAt, RowFormat, Since, Until, parse_span

_COLUMNS_ON_SCREEN = ("time", "level", "state", "rule", "event_id", "message")


def alerts(where: CatalogueAt, format: RowFormat = "table", since: Since = None, until: Until = None) -> None:
    """Print the alerts, oldest first."""
    from stopewatch.messages.public import ALERT_COLUMNS
    from stopewatch.tables.writing import write_rows
    from stopewatch_services.store.reader import open_catalogue

    span = parse_span(since, until)
    with open_catalogue(where) as catalogue:
        write_rows(
            catalogue.alerts(*span), _COLUMNS_ON_SCREEN if format == "table" else ALERT_COLUMNS, sys.stdout, format
        )
