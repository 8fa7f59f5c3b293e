"""A sweep as a chart in one HTML file, which needs no network to open."""

from collections.abc import Sequence
from html import escape

from plotly import colors
from plotly.graph_objects import Scatter
from plotly.subplots import make_subplots

from rtod.studies.sweep import Row
from rtod.unit import Unit
from rtod.wording import number

_MOST_PANELS = 9
# Not Plotly's default set, which can offer to upload the chart.
_BUTTONS = [["toImage", "zoom2d", "pan2d", "resetScale2d"]]


def as_chart(unit: Unit, rows: Sequence[Row]) -> str:
    """The first varied name runs along the axis, with one line for each combination of the others."""
    across, *others = rows[0].changes
    lines: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row.changes[across]):
        lines.setdefault(", ".join(f"{name} = {number(row.changes[name])}" for name in others), []).append(row)
    names = list(rows[0].values)[: _MOST_PANELS - 1]
    titles = [
        _label("objective", unit.economics.unit if unit.economics else ""),
        *(_named(unit, name) for name in names),
    ]
    columns = 2 if len(titles) > 1 else 1
    height = -(-len(titles) // columns)
    figure = make_subplots(rows=height, cols=columns, subplot_titles=titles, vertical_spacing=0.42 / height)
    for i, (label, members) in enumerate(lines.items()):
        series = [[row.objective for row in members], *([row.values[name] for row in members] for name in names)]
        for panel, values in enumerate(series):
            trace = Scatter(
                x=[row.changes[across] for row in members],
                y=[None if value is None else float(f"{value:.6g}") for value in values],
                text=[_text(" + ".join(row.active) or "no limit active") for row in members],
                name=_text(label),
                legendgroup=label,
                showlegend=bool(others) and panel == 0,
                mode="lines+markers",
                line={"color": colors.qualitative.Safe[i % len(colors.qualitative.Safe)] if others else "#2f5f8f"},
            )
            figure.add_trace(trace, row=panel // columns + 1, col=panel % columns + 1)
    unsolved = sum(row.objective is None for row in rows)
    gaps = f" ({unsolved} of {len(rows)} cases have no solution)" if unsolved else ""
    figure.update_xaxes(title_text=_named(unit, across), title_standoff=4)
    figure.update_yaxes(tickformat="~g")
    title = _text(f"{unit.name}: the optimum against {across}{gaps}")
    figure.update_layout(title=title, template="simple_white", height=140 + 280 * height)
    return str(figure.to_html(include_plotlyjs=True, config={"displaylogo": False, "modeBarButtons": _BUTTONS}))


def _named(unit: Unit, name: str) -> str:
    quantity = unit.system.quantities.get(name)
    return _label(name, quantity.unit if quantity else "")


def _label(name: str, unit: str) -> str:
    return _text(f"{name}, {unit}" if unit else name)


def _text(text: str) -> str:
    """Plotly reads some HTML tags in its labels."""
    return escape(text, quote=False)
