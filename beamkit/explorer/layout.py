"""Where the parts of the page stand, in a wide window and in a narrow one."""

from typing import Any

from bokeh.layouts import column

# The top view must keep its size when the summary grows, or it would move under a drag.
_GRID = """
:host {
    display: grid !important; column-gap: 10px !important; min-width: 700px; min-height: 600px;
    grid-template: "controls lesson lesson" auto "controls view summary" auto
        "controls view charts" minmax(0, 1fr) "controls notice notice" auto
        / 320px minmax(0, 4fr) minmax(0, 5fr);
}
@media (max-width: 1000px) { :host {
    min-height: 1000px;
    grid-template: "controls lesson" auto "controls view" max(430px, 45vh) "controls summary" 1fr
        "controls notice" auto "charts charts" 310px / 320px minmax(0, 1fr);
} }
"""
_CHARTS = """
:host { display: grid !important; grid-auto-rows: minmax(0, 1fr); grid-auto-columns: minmax(0, 1fr) }
@media (max-width: 1000px) { :host { grid-auto-flow: column } }
"""


def filling(*parts: Any) -> Any:
    """A column that takes the room that it is given."""
    return column(*parts, sizing_mode="stretch_both", styles={"min-width": "0", "min-height": "0"})


def charts(*parts: Any) -> Any:
    """Equal boxes, above each other or, in a narrow window, side by side."""
    return column(*parts, sizing_mode="stretch_both", stylesheets=[_CHARTS])


def page(**areas: Any) -> Any:
    """The whole page, from its `controls`, `lesson`, `view`, `summary`, `charts` and `notice`."""
    areas["controls"].styles = {"background": "#F4F5F7", "overflow": "hidden auto", "min-height": "0"}
    for name, part in areas.items():
        part.styles = {**part.styles, "grid-area": name}
    return column(*areas.values(), sizing_mode="stretch_both", stylesheets=[_GRID])
