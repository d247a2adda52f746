"""A case's stores as the arrays that dispatch takes."""

import numpy as np

from gpurel.case.case import Case
from gpurel.case.storage import store_ratings
from gpurel_kernels.storage import Stores
from gpurel_kernels.store_ratings import Ratings


def store_tables(case: Case) -> Stores:
    """On the host."""
    by_store = [store_ratings(case, store) for store in case.stores]
    ratings = Ratings(*(np.array(np.broadcast_arrays(*series)) for series in zip(*by_store)))
    at_area = 1.0 * (np.array(case.areas)[:, None] == [store.area for store in case.stores])
    borrows = np.array([[store.payback_h is not None] for store in case.stores])
    return Stores(ratings, at_area, borrows, np.float64(case.step_hours))
