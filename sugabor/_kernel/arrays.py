"""Array types, and a quick product of spectra with a matrix.

Docstrings give shapes in these words, which `docs/architecture.md` explains:

    traces     the traces of a batch
    groups     what has one design: single traces, or gathers
    windows    the overlapping time windows of the Gabor transform
    bins       the frequencies of a window's FFT
    knots      the fewer frequencies at which an operator is designed
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
Samples = NDArray[np.float32]


def along_frequency(spectra: Real, matrix: Real) -> Real:
    """`spectra @ matrix`, for (..., n) and (n, m).

    numpy would multiply each trace's few windows on their own, which takes four times as long.
    """
    product = spectra.reshape(-1, len(matrix)) @ matrix
    return product.reshape(*spectra.shape[:-1], matrix.shape[1])
