"""Splitting a .m file into statements, without its comments and with the line on which each starts."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gpurel.errors import InputError
from gpurel.readers.files.text import read_text

STRING = r"(?:'[^'\n]*')++|\"[^\"\n]*\""  # within single quotes, a quote is doubled
CONTINUATION = "\v"  # replaces `...` and the end of its line, so that lines can still be counted

# Strings are matched too, so that a % within one does not start a comment.
_COMMENT = re.compile(rf"(?P<string>{STRING})|[%#][^\n]*|(?P<continuation>\.\.\.[^\n]*\n)")

# Matrices, cell arrays and strings are taken whole, so a separator within them does not end a statement.
_MATRIX = r"\[[^\]]*+\]"
_CELL_ARRAY = rf"\{{(?:{STRING}|[^}}'\"])*+\}}"
_PLAIN_TEXT = r"[^\[{'\"();,\n]++"
_PIECE = re.compile(rf"{_MATRIX}|{_CELL_ARRAY}|{STRING}|{_PLAIN_TEXT}|[\s\S]")

_LEADING_WORD = re.compile(r"[a-z]+\b(?!\s*=[^=])")


class Statement(NamedTuple):
    """The text of a statement, and the line of the file on which it starts."""

    text: str
    line: int

    @property
    def keyword(self) -> str:
        """The lower-case word with which the statement starts, or "" if there is none or it is being assigned to."""
        match = _LEADING_WORD.match(self.text)
        return match[0] if match else ""


def _without_block_comments(text: str) -> str:
    """Empty the lines from `%{` to `%}`. Such blocks may be nested."""
    lines = text.split("\n")
    depth = 0
    for index, line in enumerate(lines):
        if line.strip() == "%{":
            depth += 1
        if depth:
            lines[index] = ""
            if line.strip() == "%}":
                depth -= 1
    return "\n".join(lines)


def _without_comments(text: str) -> str:
    """Remove all comments, and join each continued line to the next with `CONTINUATION`."""

    def replacement(match: re.Match[str]) -> str:
        if match["continuation"]:
            return CONTINUATION
        return match["string"] or ""

    text = text.replace("\r", "").replace(CONTINUATION, " ")
    return _COMMENT.sub(replacement, _without_block_comments(text))


def read_statements(path: Path) -> Iterator[Statement]:
    """Yield the statements of a file.

    Each ends at a semicolon or a comma outside all brackets, or at the end of a line outside a matrix or a cell array.
    """
    text = _without_comments(read_text(path)) + "\n"
    start = 0
    line = 1
    open_parentheses = 0
    for match in _PIECE.finditer(text):
        piece = match[0]
        if piece in ("[", "{"):
            raise InputError(f"{path}, line {line}: a `{piece}` is not closed, so the file may be cut off")
        if piece == "(":
            open_parentheses += 1
        elif piece == ")":
            open_parentheses -= 1
        elif piece == "\n" or (piece in (";", ",") and open_parentheses <= 0):
            statement_text = text[start : match.start()]
            if statement_text.strip():
                yield Statement(text=statement_text.strip(), line=line)
            line += statement_text.count("\n") + statement_text.count(CONTINUATION)
            if piece == "\n":
                line += 1
            start = match.end()
            open_parentheses = 0
