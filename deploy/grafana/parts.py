"""The pieces of Grafana's dashboard JSON that generate.py puts together."""

from typing import Any

Json = dict[str, Any]

SOURCE = {"type": "influxdb", "uid": "${datasource}"}


def steps(base: str, **above: float) -> Json:
    """Colours by threshold: steps("green", red=1)."""
    levels = [{"color": base, "value": None}, *({"color": color, "value": value} for color, value in above.items())]
    return {"color": {"mode": "thresholds"}, "thresholds": {"mode": "absolute", "steps": levels}}


def words(otherwise: str, **colors: str) -> Json:
    """Colours by text. A text has no threshold to cross, so any other has the base colour."""
    options = {word: {"color": color, "index": index} for index, (word, color) in enumerate(colors.items())}
    return steps(otherwise) | {"mappings": [{"type": "value", "options": options}]}


def in_unit(unit: str) -> Json:
    return {"unit": unit, "decimals": 1} if unit == "sci" else {"unit": unit}  # or it shows all 16 digits


def transformation(name: str, **options: Any) -> Json:
    return {"id": name, "options": options}


def _panel(kind: str, title: str, query: str, defaults: Json, fields: dict[str, Json], **rest: Any) -> Json:
    target = {"refId": "A", "datasource": SOURCE, "rawQuery": True, "query": query, "resultFormat": "table"}
    overrides = [
        {"matcher": {"id": "byName", "options": name}, "properties": [{"id": k, "value": v} for k, v in look.items()]}
        for name, look in fields.items()
    ]
    config = {"defaults": defaults, "overrides": overrides}
    return {"type": kind, "title": title, "datasource": SOURCE, "targets": [target], "fieldConfig": config} | rest


def stat(title: str, query: str, fields: dict[str, Json], nothing: str, **rest: Any) -> Json:
    options = {
        "reduceOptions": {"calcs": ["last"], "fields": f"/^({'|'.join(fields)})$/", "values": False},
        "textMode": "value_and_name" if len(fields) > 1 else "value",
        "colorMode": "value",
        "graphMode": "none",
    }
    return _panel("stat", title, query, steps("text") | {"noValue": nothing}, fields, options=options, **rest)


def table(title: str, query: str, fields: dict[str, Json], order: str, nothing: str, **rest: Any) -> Json:
    """Largest `order` first. Columns with thresholds are coloured."""
    colored = {"custom.cellOptions": {"type": "color-text"}}
    fields = {name: look | colored if "thresholds" in look else look for name, look in fields.items()}
    options = {"showHeader": True, "cellHeight": "sm", "sortBy": [{"displayName": order, "desc": True}]}
    return _panel("table", title, query, {"noValue": nothing}, fields, options=options, **rest)


def graph(title: str, query: str, unit: str, alias: str = "$col", **rest: Any) -> Json:
    # Five minutes without a report show as a gap.
    defaults = in_unit(unit) | {"color": {"mode": "palette-classic"}, "custom": {"spanNulls": 300_000}}
    legend = {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []}
    options = {"legend": legend, "tooltip": {"mode": "multi", "sort": "desc"}}
    panel = _panel("timeseries", title, query, defaults, {}, options=options, interval="10s", **rest)
    panel["targets"][0] |= {"resultFormat": "time_series", "alias": alias}
    return panel


def matrix(title: str, query: str, figure: str, unit: str, **rest: Any) -> Json:
    """A coloured table, because Grafana's heat map wants time or even buckets along its axis."""
    corner = "range\\mean"  # the name that groupingToMatrix gives its first column
    defaults = in_unit(unit) | {
        "displayName": "${__field.name}",  # or every column may inherit the name of the figure
        "color": {"mode": "continuous-YlRd"},
        "mappings": [
            {"type": "special", "options": {"match": "null", "result": {"text": " ", "color": "transparent"}}}
        ],
        "custom": {"align": "center", "minWidth": 60, "cellOptions": {"type": "color-background", "mode": "basic"}},
    }
    transformations = [
        transformation("sortBy", sort=[{"field": "mean"}]),  # columns come in the order of their first cell
        transformation("groupingToMatrix", rowField="range", columnField="mean", valueField=figure, emptyValue="null"),
        transformation("convertFieldType", conversions=[{"targetField": corner, "destinationType": "number"}]),
        transformation("sortBy", sort=[{"field": corner, "desc": True}]),
        transformation("sortBy", sort=[{"field": "range", "desc": True}]),  # where it has inherited that display name
        transformation("convertFieldType", conversions=[{"targetField": corner, "destinationType": "string"}]),
    ]
    # As text, the ranges stay out of the colour scale.
    axis = {"unit": "string", "custom.width": 120, "custom.cellOptions": {"type": "auto"}}
    options = {"showHeader": True, "cellHeight": "sm"}
    return _panel(
        "table", title, query, defaults, {corner: axis}, options=options, transformations=transformations, **rest
    )


def tag_variable(name: str, where: str = "", **rest: Any) -> Json:
    lately = "time > now() - ${lookback}"  # without a time, InfluxDB 3 searches only the last day
    query = f'SHOW TAG VALUES FROM "fatigue" WITH KEY = "{name}" WHERE {lately}' + (where and f" AND {where}")
    variable = {"type": "query", "name": name, "label": name.title(), "datasource": SOURCE, "query": query}
    return variable | {"refresh": 1, "sort": 7} | rest  # when the dashboard loads; in natural order


def duration_variable(name: str, label: str, description: str, default: str) -> Json:
    """InfluxDB 3 Core reads at most 432 files for a query, which is just under three days."""
    variable = {"type": "custom", "name": name, "label": label, "description": description}
    return variable | {"query": "1h,1d,2d,90d,365d,3650d", "current": {"text": default, "value": default}}


def annotation(name: str, color: str, query: str, tags: str, enable: bool = True) -> Json:
    target = {"refId": "Anno", "fromAnnotations": True, "query": query, "textColumn": "text", "tagsColumn": tags}
    return {"name": name, "datasource": SOURCE, "enable": enable, "iconColor": color, "target": target}


def laid_out(*rows: tuple[int, list[Json]]) -> list[Json]:
    """Each row is its height, and the panels that share its width."""
    panels: list[Json] = []
    top = 0
    for height, row in rows:
        width = 24 // len(row)
        for index, panel in enumerate(row):
            position = {"x": index * width, "y": top, "w": width, "h": height}
            panels.append({"id": len(panels) + 1, "gridPos": position} | panel)
        top += height
    return panels
