"""Lines of text to rows of cells: comments, brackets, quotes and the separator."""

import re
from functools import cache

from beamkit.errors import InputError
from beamkit.files.channels.text.numbers import DIGITS, UNIT, looks_numeric, parse_number

ONE_PER_CELL = (
    "Give each entry a cell of its own, with one separator throughout. For a column h of arrays in pandas, "
    "use numpy.save('H.npy', numpy.stack(table.h))."
)

_SEPARATORS = ";\t|,"
_SPACE = " "
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 30, 2**16

_COMMENT = re.compile(r"""\s*"?(?:#(?!N/?[AV]\b|[A-Z/0]+[!?])|%|//|!)""")
_TRAILING_COMMENT = re.compile(r"(?<=[\d)ij;,\]]) +(?:#(?!N/?[AV]\b|[A-Z/0]+[!?])|%|//) *[^\W\d].*")
_RULE = re.compile(r"[\s|:+]*[-=_*]{3}[-=_*\s|:+]*")
_DISPLAY = re.compile(r"^ *(?:[\d.]+e[+-]\d+ +\*|Columns \d+ (?:through|and) \d+:?) *$", re.MULTILINE)
_LITERAL = re.compile(
    r"\s*(?:\w+\s*=\s*)?(?:(?:np\.|numpy\.)?array\()?([\[{].*[\]}])(?:, *dtype=[\w.]+)?\)?[;\s]*", re.DOTALL
)
_OPEN_BRACKET = re.compile(r"\[(?: *[-+(.]*\d[^\]]*| *(?:\.\.\.)? *)$|[=*] *\[ *[-+(.]*\d.*;.*\]")
_OPEN_CELL = re.compile(r'"(?:\w+\()?\[[-+(.\[ ]*\d[^"]*$')
_IMAGINARY = rf"(?:{DIGITS} ?\*? ?{UNIT}|{UNIT}\*?{DIGITS})(?![\w.])"
_GAP = re.compile(r" (?:(?<=[\d.] ) *[+-]|(?<=[+-] ))")  # quick to find, and in any match of the next two
_GAP_BEFORE_UNIT = re.compile(r"(?<=[\w|]) (?=[(\[][a-z°]{1,8}[)\]])", re.IGNORECASE)  # as in `mag (dB)`
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) *([+-]) +(?=-?{_IMAGINARY})", re.IGNORECASE)
_DETACHED = re.compile(rf"(?<=[\d.]) +([+-])(?={_IMAGINARY})", re.IGNORECASE)


class Row:
    """The cells of one line, counted from 1. A comment is kept because it may name the columns.

    Attributes:
        values: Each cell's number: NaN if it is missing, `None` if it is text.
        width: The number of cells up to the last that is not empty.
    """

    __slots__ = ("cells", "is_comment", "line", "values", "width")

    def __init__(self, line: int, cells: list[str], is_comment: bool = False) -> None:
        self.line, self.cells, self.is_comment = line, cells, is_comment
        self.values, self.width = tuple(map(parse_number, cells)), len(cells)
        while self.width and not cells[self.width - 1]:
            self.width -= 1


def is_comment(line: str) -> bool:
    """Whether a line starts with a comment mark, which a spreadsheet's `#N/A` is not."""
    return _COMMENT.match(line) is not None


def split_rows(text: str) -> list[Row]:
    """The rows of a table, split at whichever separator makes numbers of its cells."""
    if ("*" in text or "Columns" in text) and _DISPLAY.search(text):
        raise InputError(
            "It is a matrix as MATLAB displays it: rounded, rescaled or wrapped. Use save or writematrix."
        )
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    comments = [(number, line) for number, line in lines if is_comment(line)]
    skipped = {number for number, _ in comments}
    lines = [(n, _trimmed(line)) for n, line in lines if n not in skipped and not _RULE.fullmatch(line)]
    if literal := _LITERAL.fullmatch("\n".join(line for _, line in lines)):
        lines = _literal_rows(literal[1], lines[0][0])
    elif wrapped := next((n for n, line in lines if '"' in line and _OPEN_CELL.search(line)), None):
        raise InputError(f"Line {wrapped} opens a vector in one cell. {ONE_PER_CELL}")
    elif code := next((n for n, line in lines if "[" in line and _OPEN_BRACKET.search(line)), None):
        raise InputError(
            f"Line {code} opens a matrix that is cut short or stands among other code, which may scale or "
            "transpose it. Keep the brackets and their numbers alone, or save the matrix to a file."
        )
    separator = _separator([line for _, line in lines])
    if separator == _SPACE and any(_GAP.search(line) for _, line in lines):
        lines = _attach_imaginary_parts(lines, always=literal is not None)
    rows = [Row(number, _split(line, separator)) for number, line in lines]
    rows += [Row(number, _split(line.lstrip("#%/! "), separator), True) for number, line in comments]
    return sorted(rows, key=lambda row: row.line)


