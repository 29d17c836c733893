"""Grafana's JSON for the few kinds of panel that the dashboards use."""

import json

METRICS = {"type": "prometheus", "uid": "metrics"}
CATALOGUE = {"type": "grafana-postgresql-datasource", "uid": "catalogue"}
_COLUMNS = 24
_SCHEMA_VERSION = 41
_LEGEND = {
    "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []},
    "tooltip": {"mode": "single", "sort": "none"},
}


def sql(text: str) -> dict:
    query = " ".join(text.split())
    return {"datasource": CATALOGUE, "rawSql": query, "rawQuery": True, "editorMode": "code", "format": "table"}


def promql(expression: str, legend: str = "__auto") -> dict:
    return {"datasource": METRICS, "expr": expression, "legendFormat": legend}


def stat(title: str, query: dict, unit: str = "none", *, red_from: float | None = None, words: str = "") -> dict:
    """The present value. `words` name 0, 1 and so on. No value must never look like good news."""
    steps = [{"color": "text", "value": None}]
    steps += [] if red_from is None else [{"color": "green", "value": 0}, {"color": "red", "value": red_from}]
    names = {str(value): {"text": word} for value, word in enumerate(words.split())}
    mappings = [
        {"type": "value", "options": names},
        {"type": "special", "options": {"match": "null+nan", "result": {"text": "unknown", "color": "orange"}}},
    ]
    query = {**query, "instant": True, "range": False} if "expr" in query else query
    field = {"unit": unit, "thresholds": {"mode": "absolute", "steps": steps}, "mappings": mappings}
    return _panel("stat", title, query, (6, 4), field, {"graphMode": "none"})


def series(title: str, query: dict, unit: str = "none", style: str = "line") -> dict:
    """Values over time, as a line, bars or points."""
    custom = {"drawStyle": style, "fillOpacity": 70 if style == "bars" else 0}
    return _panel("timeseries", title, query, (12, 8), {"unit": unit, "custom": custom}, _LEGEND)


def scatter(title: str, query: dict, width: int = 8) -> dict:
    """The query's second column against its first."""
    options = {**_LEGEND, "mapping": "auto", "series": [{}]}
    panel = _panel("xychart", title, query, (width, 10), {"custom": {"show": "points"}}, options)
    return {**panel, "pluginVersion": "12.2.0"}  # without it Grafana takes the options for the old chart's


def table(title: str, query: dict, width: int = 12) -> dict:
    return _panel("table", title, query, (width, 10), {}, {"showHeader": True})


def dashboard(uid: str, title: str, panels: list[dict]) -> str:
    """Panels fill the rows from the left. Each takes one line of the file."""
    lines, x, y, row_height = [], 0, 0, 0
    for number, panel in enumerate(panels, start=1):
        size = panel["gridPos"]
        if x + size["w"] > _COLUMNS:
            x, y, row_height = 0, y + row_height, 0
        lines.append(json.dumps({**panel, "id": number, "gridPos": {**size, "x": x, "y": y}}))
        x, row_height = x + size["w"], max(row_height, size["h"])
    head = {
        "uid": uid,
        "title": title,
        "description": "Written by deploy/grafana/generate.py.",
        "tags": ["stopewatch"],
        "schemaVersion": _SCHEMA_VERSION,
        "editable": False,
        "refresh": "10s",
        "time": {"from": "now-1h", "to": "now"},
    }
    return json.dumps(head)[:-1] + ', "panels": [\n' + ",\n".join(lines) + "\n]}\n"


def _panel(kind: str, title: str, query: dict, size: tuple[int, int], field: dict, options: dict) -> dict:
    return {
        "title": title,
        "type": kind,
        "targets": [{"refId": "A", **query}],
        "datasource": query["datasource"],
        "gridPos": {"w": size[0], "h": size[1]},
        "fieldConfig": {"defaults": field, "overrides": []},
        "options": options,
    }
