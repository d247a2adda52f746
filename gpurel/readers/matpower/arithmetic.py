"""The arithmetic of a .m file. It is evaluated here, within fixed limits, and nothing in the file is ever run.

    expression = sum [":" sum [":" sum]]
    sum        = product {("+" | "-") product}
    product    = signed {("*" | "/" | ".*" | "./") signed}
    signed     = {"+" | "-"} operand {("^" | ".^") {"+" | "-"} operand}
    operand    = number | matrix | "(" expression ")" | function "(" expression ")" | name [subscripts]
    subscripts = "(" subscript "," subscript ")"
    subscript  = ":" | expression, in which `end` is the last row or column

Every value is a matrix of real numbers. Two matrices are only ever combined cell by cell.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from gpurel.case.limits import LIMITS

MOST_NESTED = 16  # brackets
MOST_IN_A_RANGE = LIMITS["rows of components"]
MOST_TOKENS = 200_000  # in a file, beside its plain numbers
# All the arithmetic of a file may compute so many cells, and so many more for each number that the file holds.
FREE_CELLS, CELLS_FOR_A_NUMBER = 1_000_000, 20

FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_UNSIGNED = r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?"
_PLAIN_NUMBER = re.compile(rf"[+-]?(?:{_UNSIGNED}|Inf|inf|NaN|nan)", re.ASCII)
_TOKEN = re.compile(rf"[ \t\v]*({_UNSIGNED}|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\[[^\]]*\]|\.[*/^]|[-+*/^(),:]|$)", re.ASCII)
_ROW = re.compile(r"[^;\s,\[\]][^;\n]*")


class NotArithmetic(Exception):
    """Its message says what is wrong. `lines_on` is how far into a matrix."""

    def __init__(self, problem: str, lines_on: int = 0) -> None:
        super().__init__(problem)
        self.lines_on = lines_on


def count_rows(matrix: str) -> int:
    return sum(1 for _ in _ROW.finditer(matrix))


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e"))


class Workspace:
    """The values so far, and what is left of a file's allowance of work."""

    def __init__(self, look_up: Callable[[str], np.ndarray | None]) -> None:
        self.look_up, self._cells_left, self._tokens_left, self._depth = look_up, FREE_CELLS, MOST_TOKENS, 0

    def spend(self, cells: int = 0, tokens: int = 0) -> None:
        self._cells_left -= cells
        self._tokens_left -= tokens
        if min(self._cells_left, self._tokens_left) < 0:
            raise NotArithmetic("the file asks for far more arithmetic than its tables could need")

    @contextmanager
    def nested(self) -> Iterator[None]:
        if self._depth == MOST_NESTED:
            raise NotArithmetic(f"brackets are nested more than {MOST_NESTED} deep")
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1

    def _row(self, cells: list[str]) -> list[float]:
        row: list[float] = []
        for cell in cells:
            if _PLAIN_NUMBER.fullmatch(cell):
                row.append(_number(cell))
                self._cells_left += CELLS_FOR_A_NUMBER
                continue
            try:
                value = self.evaluate(cell)
            except NotArithmetic as error:
                raise NotArithmetic(f"'{cell[:40]}' is no number, nor arithmetic without blanks ({error})") from None
            if len(value) != 1:
                raise NotArithmetic(f"'{cell[:40]}' has several rows; write each in a row of its own")
            self.spend(value.size)
            row += value[0].tolist()
        return row

    def matrix(self, text: str) -> np.ndarray:
        """`text` has its brackets. Blanks and commas part the cells. A vertical tab is a line that was continued."""
        rows: list[list[float]] = []
        lines_on = 0
        for line in text[1:-1].split("\n"):
            for cells in filter(None, (row.replace(",", " ").split() for row in line.split(";"))):
                try:
                    rows.append(self._row(cells))
                except NotArithmetic as error:
                    raise NotArithmetic(str(error), lines_on) from None
                if len(rows[-1]) != len(rows[0]):
                    raise NotArithmetic(
                        f"has {len(rows[-1])} numbers, and the rows above have {len(rows[0])}", lines_on
                    )
            lines_on += 1 + line.count("\v")
        return np.array(rows, float, ndmin=2)

    def evaluate(self, text: str) -> np.ndarray:
        parser = _Parser(self, text)
        value = parser.expression()
        parser.expect("")
        return value

    def assigned(self, whole: np.ndarray, subscripts: str, value: np.ndarray) -> np.ndarray:
        """A copy of `whole`, with `value` at those `subscripts`, which have their brackets."""
        parser = _Parser(self, subscripts)
        rows, columns = parser.subscripts(whole)
        parser.expect("")
        shape = rows.size, columns.size
        if (
            value.size != 1
            and value.shape != shape
            and not (value.size == max(shape) == max(value.shape) == np.prod(shape))
        ):
            raise NotArithmetic(f"{value.shape[0]} x {value.shape[1]} numbers do not fit {shape[0]} x {shape[1]} cells")
        self.spend(whole.size)
        changed = whole.copy()
        changed[rows, columns] = value if value.size == 1 else value.reshape(shape)
        return changed


