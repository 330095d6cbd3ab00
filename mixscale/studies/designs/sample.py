"""What a design generates."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Sample(NamedTuple):
    """A table whose dtypes say how it is read (floats and categories), and each row's class."""

    frame: pd.DataFrame
    truth: np.ndarray
