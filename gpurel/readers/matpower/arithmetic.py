"""The arithmetic of a .m file. It is evaluated here, within fixed limits, and nothing in the file is ever run.

This is the part of MATLAB's grammar that is understood:

    expression = sum [":" sum [":" sum]]
    sum        = product {("+" | "-") product}
    product    = signed {("*" | "/" | ".*" | "./") signed}
    signed     = {"+" | "-"} power
    power      = operand {("^" | ".^") {"+" | "-"} operand}
    operand    = number | matrix | "(" expression ")" | function "(" expression ")" | name [subscripts]
    subscripts = "(" subscript "," subscript ")"
    subscript  = ":" | expression, in which `end` is the last row or column

Every value is a matrix of real numbers, so a scalar has the shape [1, 1]. Two matrices are only ever combined cell by
cell.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from gpurel.case.limits import LIMITS

# These limits keep a damaged or hostile file from taking unbounded time, memory or stack.
MAX_BRACKET_DEPTH = 16
MAX_RANGE_LENGTH = LIMITS["rows of components"]
MAX_TOKENS = 200_000  # in a whole file, not counting the plain numbers in its matrices
# A file's arithmetic may compute BASE_CELLS cells, and CELLS_PER_NUMBER more for each plain number read in a matrix.
BASE_CELLS = 1_000_000
CELLS_PER_NUMBER = 20

FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_RANGE_TOLERANCE = 1e-10  # in steps, so that rounding does not drop the last number of 0:0.1:0.3

# A point before *, / or ^ belongs to the operator, as in `1./x`.
_UNSIGNED_NUMBER = r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?"
_PLAIN_NUMBER = re.compile(rf"[+-]?(?:{_UNSIGNED_NUMBER}|Inf|inf|NaN|nan)", re.ASCII)
_NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
_MATRIX = r"\[[^\]]*\]"
_OPERATOR = r"\.[*/^]|[-+*/^(),:]"
_TOKEN = re.compile(rf"[ \t\v]*({_UNSIGNED_NUMBER}|{_NAME}|{_MATRIX}|{_OPERATOR}|$)", re.ASCII)
_END_OF_TEXT = ""  # the token that follows the last one
_MATRIX_ROW = re.compile(r"[^;\s,\[\]][^;\n]*")


class EvaluationError(Exception):
    """Some text cannot be evaluated. Within a matrix, `line_offset` counts the lines from its start to the fault."""

    def __init__(self, problem: str, line_offset: int = 0) -> None:
        super().__init__(problem)
        self.line_offset = line_offset


def count_rows(matrix_text: str) -> int:
    """Count the rows of a matrix without evaluating it."""
    return sum(1 for _ in _MATRIX_ROW.finditer(matrix_text))


def _parse_number(text: str) -> float:
    """Parse a plain number, whose exponent may be written with a D."""
    return float(text.lower().replace("d", "e"))


def scalar(value: float) -> np.ndarray:
    """Return a number as a matrix of shape [1, 1]."""
    return np.full((1, 1), float(value))


def _fits(value: np.ndarray, shape: tuple[int, int]) -> bool:
    """Whether `value` can fill cells of that shape. As in MATLAB, a row may fill a column, and a scalar anything."""
    if value.size == 1 or value.shape == shape:
        return True
    return bool(value.size == max(shape) == max(value.shape) == np.prod(shape))


class Workspace:
    """Evaluates the expressions of one file, and keeps count of the work that the file may still ask for.

    `look_up` returns the value of a variable, or None if there is no matrix of that name.
    """

    def __init__(self, look_up: Callable[[str], np.ndarray | None]) -> None:
        self.look_up = look_up
        self._cells_left = BASE_CELLS
        self._tokens_left = MAX_TOKENS
        self._bracket_depth = 0

    def spend(self, cells: int = 0, tokens: int = 0) -> None:
        """Charge work to the file's allowance, and raise `EvaluationError` if that is used up."""
        self._cells_left -= cells
        self._tokens_left -= tokens
        if min(self._cells_left, self._tokens_left) < 0:
            raise EvaluationError("the file asks for far more arithmetic than its tables could need")

    @contextmanager
    def inside_brackets(self) -> Iterator[None]:
        """Count one more level of brackets while the block runs."""
        if self._bracket_depth == MAX_BRACKET_DEPTH:
            raise EvaluationError(f"brackets are nested more than {MAX_BRACKET_DEPTH} deep")
        self._bracket_depth += 1
        try:
            yield
        finally:
            self._bracket_depth -= 1

    def evaluate(self, text: str) -> np.ndarray:
        """Return the value of an expression."""
        parser = _Parser(self, text)
        value = parser.expression()
        parser.expect(_END_OF_TEXT)
        return value

    def evaluate_matrix(self, text: str) -> np.ndarray:
        """Return the value of a matrix that is written out, with its square brackets.

        Semicolons and line ends separate rows, and blanks and commas separate cells. A vertical tab stands where a
        line was continued with `...`.
        """
        rows: list[list[float]] = []
        line_offset = 0
        for line in text[1:-1].split("\n"):
            for row_text in line.split(";"):
                cells = row_text.replace(",", " ").split()
                if not cells:
                    continue
                try:
                    row = self._evaluate_row(cells)
                except EvaluationError as error:
                    raise EvaluationError(str(error), line_offset) from None
                if rows and len(row) != len(rows[0]):
                    problem = f"has {len(row)} numbers, and the rows above have {len(rows[0])}"
                    raise EvaluationError(problem, line_offset)
                rows.append(row)
            line_offset += 1 + line.count("\v")
        return np.array(rows, float, ndmin=2)

    def _evaluate_row(self, cells: list[str]) -> list[float]:
        """Return the numbers in one row of a matrix. A cell such as `1:3` gives several."""
        row: list[float] = []
        for cell in cells:
            if _PLAIN_NUMBER.fullmatch(cell):  # nearly every cell, which then needs no parser
                row.append(_parse_number(cell))
                self._cells_left += CELLS_PER_NUMBER
                continue
            try:
                value = self.evaluate(cell)
            except EvaluationError as error:
                raise EvaluationError(f"'{cell[:40]}' is no number, nor arithmetic without blanks ({error})") from None
            if len(value) != 1:
                raise EvaluationError(f"'{cell[:40]}' has several rows; write each in a row of its own")
            self.spend(cells=value.size)
            row += value[0].tolist()
        return row

    def with_cells_set(self, matrix: np.ndarray, subscripts: str, value: np.ndarray) -> np.ndarray:
        """Return a copy of `matrix` with `value` at `subscripts`, which is a text such as "(:, [3 4])"."""
        parser = _Parser(self, subscripts)
        rows, columns = parser.subscripts(matrix)
        parser.expect(_END_OF_TEXT)
        shape = (rows.size, columns.size)
        if not _fits(value, shape):
            raise EvaluationError(
                f"{value.shape[0]} x {value.shape[1]} numbers do not fit {rows.size} x {columns.size} cells"
            )
        self.spend(cells=matrix.size)
        changed = matrix.copy()
        changed[rows, columns] = value if value.size == 1 else value.reshape(shape)
        return changed


