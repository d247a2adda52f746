"""The sparsity patterns by which the AC kernels assemble their vectors and matrices.

A kernel computes the derivatives of each element, and must then add them up by bus. The host works out once which goes
where, as sparse matrices, and this module turns those into the tables (`GatherTable`, `SparsePattern`) that a kernel
gathers by.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gpurel_kernels.ac_network import GatherTable, SparsePattern


def sparse_from(rows: ArrayLike, columns: ArrayLike, values: ArrayLike, shape: tuple[int, int]) -> sparse.csr_array:
    """Return the sparse matrix with `values` at `rows` and `columns`, which are broadcast against each other.

    Values at one position are added up, and those that lie beyond `shape` are left out.
    """
    row, column, value = (array.ravel() for array in np.broadcast_arrays(rows, columns, values))
    kept = (row < shape[0]) & (column < shape[1]) & (value != 0)
    return sparse.csr_array((1.0 * value[kept], (row[kept].astype(int), column[kept].astype(int))), shape)


def gather_table(matrix: sparse.sparray) -> GatherTable:
    """Return the table with which `ac_network.gather_sum` multiplies a vector by `matrix`."""
    matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    row_lengths = np.diff(matrix.indptr)
    width = max(row_lengths.max(initial=0), 1)
    is_used = np.arange(width) < row_lengths[:, None]
    index = np.zeros(is_used.shape, np.int32)
    index[is_used] = matrix.indices
    sign = np.zeros(is_used.shape)
    sign[is_used] = matrix.data
    return GatherTable(index=index, sign=sign)


class _Contributions(NamedTuple):
    """A list of additions to a matrix, each of the form matrix[row, column] += sign x vector[source]."""

    row: np.ndarray
    column: np.ndarray
    source: np.ndarray
    sign: np.ndarray


class PatternBuilder:
    """Builds the pattern of a square matrix whose entries are signed sums over a vector that a kernel computes.

    The vector comes in parts. Call `part` for each, in the order in which the kernel gives them, and then `matrix`.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._vector_length = 0
        # The whole diagonal is in the pattern, since a kernel puts 1 there for the rows that a state leaves out.
        diagonal = np.arange(size)
        self._contributions = [
            _Contributions(row=diagonal, column=diagonal, source=np.zeros(size, int), sign=np.zeros(size))
        ]

    def part(
        self, length: int, blocks: Sequence[tuple[sparse.sparray, sparse.sparray]], mirrored: bool = False
    ) -> None:
        """Declare the next `length` values of the vector, and where they go.

        For each pair (left, right) in `blocks`, both [size, length], the matrix gains left @ diag(values) @ right.T.
        With `mirrored`, it gains the transpose of that too.
        """
        for left, right in blocks:
            product = _diagonal_product(sparse.coo_array(left), sparse.csc_array(right), self._vector_length)
            self._contributions.append(product)
            if mirrored:
                self._contributions.append(product._replace(row=product.column, column=product.row))
        self._vector_length += length

    def matrix(self, dense: bool) -> SparsePattern:
        """Return the pattern. With `dense`, it includes the table that lays the entries out as a dense matrix."""
        added = _Contributions(*(np.concatenate(field) for field in zip(*self._contributions)))
        column_major = added.column.astype(np.int64) * self._size + added.row
        positions, entry = np.unique(column_major, return_inverse=True)
        count = len(positions)
        column = (positions // self._size).astype(np.int32)
        row = (positions % self._size).astype(np.int32)
        if dense:
            # The index `count` is that of a 0 which the kernel appends to the entries.
            place = np.full((self._size, self._size), count, np.int32)
            place[row, column] = np.arange(count)
        else:
            place = np.empty((0, 0), np.int32)
        entries = gather_table(sparse_from(entry, added.source, added.sign, (count, self._vector_length)))
        return SparsePattern(entries=entries, row=row, column=column, place=place)


def _diagonal_product(left: sparse.coo_array, right: sparse.csc_array, first_source: int) -> _Contributions:
    """Return the additions that make up left @ diag(vector[first_source:]) @ right.T.

    There is one for each pair of a stored entry of `left` and a stored entry of `right` in the same column.
    """
    partners = np.diff(right.indptr)[left.col]  # for each entry of `left`
    left_entry = np.repeat(np.arange(left.nnz), partners)
    position_in_column = np.arange(len(left_entry)) - np.repeat(np.cumsum(partners) - partners, partners)
    right_entry = right.indptr[left.col[left_entry]] + position_in_column
    return _Contributions(
        row=left.row[left_entry],
        column=right.indices[right_entry],
        source=first_source + left.col[left_entry],
        sign=left.data[left_entry] * right.data[right_entry],
    )
