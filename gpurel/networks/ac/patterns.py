"""The tables by which the kernels add up derivatives, from sparse matrices that say what goes where."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from gpurel_kernels.ac_network import Matrix, Sum


def placed(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> sparse.csr_array:
    """What lies outside the shape is left out."""
    rows, columns, values = (part.ravel() for part in np.broadcast_arrays(rows, columns, values))
    inside = (rows < shape[0]) & (columns < shape[1]) & (values != 0)
    return sparse.csr_array((1.0 * values[inside], (rows[inside].astype(int), columns[inside].astype(int))), shape)


def sum_of(matrix: Any) -> Sum:
    """Multiplies by `matrix`."""
    matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    counts = np.diff(matrix.indptr)
    there = np.arange(max(counts.max(initial=0), 1)) < counts[:, None]
    index, sign = np.zeros(there.shape, np.int32), np.zeros(there.shape)
    index[there], sign[there] = matrix.indices, matrix.data
    return Sum(index, sign)


class Entries:
    """A square matrix whose entries are sums over a vector that comes in parts."""

    def __init__(self, size: int) -> None:
        self._size, self._sources = size, 0
        # Every place on the diagonal is there, for the rows that a state leaves out.
        self._found = [(np.arange(size), np.arange(size), np.zeros(size, int), np.zeros(size))]

    def part(self, length: int, blocks: Sequence[tuple[Any, Any]], mirrored: bool = False) -> None:
        """For each `left[size, length]` and `right[size, length]`, adds left x diag(the part) x right transposed."""
        for left, right in blocks:
            left, right = sparse.coo_array(left), sparse.csc_array(right)
            counts = np.diff(right.indptr)[left.col]
            one = np.repeat(np.arange(left.nnz), counts)
            other = right.indptr[left.col[one]] + np.arange(len(one)) - np.repeat(np.cumsum(counts) - counts, counts)
            rest = self._sources + left.col[one], left.data[one] * right.data[other]
            self._found += [(left.row[one], right.indices[other], *rest)]
            self._found += [(right.indices[other], left.row[one], *rest)] * mirrored
        self._sources += length

    def matrix(self, dense: bool) -> Matrix:
        row, column, source, sign = map(np.concatenate, zip(*self._found))
        places, entry = np.unique(column.astype(np.int64) * self._size + row, return_inverse=True)
        column, row = (part.astype(np.int32) for part in np.divmod(places, self._size))
        place = np.full((self._size * dense,) * 2, len(places), np.int32)
        if dense:
            place[row, column] = np.arange(len(places))
        return Matrix(sum_of(placed(entry, source, sign, (len(places), self._sources))), row, column, place)
