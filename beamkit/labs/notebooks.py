"""From a lab's source to the student's notebook, or to the one with the solutions.

A source is a jupytext script in the percent format. The student gets neither the code between a
`# BEGIN SOLUTION` line and an `# END SOLUTION` line, nor the text of a Markdown cell tagged `solution`.
"""

import re

import jupytext
import nbformat

from beamkit.errors import InputError

_SOLUTION = re.compile(r"^( *)# BEGIN SOLUTION\n(.*?)\n *# END SOLUTION$", re.MULTILINE | re.DOTALL)
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
_SIONNA = "sionna>=2.2"  # the extra, by its own name, since a source may be a path, an address or a name


def notebook(source: str, *, solutions: bool, install: str | None = None) -> str:
    """The text of an `.ipynb` file, whose first cell may `install` beamkit. It is the same in every call."""
    book = jupytext.reads(source, fmt="py:percent")
    if install is not None:
        book.cells.insert(0, nbformat.v4.new_code_cell(_pip_line(install, "from sionna import" in source)))
    book.metadata = {"kernelspec": _KERNEL}
    code = r"\2" if solutions else r"\1raise NotImplementedError  # replace this line with your code"
    for number, cell in enumerate(book.cells):
        if cell.cell_type == "code":
            cell.source = _SOLUTION.sub(code, cell.source)
        elif "solution" in cell.metadata.get("tags", ()) and not solutions:
            cell.source = "*Your answers: double-click to write them here.*"
        cell.id, cell.metadata = f"cell-{number}", {}
    return nbformat.writes(book) + "\n"


def _pip_line(origin: str, needs_sionna: bool) -> str:
    if not origin.strip() or origin.lstrip().startswith("-"):
        raise InputError(
            f"--install got {origin!r}. Give what pip should install, such as a wheel's address."
        )
    # IPython or the shell would act on these, even between double quotes.
    if unsafe := [it for it in origin if it in '"`${}' or not it.isprintable()]:
        raise InputError(
            f"--install cannot pass {unsafe[0]!r} to pip from a notebook. Rename the file or, in an address, "
            "percent-encode that character."
        )
    return f'%pip install --quiet "{origin.strip()}"' + f' "{_SIONNA}"' * needs_sionna
