"""Octave's `save -text`: `# key: value` lines before each variable, then its numbers."""

import re
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamkit.files.channels import limits
from beamkit.files.channels.text.numbers import parse_number
from beamkit.files.channels.variables import Variable, Window, element_name

_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_KEYWORD = re.compile(r"^[#%] *(\w+): *(.*)$", re.MULTILINE)
_COMMENT = re.compile(r"^[#%].*$", re.MULTILINE)
_WORD = re.compile(r"\([^()]*\)|[^\s,;]+")
_NUMERIC = re.compile(r"(sparse )?(float |u?int\d+ )?(complex )?(diagonal )?(matrix|scalar)")

Block = tuple[str, str, str]  # name, type, and the text up to the next name


def variables(text: str) -> Iterator[Variable]:
    """Every array of the file, with those inside its structs and cells."""
    parts = _START.split(text)
    blocks = zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
    for block in blocks:
        yield from _variable(block, block[0].strip(), blocks, 0)


def _variable(block: Block, name: str, blocks: Iterator[Block], depth: int) -> Iterator[Variable]:
    kind, keywords = block[1].strip(), dict(_KEYWORD.findall(block[2]))
    if depth > limits.MAX_DEPTH:
        raise ValueError("its structs are nested too deeply")
    if kind in ("struct", "scalar struct", "class"):
        for _ in range(int(keywords["length"])):
            field = _next(blocks, name)
            if kind == "scalar struct" or field[1].strip() != "cell":
                yield from _variable(field, f"{name}.{field[0].strip()}", blocks, depth + 1)
            else:  # a struct array keeps each field as a cell
                yield from _cell(field, name, f".{field[0].strip()}", blocks, depth)
    elif kind == "cell":
        yield from _cell(block, name, "", blocks, depth)
    elif _NUMERIC.fullmatch(kind):
        yield _array(name, kind, block[2])
    else:
        captured = int(keywords.get("length", 0)) if kind == "function handle" else 0
        for _ in range(captured):
            list(_variable(_next(blocks, name), name, blocks, depth + 1))
        yield Variable(name, (), "text" if "string" in kind else kind)


def _next(blocks: Iterator[Block], name: str) -> Block:
    if (block := next(blocks, None)) is None:
        raise EOFError(f"{name} is incomplete")
    return block


def _cell(block: Block, name: str, suffix: str, blocks: Iterator[Block], depth: int) -> Iterator[Variable]:
    shape, _, _ = _layout(block[2])
    for position in range(prod(shape)):
        element = name if suffix and prod(shape) == 1 else element_name(name, shape, position)
        yield from _variable(_next(blocks, name), element + suffix, blocks, depth + 1)


def _layout(body: str) -> tuple[tuple[int, ...], str, str]:
    """A block's shape, whether its entries run along rows (`C`) or columns (`F`), and those entries."""
    keywords, data = dict(_KEYWORD.findall(body)), _COMMENT.sub("", body)
    if "ndims" in keywords:
        sizes, _, data = data.lstrip().partition("\n")
        shape, order = tuple(map(int, sizes.split())), "F"
    else:
        shape, order = (int(keywords.get("rows", 1)), int(keywords.get("columns", 1))), "C"
    if min(shape) < 0:
        raise ValueError(f"a shape is {shape}")
    return shape, order, data


def _array(name: str, kind: str, body: str) -> Variable:
    shape, order, data = _layout(body)

    def load(window: Window) -> NDArray[Any]:
        words = _WORD.findall(data.replace('"', ""))
        numbers = [parse_number(word) for word in words]
        if None in numbers:
            raise ValueError(f"{words[numbers.index(None)]!r} in {name} is no number")
        values = np.array(numbers, dtype=complex)
        if "sparse" not in kind and "diagonal" not in kind:
            return (values.reshape(shape) if order == "C" else values.reshape(shape[::-1]).T)[window]
        matrix = np.zeros(shape, complex)
        if "diagonal" in kind:
            np.fill_diagonal(matrix, values.reshape(min(shape)))
        else:
            rows, columns, entries = values.reshape(int(dict(_KEYWORD.findall(body))["nnz"]), 3).T
            matrix[(rows.real - 1).astype(np.uint64), (columns.real - 1).astype(np.uint64)] = entries
        return matrix[window]

    number = "complex" if "complex" in kind else "integer" if "int" in kind else "real"
    return Variable(name, shape, number, load, matlab=True)
