"""The colours, texts and figures that the parts of the page share."""

from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, CustomJS, Markdown, NoOverlap
from bokeh.plotting import figure

from beamkit.explorer.scene import Label, Scene

# Okabe and Ito's palette, as in beamkit's plots, without the red that marks a conflict here.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#8C6D31", "#6A51A3", "#A6A600")
INK, GREY, FAINT, ALERT = "#222222", "#666666", "#DDDDDD", "#D62718"
FONT_SIZE = "14px"
_HELP = f"""
:host {{ position: relative }}
abbr {{ text-decoration: underline dotted; cursor: help; outline: none }}
abbr:is(:hover, :focus)::after {{
    content: attr(data-help); position: absolute; left: 0; z-index: 10; margin-top: 1.5em; max-width: 340px;
    padding: 8px; border: 1px solid {GREY}; border-radius: 4px; background: white; color: {INK};
    font-size: 13px; font-weight: normal; pointer-events: none
}}"""
# Bokeh does not resize the plots beside a text that has grown or shrunk.
_MAKE_ROOM = """
const view = cb_context.index.find_one(cb_obj)
if (view && Math.floor(view.el.getBoundingClientRect().height) != view.bbox.height) view.compute_layout()
"""


class Text:
    """HTML on the page. It is not a `Div`, because each change of one lays out the whole page again."""

    def __init__(self, name: str, size: str = FONT_SIZE, **options: Any) -> None:
        styles = {"font-size": size, "overflow-wrap": "anywhere"}
        self.widget = Markdown(
            css_classes=[name], disable_math=True, sizing_mode="stretch_width", styles=styles, **options
        )
        self.widget.stylesheets = [_HELP]
        self.widget.js_on_change("text", CustomJS(code=_MAKE_ROOM))

    def show(self, html: str) -> None:
        one_line = " ".join(html.split())  # Markdown would start after an empty line
        self.widget.text = f'<div class="text">{one_line}</div>'


def colour(scene: Scene, group: Label | None) -> str:
    """A group's colour, or that of the primary users and of the streams that belong to no group."""
    return INK if group is None else _COLOURS[scene.groups.index(group) % len(_COLOURS)]


def plain_figure(**options: Any) -> figure:
    """A figure without tools that fills its place."""
    plot = figure(tools="", toolbar_location=None, sizing_mode="stretch_both", **options)
    plot.axis.major_label_text_font_size = plot.axis.axis_label_text_font_size = FONT_SIZE
    plot.axis.axis_label_text_font_style = "normal"
    plot.axis.minor_tick_line_color = None
    plot.axis.major_label_policy = NoOverlap(min_distance=8)
    return plot


def fill(source: ColumnDataSource, **columns: Any) -> None:
    """Set those columns that differ. Bokeh would send equal ones too, and the browser would draw again."""
    changed = {
        name: column
        for name, column in columns.items()
        if len(column) != len(source.data[name]) or not all(map(np.array_equal, column, source.data[name]))
    }
    if changed:
        source.data.update(changed)
