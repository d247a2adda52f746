"""The statements of a MATPOWER case in a .m file: assignments, the names of columns, and `if` on a number."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpurel.case.limits import check_limit
from gpurel.errors import InputError
from gpurel.readers.files.text import read_text
from gpurel.readers.matpower.arithmetic import NotArithmetic, Workspace, count_rows

Field = np.ndarray | list[str]  # a matrix, or the texts of a string or a cell array

_STRING = r"(?:'[^'\n]*')++|\"[^\"\n]*\""
_COMMENT = re.compile(rf"({_STRING})|[%#][^\n]*|(\.\.\.[^\n]*\n)")
_JOINED = "\v"  # stands for a continued line, so that lines can still be counted
# Brackets and strings are taken whole, so a separator within them does not end a statement.
_PIECE = re.compile(rf"\[[^\]]*+\]|\{{(?:{_STRING}|[^}}'\"])*+\}}|{_STRING}|[^\[{{'\"();,\n]++|[\s\S]")
_NAME = r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+"
_ASSIGNMENT = re.compile(rf"({_NAME})\s*+(\([^=]*\))?\s*+=(?!=)\s*+(.*)", re.DOTALL | re.ASCII)
_NAMING = re.compile(r"\[([\w\s,~]*+)\]\s*+=\s*+(idx_\w+)(?:\(\))?", re.ASCII)
_TEXTS = re.compile(rf"{_STRING}|\{{.*\}}", re.DOTALL)
_RESULT = re.compile(r"function\s*\[?\s*(\w+)\s*\]?\s*=")
_KEYWORD = re.compile(r"[a-z]+\b(?!\s*=[^=])")
_OPENING, _CLOSING = ("if", "for", "while", "switch", "try"), ("end", "endif", "endfor", "endwhile", "endfunction")
_REMEDY = "this file is parsed, never run; load it in MATPOWER and write it again with savecase"


def _numbered(names: str, *numbers: range) -> dict[str, int]:
    return dict(zip(names.split(), (number for some in numbers for number in some), strict=True))


# What each of MATPOWER's functions returns, in its order.
_COLUMN_NAMES = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        *(range(1, 5), range(1, 18)),
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX "
        "MU_ANGMIN MU_ANGMAX",
        *(range(1, 12), range(14, 20), range(12, 14), range(20, 22)),
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 PC2 QC1MIN QC1MAX "
        "QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        *(range(1, 11), range(22, 26), range(11, 22)),
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", range(1, 3), range(1, 6)),
}


class _Statement(NamedTuple):
    text: str
    line: int

    @property
    def keyword(self) -> str:
        found = _KEYWORD.match(self.text)
        return found[0] if found else ""


class _Block(NamedTuple):
    """An `if`, or the like, that has not ended yet."""

    reached: bool
    branch_taken: bool


def _without_comments(text: str) -> str:
    lines, depth = text.replace("\r", "").replace(_JOINED, " ").split("\n"), 0
    for index, line in enumerate(lines):
        depth += line.strip() == "%{"
        if depth:
            lines[index], depth = "", depth - (line.strip() == "%}")
    return _COMMENT.sub(lambda found: found[1] or _JOINED * bool(found[2]), "\n".join(lines))


def _statements(path: Path) -> Iterator[_Statement]:
    text = _without_comments(read_text(path)) + "\n"
    start, line, depth = 0, 1, 0
    for found in _PIECE.finditer(text):
        piece = found[0]
        if piece in ("[", "{"):
            raise InputError(f"{path}, line {line}: a `{piece}` is not closed, so the file may be cut off")
        depth += (piece == "(") - (piece == ")")
        if piece == "\n" or (piece in (";", ",") and depth <= 0):
            whole = text[start : found.start()]
            if whole.strip():
                yield _Statement(whole.strip(), line)
            line += whole.count("\n") + whole.count(_JOINED) + (piece == "\n")
            start, depth = found.end(), 0


class _Script:
    def __init__(self, path: Path) -> None:
        self._path, self._workspace = path, Workspace(self._matrix_of)
        # A matrix is kept as its statement until it is used, so that a fault in one that is not refuses nothing.
        self.values: dict[str, Field | _Statement] = {}
        self.returned: str | None = None

    def _refusal(self, statement: _Statement, problem: str, lines_on: int = 0) -> InputError:
        return InputError(f"{self._path}, line {statement.line + lines_on}: {problem}")

    def field(self, name: str) -> Field:
        if not isinstance(statement := self.values[name], _Statement):
            return statement
        check_limit(f"{self._path}, {name.rpartition('.')[2]}", "rows of components", count_rows(statement.text))
        self._workspace.look_up = lambda _: None  # it named nothing that was set before it
        try:
            self.values[name] = matrix = self._workspace.matrix(statement.text)
        except NotArithmetic as error:
            raise self._refusal(statement, f"in {name}, {error}", error.lines_on) from None
        self._workspace.look_up = self._matrix_of
        return matrix

    def _matrix_of(self, name: str) -> np.ndarray | None:
        value = self.field(name) if name in self.values else None
        return value if isinstance(value, np.ndarray) else None

    def _assign(self, statement: _Statement, name: str, subscripts: str | None, text: str) -> None:
        is_matrix = text.startswith("[") and text.find("]") == len(text) - 1
        if name == (self.returned or "mpc") and (text not in ("struct", "struct()", "[]") or self.fields_of(name)):
            raise self._refusal(statement, f"sets {name} as a whole, and {_REMEDY}")
        if subscripts:
            if (whole := self._matrix_of(name)) is None:
                raise NotArithmetic(f"`{name}` is no matrix yet")
            self.values[name] = self._workspace.assigned(whole, subscripts, self._workspace.evaluate(text))
        elif _TEXTS.fullmatch(text):
            self.values[name] = [one[1:-1].replace("''", "'") for one in re.findall(_STRING, text)]
        elif is_matrix and not any(word in self.values for word in set(re.findall(rf"\b{_NAME}", text))):
            self.values[name] = _Statement(text, statement.line)
        elif is_matrix:
            self.values[name] = self._workspace.matrix(text)
        elif text not in ("struct", "struct()"):
            self.values[name] = self._workspace.evaluate(text)

    def fields_of(self, struct: str) -> list[str]:
        return [name for name in self.values if name.startswith(f"{struct}.")]

    def _carry_out(self, statement: _Statement) -> None:
        self._workspace.spend(tokens=1)
        named: dict[str, int] = {}
        if found := _ASSIGNMENT.fullmatch(statement.text):
            self._assign(statement, found[1], found[2], found[3])
        elif (found := _NAMING.fullmatch(statement.text)) and found[2] in _COLUMN_NAMES:
            named = dict(zip(found[1].replace(",", " ").split(), _COLUMN_NAMES[found[2]].values()))
        elif statement.text == "define_constants":
            named = {name: number for names in _COLUMN_NAMES.values() for name, number in names.items()}
        else:
            raise NotArithmetic("it is no assignment")
        self.values |= {name: np.full((1, 1), float(number)) for name, number in named.items()}

    def _holds(self, condition: str) -> bool:
        value = self._workspace.evaluate(condition)
        if value.size != 1:
            raise NotArithmetic("a condition must be one number")
        return bool(value.item())

    def follow(self, statements: Iterator[_Statement]) -> None:
        """Up to the end of the first function. What an `if` leaves out is not evaluated."""
        blocks: list[_Block] = []
        for number, statement in enumerate(statements):
            keyword, taken = statement.keyword, not blocks or all(blocks[-1])
            try:
                if keyword == "function" and not number:
                    self.returned = result[1] if (result := _RESULT.match(statement.text)) else None
                elif keyword == "function" or (keyword == "return" and taken):
                    return
                elif keyword in _CLOSING:
                    del blocks[-1:]
                elif keyword == "else" and statement.text == keyword and blocks:
                    blocks[-1] = blocks[-1]._replace(branch_taken=not blocks[-1].branch_taken)
                elif keyword in _OPENING and not taken:
                    blocks.append(_Block(reached=False, branch_taken=False))
                elif keyword == "if":
                    blocks.append(_Block(reached=True, branch_taken=self._holds(statement.text[2:])))
                elif taken or (keyword in ("else", "elseif") and blocks[-1].reached):
                    self._carry_out(statement)
            except NotArithmetic as error:
                code = statement.text[:60].partition("\n")[0].replace(_JOINED, " ")
                problem = f"`{code}` cannot be evaluated, as {error}; {_REMEDY}"
                raise self._refusal(statement, problem, error.lines_on) from None


def parsed_fields(path: Path, wanted: tuple[str, ...]) -> dict[str, Field]:
    """Of the struct that the function returns, or the plain variables of version 1. One not `wanted` is empty."""
    script = _Script(path)
    script.follow(_statements(path))
    holders = [name.removesuffix("bus") for name in script.values if name.rpartition(".")[2] == "bus"]
    prefix = f"{script.returned}." if script.returned else holders[0] if len(holders) == 1 else "mpc."
    names = [name.removeprefix(prefix) for name in script.values if name.startswith(prefix)]
    return {name: script.field(prefix + name) if name in wanted else [] for name in names if prefix or name in wanted}
