"""The manual's pages taken apart: their links, anchors, tables, code and stated figures."""

import ast
import io
import re
import tokenize

import numpy as np
from ase import Atoms
from systems import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_BLOCK = re.compile(r"^(<!-- not run: .+? -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_NUMBER = r"[-−+]?\d+(?:\.\d+)?"
_FIGURES = re.compile(rf"# [(\[]?({_NUMBER}(?:(?:, | and |\), |\] ){_NUMBER})*)(?![\w/])")


def read(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    """Return a page without its blocks of code."""
    return _BLOCK.sub("", read(page))


def blocks(page):
    """Return (language, code, first line's number, whether to run it) for each block."""
    text = read(page)
    return [
        (found[2], found[3], text.count("\n", 0, found.start(3)) + 1, not found[1])
        for found in _BLOCK.finditer(text)
    ]


def anchors(page):
    """Return the anchors of a page's headings, as GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def links(page):
    """Return the targets of the links that stay within the project."""
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page)))
    return [target for target in targets if "://" not in target]


def table(page, *header):
    """Return the rows of every table whose header starts with these cells."""
    rows = []
    for found in re.findall(r"(?:^\|.*\n)+", prose(page), re.MULTILINE):
        cells = [re.split(r" (?<!\\)\| ", line[2:-2]) for line in found.splitlines()]
        if tuple(cells[0][: len(header)]) == header:
            rows += cells[2:]
    return rows


def spans(text):
    """Return the pieces of inline code."""
    return re.findall(r"`([^`]+)`", text)


def stated(comment):
    """Return the numbers that a comment starts with, each with half a unit of its last digit.

    A whole number is taken to be exact.
    """
    found = _FIGURES.match(comment)
    words = re.findall(_NUMBER, found[1].replace("−", "-")) if found else []
    return [(float(w), 0.501 * 0.1 ** len(w.split(".")[1]) if "." in w else 1e-6) for w in words]


def numbers(value):
    """Return the numbers in a value, however it is nested."""
    if isinstance(value, tuple | list | np.ndarray):
        return [number for item in value for number in numbers(item)]
    return [] if isinstance(value, str) else [float(value)]


def run_python(code, names, filename, first_line=1):
    """Run a block, and check each value against the figures in its comment; Atoms are counted."""
    code = "\n" * (first_line - 1) + code
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    comments = {token.start[0]: token.string for token in tokens if token.type == tokenize.COMMENT}
    for statement in ast.parse(code, filename).body:
        comment = comments.get(statement.end_lineno, "")
        figures = stated(comment)
        if figures and isinstance(statement, ast.Expr):
            expression = compile(ast.Expression(statement.value), filename, "eval")
            value = eval(expression, names | {"print": lambda *values: values})
        else:
            exec(compile(ast.Module([statement], []), filename, "exec"), names)
            if not figures:
                continue
            value = eval(ast.unparse(statement.targets[0]), names)
        found = [len(value)] if isinstance(value, Atoms) else numbers(value)
        where = f"{filename}:{statement.lineno} says {comment!r}, and gives {found}"
        assert len(found) == len(figures), where
        assert all(abs(x - figure) <= within for x, (figure, within) in zip(found, figures)), where
