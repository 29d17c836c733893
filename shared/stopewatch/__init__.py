"""Seismic monitoring for underground mines: the library.

```python
site = stopewatch.load_site("site.toml")
origin = stopewatch.locate(site, stopewatch.read_picks("picks.csv")["event 1"])
origin.position, origin.covariance
```
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stopewatch.errors import NotLocatableError, StopewatchError

if TYPE_CHECKING:
    from stopewatch.location.locate import locate
    from stopewatch.messages.seismic import Pick
    from stopewatch.site.loading import load_site
    from stopewatch.tables.picks import read_picks

    __version__: str

__all__ = ["NotLocatableError", "Pick", "StopewatchError", "__version__", "load_site", "locate", "read_picks"]

_HOMES = {
    "Pick": "messages.seismic",
    "load_site": "site.loading",
    "locate": "location.locate",
    "read_picks": "tables.picks",
}


def __getattr__(name: str) -> Any:
    """Import each name on first use, so that importing the package loads nothing heavy."""
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
