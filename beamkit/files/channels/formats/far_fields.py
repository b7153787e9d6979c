"""Recognise the formats of antenna patterns, which hold no channels."""

import re

LISTING = "CST listing"


def _line(count: int) -> str:
    return rf" *[-+.\d][-+.\de]*(?:[ \t,;]+[-+.\d][-+.\de]*){{{count - 1}}}[ \t,;]*\n\s*+"


# How the first lines of each format look, in any letter case. The first match counts.
_SIGNATURES = {
    "CST multipole": r"//\s*data type\s+multipoles",
    "CST .ffs": r"// *cst farfield source|// *radiated/accepted",
    LISTING: r"^ *theta *\[deg\.\]\s+phi *\[deg\.\]\s+abs\(",
    "HFSS .ffd": rf"\A\s*+{_line(3) * 2}(?:frequenc|{_line(4)})",
    "MSI (Planet)": r"^ *(?:horizontal|vertical)[ \t,;:=]+\d+[ \t,;]*\n\s*+[-\d.,]+[ \t,;]+[-\d.,]+[ \t;]*$",
    "GRASP cuts": rf"\Afield data in cuts|\A(?=.*[a-z]).*\n{_line(7)}(?:{_line(4)}|{_line(6)})",
    "GRASP": r"\Afield data in grid|^\+{4} *$",
    "FEKO": r"^## *file type: *far field|values of the scattered electric field strength",
    "NEC": r"numerical electromagnetics code|- radiation patterns -",
    "Wireless InSite .uan": r"^begin_<parameters>",
    "NSMA (TIA-804)": r"^revnum:,",
}


def pattern_format(text: str) -> str | None:
    """The format that the start of a text shows, if any."""
    head = "\n".join(text[: 2**14].split("\n")[:100])
    matches = (name for name, it in _SIGNATURES.items() if re.search(it, head, re.IGNORECASE | re.MULTILINE))
    return next(matches, None)
