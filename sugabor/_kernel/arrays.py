"""Array types. Docstrings give shapes in terms of traces, windows, bins and knots."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
Samples = NDArray[np.float32]
