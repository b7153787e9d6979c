"""From a lab's source to the student's notebook, or to the one with the solutions.

A source is a jupytext script in the percent format. The student gets neither the code between a
`# BEGIN SOLUTION` line and an `# END SOLUTION` line, nor the text of a Markdown cell tagged `solution`.
"""

import re

import jupytext
import nbformat

_SOLUTION = re.compile(r"^( *)# BEGIN SOLUTION\n(.*?)\n *# END SOLUTION$", re.MULTILINE | re.DOTALL)
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def notebook(source: str, *, solutions: bool) -> str:
    """The text of an `.ipynb` file. The same source always gives the same text."""
    book = jupytext.reads(source, fmt="py:percent")
    book.metadata = {"kernelspec": _KERNEL}
    code = r"\2" if solutions else r"\1raise NotImplementedError  # replace this line with your code"
    for number, cell in enumerate(book.cells):
        if cell.cell_type == "code":
            cell.source = _SOLUTION.sub(code, cell.source)
        elif "solution" in cell.metadata.get("tags", ()) and not solutions:
            cell.source = "*Your answers: double-click to write them here.*"
        cell.id, cell.metadata = f"cell-{number}", {}
    return nbformat.writes(book) + "\n"