class _Parser:
    """A recursive-descent parser that evaluates as it goes.

    Each rule of the module's grammar has a method named after it, which consumes its tokens and returns its value.
    """

    def __init__(self, workspace: Workspace, text: str) -> None:
        self._workspace = workspace
        self._text = text.strip()
        self._position = 0
        self._end_values: list[int] = []  # what `end` stands for, in each subscript that is open
        self._token = ""  # the next one, not yet consumed
        self._take()  # loads the first token

    def _take(self) -> str:
        """Consume the next token and return it."""
        self._workspace.spend(tokens=1)
        match = _TOKEN.match(self._text, self._position)
        if not match:
            raise EvaluationError(f"`{self._text[self._position :].strip()[:20]}` is not arithmetic")
        token = self._token
        self._token = match[1]
        self._position = match.end()
        return token

    def expect(self, token: str) -> None:
        """Consume the next token, which must be `token`."""
        if self._token != token:
            raise EvaluationError(f"`{self._token[:20]}` is out of place" if self._token else f"`{token}` is missing")
        self._take()

    def _apply(self, function: Callable[..., np.ndarray], *operands: np.ndarray) -> np.ndarray:
        """Apply a function cell by cell. An overflow, a division by 0 or a complex result is an error."""
        self._workspace.spend(cells=max(operand.size for operand in operands))
        try:
            with np.errstate(all="raise", under="ignore"):
                return function(*operands)
        except FloatingPointError:
            raise EvaluationError("the result is not a finite real number") from None

    def _apply_operator(self, operator: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Apply a binary operator, unless MATLAB would take it for linear algebra."""
        has_scalar = left.size == 1 or right.size == 1
        is_linear_algebra = (
            (operator == "*" and not has_scalar)
            or (operator == "/" and right.size != 1)
            or (operator == "^" and not left.size == right.size == 1)
        )
        if is_linear_algebra:
            raise EvaluationError(f"`{operator}` of matrices is not evaluated; for each cell, write `.{operator}`")
        if not has_scalar and left.shape != right.shape:
            raise EvaluationError(f"the two sides of `{operator}` differ in size")
        return self._apply(_OPERATIONS[operator.removeprefix(".")], left, right)

    def expression(self) -> np.ndarray:
        parts = [self._sum()]
        while self._token == ":" and len(parts) < 3:
            self._take()
            parts.append(self._sum())
        return parts[0] if len(parts) == 1 else self._range(parts)

    def _range(self, parts: list[np.ndarray]) -> np.ndarray:
        """Return the row `first:last` or `first:step:last`, given its two or three parts."""
        if any(part.size != 1 or not np.isfinite(part).all() for part in parts):
            raise EvaluationError("a range needs finite single numbers")
        first = parts[0].item()
        last = parts[-1].item()
        step = parts[1].item() if len(parts) == 3 else 1.0
        count = max((last - first) / step + 1 + _RANGE_TOLERANCE, 0) if step else 0
        if count > MAX_RANGE_LENGTH:
            raise EvaluationError(f"a range may hold {MAX_RANGE_LENGTH:,} numbers at most")
        self._workspace.spend(cells=int(count))
        return first + step * np.arange(int(count))[None]

    def _sum(self) -> np.ndarray:
        value = self._product()
        while self._token in ("+", "-"):
            operator = self._take()
            value = self._apply_operator(operator, value, self._product())
        return value

    def _product(self) -> np.ndarray:
        value = self._signed(self._power)
        while self._token in ("*", "/", ".*", "./"):
            operator = self._take()
            value = self._apply_operator(operator, value, self._signed(self._power))
        return value

    def _signed(self, rule: Callable[[], np.ndarray]) -> np.ndarray:
        """Parse any number of signs, and then `rule`."""
        is_negative = False
        while self._token in ("+", "-"):
            if self._take() == "-":
                is_negative = not is_negative
        value = rule()
        return self._apply(np.negative, value) if is_negative else value

    def _power(self) -> np.ndarray:
        """Powers group from the left, as in MATLAB: 2^3^2 is 64."""
        value = self._operand()
        while self._token in ("^", ".^"):
            operator = self._take()
            value = self._apply_operator(operator, value, self._signed(self._operand))
        return value

    def _bracketed_expression(self) -> np.ndarray:
        self.expect("(")
        with self._workspace.inside_brackets():
            value = self.expression()
        self.expect(")")
        return value

    def _operand(self) -> np.ndarray:
        if self._token == "(":
            return self._bracketed_expression()
        token = self._take()
        if token.startswith("["):
            with self._workspace.inside_brackets():
                return self._workspace.evaluate_matrix(token)
        if token == "end" and self._end_values:
            return scalar(self._end_values[-1])
        if token[:1].isalpha():
            return self._named_operand(token)
        if not _PLAIN_NUMBER.fullmatch(token):
            raise EvaluationError(f"`{token}` is out of place" if token else "a number is missing")
        return scalar(_parse_number(token))

    def _named_operand(self, name: str) -> np.ndarray:
        """Evaluate a variable, a call or a constant. A variable hides a function or a constant of its name."""
        variable = self._workspace.look_up(name)
        if variable is not None:
            return variable[self.subscripts(variable)] if self._token == "(" else variable
        if name in FUNCTIONS:
            return self._apply(FUNCTIONS[name], self._bracketed_expression())
        if name in _CONSTANTS:
            return scalar(_CONSTANTS[name])
        raise EvaluationError(f"`{name[:40]}` has no value, and is not one of {', '.join(FUNCTIONS)}")

    def _subscript(self, size: int) -> np.ndarray:
        """Return the indices, from 0, that a subscript picks along an axis of length `size`."""
        if self._token == ":":
            self._take()
            return np.arange(size)
        self._end_values.append(size)
        with self._workspace.inside_brackets():
            numbers = self.expression().ravel()
        self._end_values.pop()
        if not ((numbers >= 1) & (numbers <= size) & (numbers == np.floor(numbers))).all():
            raise EvaluationError(f"a subscript is not a whole number from 1 to {size}")
        return numbers.astype(int) - 1

    def subscripts(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return indices from 0 of the rows [rows, 1] and columns [1, columns], which pick a block of `matrix`."""
        self.expect("(")
        rows = self._subscript(matrix.shape[0])
        self.expect(",")
        columns = self._subscript(matrix.shape[1])
        self.expect(")")
        self._workspace.spend(cells=rows.size * columns.size)
        return rows[:, None], columns[None]