class _Parser:
    """It evaluates as it parses. Each method is the rule of the same name."""

    def __init__(self, workspace: Workspace, text: str) -> None:
        self._workspace, self._text, self._at = workspace, text.strip(), 0
        self._ends: list[int] = []  # what `end` stands for, in each subscript that is open
        self._token = ""
        self._take()

    def _take(self) -> str:
        self._workspace.spend(tokens=1)
        found = _TOKEN.match(self._text, self._at)
        if not found:
            raise NotArithmetic(f"`{self._text[self._at :].strip()[:20]}` is not arithmetic")
        taken, self._token, self._at = self._token, found[1], found.end()
        return taken

    def expect(self, token: str) -> None:
        if self._token != token:
            raise NotArithmetic(f"`{self._token[:20]}` is out of place" if self._token else f"`{token}` is missing")
        self._take()

    def _computed(self, function: Callable[..., np.ndarray], *operands: np.ndarray) -> np.ndarray:
        self._workspace.spend(max(operand.size for operand in operands))
        try:
            with np.errstate(all="raise", under="ignore"):
                return function(*operands)
        except FloatingPointError:
            raise NotArithmetic("the result is not a finite real number") from None

    def _combined(self, operator: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        scalars = left.size == 1, right.size == 1
        if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(operator, True):
            raise NotArithmetic(f"`{operator}` of matrices is not evaluated; for each cell, write `.{operator}`")
        if not any(scalars) and left.shape != right.shape:
            raise NotArithmetic(f"the two sides of `{operator}` differ in size")
        return self._computed(_OPERATIONS[operator[-1]], left, right)

    def expression(self) -> np.ndarray:
        parts = [self._sum()]
        while self._token == ":" and len(parts) < 3:
            self._take()
            parts.append(self._sum())
        if len(parts) == 1:
            return parts[0]
        if any(part.size != 1 or not np.isfinite(part).all() for part in parts):
            raise NotArithmetic("a range needs finite single numbers")
        first, last, step = parts[0].item(), parts[-1].item(), parts[1].item() if len(parts) == 3 else 1.0
        count = max((last - first) / step + 1 + 1e-10, 0) if step else 0
        if count > MOST_IN_A_RANGE:
            raise NotArithmetic(f"a range may hold {MOST_IN_A_RANGE:,} numbers at most")
        self._workspace.spend(int(count))
        return first + step * np.arange(int(count))[None]

    def _sum(self) -> np.ndarray:
        value = self._product()
        while self._token in ("+", "-"):
            value = self._combined(self._take(), value, self._product())
        return value

    def _product(self) -> np.ndarray:
        value = self._signed()
        while self._token in ("*", "/", ".*", "./"):
            value = self._combined(self._take(), value, self._signed())
        return value

    def _with_sign(self, unsigned: Callable[[], np.ndarray]) -> np.ndarray:
        negative = False
        while self._token in ("+", "-"):
            negative ^= self._take() == "-"
        return self._computed(np.negative, unsigned()) if negative else unsigned()

    def _signed(self) -> np.ndarray:
        def power() -> np.ndarray:
            value = self._operand()
            while self._token in ("^", ".^"):
                value = self._combined(self._take(), value, self._with_sign(self._operand))
            return value

        return self._with_sign(power)

    def _bracketed(self) -> np.ndarray:
        self.expect("(")
        with self._workspace.nested():
            value = self.expression()
        self.expect(")")
        return value

    def _operand(self) -> np.ndarray:
        if self._token == "(":
            return self._bracketed()
        token = self._take()
        if token.startswith("["):
            with self._workspace.nested():
                return self._workspace.matrix(token)
        if token == "end" and self._ends:
            return np.full((1, 1), float(self._ends[-1]))
        if not token[:1].isalpha():
            if not _PLAIN_NUMBER.fullmatch(token):
                raise NotArithmetic(f"`{token}` is out of place" if token else "a number is missing")
            return np.full((1, 1), _number(token))
        if (value := self._workspace.look_up(token)) is not None:
            return value[self.subscripts(value)] if self._token == "(" else value
        if token in FUNCTIONS:
            return self._computed(FUNCTIONS[token], self._bracketed())
        if token in _CONSTANTS:
            return np.full((1, 1), _CONSTANTS[token])
        raise NotArithmetic(f"`{token[:40]}` has no value, and is not one of {', '.join(FUNCTIONS)}")

    def _subscript(self, size: int) -> np.ndarray:
        if self._token == ":":
            self._take()
            return np.arange(size)
        self._ends.append(size)
        with self._workspace.nested():
            numbers = self.expression().ravel()
        self._ends.pop()
        if not ((numbers >= 1) & (numbers <= size) & (numbers == np.floor(numbers))).all():
            raise NotArithmetic(f"a subscript is not a whole number from 1 to {size}")
        return numbers.astype(int) - 1

    def subscripts(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A column of rows and a row of columns, from 0."""
        self.expect("(")
        rows = self._subscript(matrix.shape[0])
        self.expect(",")
        columns = self._subscript(matrix.shape[1])
        self.expect(")")
        self._workspace.spend(rows.size * columns.size)
        return rows[:, None], columns[None]
