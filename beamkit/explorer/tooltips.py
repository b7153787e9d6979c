"""The page's explanations of its terms."""

from html import escape

from bokeh.models import Tooltip
from bokeh.models.dom import HTML

_TERMS = {
    "gap": "The distance to a proved bound. No design can be better than this one by more than the gap. "
    "At 0 dB it is optimal; a larger gap may also mean that the bound is loose.",
    "EIRP": "Equivalent isotropically radiated power: the power that one antenna, radiating equally in all "
    "directions, would need to send as much in this direction. It is the power times the beam's gain.",
}
METHODS = {
    "auto": "beamkit's own choice of methods, which takes every scene",
    "fpp-sca": "solves a series of convex approximations, with slacks that allow an infeasible start",
    "admm": "splits the problem into one simple step per constraint, and brings the steps to agree",
    "srocr": "tightens the semidefinite relaxation step by step, until it has rank one",
    "penalty": "moves the constraints into the objective as a penalty",
    "first-order": "takes gradient steps on the violations of the constraints",
    "sdr": "solves the semidefinite relaxation, and draws random beams from its solution",
    "branch-and-bound": "proves the global optimum, which can take very long",
    "mrt": "maximum ratio: points each beam at its users, and ignores the others",
    "zf": "zero forcing: puts an exact null on every other group",
    "rzf": "regularised zero forcing: between mrt and zf",
    "wmmse": "weighted minimum mean square error, for the sum rate with one user per group",
}
SHARING = {
    "one slot": "all groups are served at once, each by its own beam",
    "common stream": "every user first decodes one more stream and removes it; the groups share its rate",
    "time sharing": "sets of groups take turns; rates, power and patterns are means over time",
    "Equivalent SINR": "the SINR that would give a user the same rate in one slot",
}


def term(name: str) -> str:
    """A term as HTML that explains itself under the pointer, or when it is touched."""
    return f'<abbr tabindex="0" data-help="{escape(_TERMS[name])}">{name}</abbr>'


def of_menu(entries: dict[str, str]) -> Tooltip:
    """A line for each entry of a menu."""
    lines = "<br>".join(f"<b>{name}</b>: {escape(text)}" for name, text in entries.items())
    return Tooltip(content=HTML(f'<div style="max-width: 600px">{lines}</div>'), position="right")
