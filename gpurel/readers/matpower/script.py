"""Following the statements of a .m file to find the case that it defines, without running it.

Three kinds of statement are understood: assignments, those that name MATPOWER's columns (`define_constants`,
`idx_bus` and the like), and `if` on a number, with `else` and `end`. Reading stops at `return` or at the next
`function`. Any other statement that would run is an error, since it might have changed the case.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpurel.case.limits import check_limit
from gpurel.errors import InputError
from gpurel.readers.matpower.arithmetic import EvaluationError, Workspace, count_rows, scalar
from gpurel.readers.matpower.columns import INDEX_FUNCTIONS
from gpurel.readers.matpower.statements import CONTINUATION, STRING, Statement, read_statements

Field = np.ndarray | list[str]  # a matrix, or the texts of a string or a cell array

_NAME = r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+"
# mpc.bus(:, PD) = ...
_ASSIGNMENT = re.compile(
    rf"(?P<name>{_NAME})\s*+(?P<subscripts>\([^=]*\))?\s*+=(?!=)\s*+(?P<value>.*)", re.DOTALL | re.ASCII
)
# [PQ, PV, REF] = idx_bus
_INDEX_CALL = re.compile(r"\[(?P<names>[\w\s,~]*+)\]\s*+=\s*+(?P<function>idx_\w+)(?:\(\))?", re.ASCII)
# function mpc = case9
_FUNCTION_HEADER = re.compile(r"function\s*\[?\s*(?P<result>\w+)\s*\]?\s*=")
_STRING_OR_CELL_ARRAY = re.compile(rf"{STRING}|\{{.*\}}", re.DOTALL)

_EMPTY_STRUCTS = ("struct", "struct()")
_BLOCK_STARTS = ("if", "for", "while", "switch", "try")
_BLOCK_ENDS = ("end", "endif", "endfor", "endwhile", "endfunction")
_REMEDY = "this file is parsed, never run; load it in MATPOWER and write it again with savecase"


class _Block(NamedTuple):
    """An `if`, or the like, that has not ended yet."""

    reached: bool  # False if the whole block lies in a branch that is skipped
    branch_taken: bool  # whether the condition picks the branch that is being read; `else` flips it


class _Script:
    """The variables of a .m file, as its statements are followed. A field of a struct is a variable like `mpc.bus`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._workspace = Workspace(self._look_up_matrix)
        # A matrix that names no variable is kept as text, in a `Statement`, until it is used. So a fault in an unused
        # one does not refuse the file.
        self.variables: dict[str, Field | Statement] = {}
        self.result_name: str | None = None  # what the file's function returns, if that is one variable

    def _error(self, statement: Statement, problem: str, line_offset: int = 0) -> InputError:
        return InputError(f"{self._path}, line {statement.line + line_offset}: {problem}")

    def value_of(self, name: str) -> Field:
        """Return the value of a variable, evaluating it first if it is a matrix that was kept as text."""
        stored = self.variables[name]
        if not isinstance(stored, Statement):
            return stored
        check_limit(f"{self._path}, {name.rpartition('.')[2]}", "rows of components", count_rows(stored.text))
        # The text named no variable that was set before it, and must not see those that were set after it.
        self._workspace.look_up = lambda _: None
        try:
            matrix = self._workspace.evaluate_matrix(stored.text)
        except EvaluationError as error:
            raise self._error(stored, f"in {name}, {error}", error.line_offset) from None
        self._workspace.look_up = self._look_up_matrix
        self.variables[name] = matrix
        return matrix

    def _look_up_matrix(self, name: str) -> np.ndarray | None:
        value = self.value_of(name) if name in self.variables else None
        return value if isinstance(value, np.ndarray) else None

    def _mentions_variable(self, text: str) -> bool:
        return any(word in self.variables for word in set(re.findall(rf"\b{_NAME}", text)))

    def _replaces_case(self, name: str, value_text: str) -> bool:
        """Whether an assignment sets the whole struct of the case, other than to start it empty."""
        if name != (self.result_name or "mpc"):
            return False
        has_fields = any(variable.startswith(f"{name}.") for variable in self.variables)
        return has_fields or value_text not in (*_EMPTY_STRUCTS, "[]")

    def _assign(self, statement: Statement, name: str, subscripts: str | None, value_text: str) -> None:
        """Carry out `name = value_text`, or `name(subscripts) = value_text`. A cell array keeps only its strings."""
        if self._replaces_case(name, value_text):
            raise self._error(statement, f"sets {name} as a whole, and {_REMEDY}")
        is_one_matrix = value_text.startswith("[") and value_text.find("]") == len(value_text) - 1
        if subscripts:
            matrix = self._look_up_matrix(name)
            if matrix is None:
                raise EvaluationError(f"`{name}` is no matrix yet")
            value = self._workspace.evaluate(value_text)
            self.variables[name] = self._workspace.with_cells_set(matrix, subscripts, value)
        elif _STRING_OR_CELL_ARRAY.fullmatch(value_text):
            self.variables[name] = [quoted[1:-1].replace("''", "'") for quoted in re.findall(STRING, value_text)]
        elif is_one_matrix and not self._mentions_variable(value_text):
            self.variables[name] = Statement(text=value_text, line=statement.line)
        elif is_one_matrix:
            self.variables[name] = self._workspace.evaluate_matrix(value_text)
        elif value_text not in _EMPTY_STRUCTS:
            self.variables[name] = self._workspace.evaluate(value_text)

    def _define_constants(self, constants: dict[str, int]) -> None:
        for name, number in constants.items():
            self.variables[name] = scalar(number)

    def _carry_out(self, statement: Statement) -> None:
        """Carry out an assignment, or a statement that names columns."""
        self._workspace.spend(tokens=1)
        if assignment := _ASSIGNMENT.fullmatch(statement.text):
            self._assign(statement, assignment["name"], assignment["subscripts"], assignment["value"])
            return
        call = _INDEX_CALL.fullmatch(statement.text)
        if call and call["function"] in INDEX_FUNCTIONS:
            names = call["names"].replace(",", " ").split()
            self._define_constants(dict(zip(names, INDEX_FUNCTIONS[call["function"]].values())))
        elif statement.text == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self._define_constants(constants)
        else:
            raise EvaluationError("it is no assignment")

    def _is_true(self, condition: str) -> bool:
        value = self._workspace.evaluate(condition)
        if value.size != 1:
            raise EvaluationError("a condition must be one number")
        return bool(value.item())

    def _step(self, statement: Statement, blocks: list[_Block], is_active: bool) -> None:
        """Follow one statement, and update the open `blocks`. `is_active` is False in a branch that is skipped."""
        keyword = statement.keyword
        if keyword in _BLOCK_ENDS:
            if blocks:  # else it ends the function
                blocks.pop()
        elif statement.text == "else" and blocks:
            blocks[-1] = blocks[-1]._replace(branch_taken=not blocks[-1].branch_taken)
        elif keyword in _BLOCK_STARTS and not is_active:
            blocks.append(_Block(reached=False, branch_taken=False))
        elif keyword == "if":
            condition = statement.text.removeprefix("if")
            blocks.append(_Block(reached=True, branch_taken=self._is_true(condition)))
        elif is_active or (keyword in ("else", "elseif") and blocks[-1].reached):
            # `elseif` and `else if` are not understood. They must be refused, not skipped with the branch before them.
            self._carry_out(statement)

    def follow(self, statements: Iterator[Statement]) -> None:
        """Follow the statements up to the end of the first function. What an `if` leaves out is not evaluated."""
        blocks: list[_Block] = []
        for index, statement in enumerate(statements):
            keyword = statement.keyword
            is_active = not blocks or (blocks[-1].reached and blocks[-1].branch_taken)
            if keyword == "function" and index == 0:
                header = _FUNCTION_HEADER.match(statement.text)
                self.result_name = header["result"] if header else None
                continue
            if keyword == "function" or (keyword == "return" and is_active):
                return
            try:
                self._step(statement, blocks, is_active)
            except EvaluationError as error:
                excerpt = statement.text[:60].partition("\n")[0].replace(CONTINUATION, " ")
                problem = f"`{excerpt}` cannot be evaluated, as {error}; {_REMEDY}"
                raise self._error(statement, problem, error.line_offset) from None

    def case_prefix(self) -> str:
        """Return how the names of the case's variables start: "mpc." or the like, or "" in version 1 of the format."""
        if self.result_name:
            return f"{self.result_name}."
        prefixes = [name.removesuffix("bus") for name in self.variables if name.rpartition(".")[2] == "bus"]
        return prefixes[0] if len(prefixes) == 1 else "mpc."


def parse_fields(path: Path, wanted: tuple[str, ...]) -> dict[str, Field]:
    """Return the fields of the struct that a .m file defines, or its plain variables in version 1 of the format.

    A field that is not `wanted` is given as an empty list. A plain variable that is not wanted is left out.
    """
    script = _Script(path)
    script.follow(read_statements(path))
    prefix = script.case_prefix()
    names = [name.removeprefix(prefix) for name in script.variables if name.startswith(prefix)]
    fields: dict[str, Field] = {}
    for name in names:
        if name in wanted:
            fields[name] = script.value_of(prefix + name)
        elif prefix:
            fields[name] = []
    return fields
