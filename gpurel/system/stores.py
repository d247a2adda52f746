"""A case's stores as the arrays that the JAX dispatch kernels take."""

import numpy as np

from gpurel.case.case import Case
from gpurel.case.storage import store_ratings
from gpurel_kernels.storage import Stores
from gpurel_kernels.store_ratings import Ratings


def store_tables(case: Case) -> Stores:
    """Return the stores of a case that has some, as NumPy arrays on the host.

    A rating has a column for each row of the case if it follows a series in any store, and otherwise a single column.
    """
    by_store = [store_ratings(case, store) for store in case.stores]
    by_rating = zip(*by_store)
    ratings = Ratings._make(np.array(np.broadcast_arrays(*series)) for series in by_rating)
    is_in_area = np.array(case.areas)[:, None] == [store.area for store in case.stores]
    return Stores(
        ratings=ratings,
        at_area=is_in_area.astype(np.float64),
        borrows=np.array([[store.payback_h is not None] for store in case.stores]),
        step_hours=np.float64(case.step_hours),
    )