def _trimmed(line: str) -> str:
    if "#" in line or "%" in line or "//" in line:
        line = _TRAILING_COMMENT.sub("", line)
    if line.count('"') == 2 and line[0] == line[-1] == '"':  # a whole row pasted into one cell
        line = line[1:-1]
    return line


def _literal_rows(literal: str, first_line: int) -> list[tuple[int, str]]:
    """The rows of `[1 2; 3 4]`, `[[1, 2], [3, 4]]` or `{{1, 2}, {3, 4}}`."""
    literal = literal.replace("{", "[").replace("}", "]")
    if re.match(r"(\[\s*){3}", literal):
        raise InputError("It holds a printed array of more than two axes. Save it with numpy.save.")
    if literal.count("[") != literal.count("]"):
        raise InputError("Its brackets do not match, so it seems cut short. Copy or save it again.")
    if literal.count("[") > 1:
        if re.sub(r"\[[^\[\]]*\]|[\s,;]", "", literal).strip("[]"):
            raise InputError("It has entries outside the brackets of its rows. Save it with numpy.save.")
        rows = re.findall(r"\[([^\[\]]*)\]", literal)
    else:
        rows = re.split(r"[;\n]", re.sub(r"\.\.\. *\n", " ", literal[1:-1]))
    return list(enumerate((" ".join(row.split()) for row in rows if row.strip()), first_line))


def _separator(lines: list[str]) -> str:
    """The separator under which most of the digits fall in rows of numbers."""
    step = max(1, len(lines) // _SAMPLE_LINES)
    sample = [line[:_SAMPLE_CHARACTERS] for line in lines[::-step]]

    def score(separator: str) -> tuple[float, int]:
        clean = numbers = 0
        for line in sample:
            cells = _split(_SPACED_SIGN.sub(r"\1", line), separator)
            cells = cells[:-1] if len(line) == _SAMPLE_CHARACTERS else cells
            if len(cells) > 1 or separator == _SPACE:
                parsed = [parse_number(cell) is not None for cell in cells]
                digits = sum(sum(map(str.isdigit, c)) for c, ok in zip(cells, parsed, strict=True) if ok)
                texts = [cell for cell, ok in zip(cells, parsed, strict=True) if not ok]
                is_clean = not any(looks_numeric(text) or re.search(r"[;\t]-?\d+$", text) for text in texts)
                clean += digits * (is_clean and 2 * sum(parsed) >= len(cells))
                numbers += digits
        weight = 0.5 if separator == _SPACE else 1  # titles split at spaces too
        return weight * (clean + numbers), separator != _SPACE

    present = [separator for separator in _SEPARATORS if any(separator in line for line in sample)]
    return max([*present, _SPACE], key=score) if present else _SPACE


def _attach_imaginary_parts(lines: list[tuple[int, str]], *, always: bool) -> list[tuple[int, str]]:
    """Close the gaps in `1 + 2i`, and in `1 -2i` unless that may be a real entry and an imaginary one."""
    lines = [(number, _SPACED_SIGN.sub(r"\1", line)) for number, line in lines]
    signs = [sign for _, line in lines for sign in _DETACHED.findall(line)]
    if not signs:
        return lines
    imaginary = sum(len(re.findall(_IMAGINARY, line, re.IGNORECASE)) for _, line in lines)
    if always or "+" in signs or len(signs) == imaginary > 2:
        return [(number, _DETACHED.sub(r"\1", line)) for number, line in lines]
    return lines


@cache
def _cell_pattern(separator: str) -> re.Pattern[str]:
    """One cell, in which quotes and brackets hide the separator."""
    marks = r"\s" if separator == _SPACE else re.escape(separator)
    piece = rf'(?:"[^"]{{0,500}}"|\([^()]{{0,200}}\)|[^{marks}"(]+|["(])'
    return re.compile(f"({piece}++)" if separator == _SPACE else f"({piece}*+){marks}")


def _split(line: str, separator: str) -> list[str]:
    if separator != ";":
        line = line.rstrip("; ")  # as MATLAB's rows end
    if separator == _SPACE and line[-1:] in (")", "]"):
        line = _GAP_BEFORE_UNIT.sub("", line)
    if '"' in line or "(" in line:
        cells = _cell_pattern(separator).findall(line + separator)
    else:
        cells = line.split(None if separator == _SPACE else separator)
    stripped = map(str.strip, cells)
    return list(map(_unquoted, stripped) if '"' in line or "'" in line else stripped)


def _unquoted(cell: str) -> str:
    if cell.startswith(('"', '="')) and cell.endswith('"'):
        return cell.removeprefix("=")[1:-1].strip()
    return cell.strip("'").strip() if cell.startswith("'") else cell
