"""An alias for each kind of array. Shapes stand beside the fields and in docstrings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.integer[Any]]  # places, counts and round numbers
Ages = NDArray[np.integer[Any]]  # in rounds, or OMEGA
Edges = NDArray[np.integer[Any]]  # (links, 2): sender and receiver, sorted by receiver
Words = NDArray[Any]  # what an engine computes with: integer counts, or floats
Fates = NDArray[np.uint8]  # formats.READING_USED and the like
