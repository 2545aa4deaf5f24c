"""Matrix products that go to BLAS or to sparse code, whichever has less to do."""

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray

# BLAS does about this many multiplications in the time that a product of two sparse matrices takes for one.
_BLAS_SPEEDUP = 150
# Dense blocks of this many entries stay in the cache.
_BLOCK = 1 << 19
# Up to this order, a dense matrix is cheaper to add and to factorise than a sparse one, however empty it is.
SMALL_ORDER = 1200


def dense(matrix: Any) -> FloatArray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def inner(left: Any, right: Any) -> Any:
    """``left.T @ right`` for CSR matrices, as a dense array or a sparse one."""
    (count, height), width = left.shape, right.shape[1]
    multiplications = float(np.diff(left.indptr).astype(float) @ np.diff(right.indptr))
    if _BLAS_SPEEDUP * multiplications < count * (height + 50) * (width + 50):
        return left.T.tocsr() @ right
    total, step = np.zeros((height, width)), max(_BLOCK // max(height, width, 1), 256)
    for first in range(0, count, step):
        total += left[first : first + step].toarray().T @ right[first : first + step].toarray()
    return total
