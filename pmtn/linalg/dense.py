"""Products of large dense matrices, in threads. BLAS's own would make the round-off depend on their number."""

import numpy as np

from pmtn.support.threads import in_threads, slices_of
from pmtn.support.types import Array
from pmtn.tuning import kernels


def product(a: Array, b: Array) -> Array:
    """Return `a @ b`, computed in slices of its longer side."""
    longer = max(len(a), b.shape[1])
    if a.size * b.shape[1] < 2 * kernels.PRODUCTS_OF_A_TASK:
        return a @ b
    length = max(kernels.PRODUCTS_OF_A_TASK * longer // (a.size * b.shape[1]), kernels.THINNEST_SLICE)
    result = np.empty((len(a), b.shape[1]), np.result_type(a, b))

    def fill(part: slice) -> None:
        if longer == len(a):
            np.matmul(a[part], b, out=result[part])
        else:
            np.matmul(a, b[:, part], out=result[:, part])

    in_threads(fill, slices_of(longer, length))
    return result
