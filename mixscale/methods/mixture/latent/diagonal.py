"""ClustMD's six diagonal covariance models (Celeux and Govaert, 1995).

The first letter is the volume and the second the shape: Equal, Varying or the Identity.
"""

from typing import Literal, get_args

import numpy as np

DiagonalModel = Literal["EII", "VII", "EEI", "VEI", "EVI", "VVI"]
MODELS = get_args(DiagonalModel)

_VEI_STEPS = 20  # VEI has no closed form; its volumes and shape alternate so often


def constrained_variances(model: str, variances: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The likeliest variances under `model`, from each cluster's own: (n_clusters, n_columns)."""
    if model == "VVI" or not variances.size:
        return variances
    shares = sizes / sizes.sum()
    if model == "EVI":
        volumes = np.exp(np.log(variances).mean(axis=1, keepdims=True))
        return variances / volumes * (shares @ volumes)
    volumes = np.ones((len(sizes), 1))
    shape = np.ones(variances.shape[1])
    for _ in range(_VEI_STEPS if model == "VEI" else 1):
        if model[1] == "E":
            shape = shares @ (variances / volumes)
        volumes = (variances / shape).mean(axis=1, keepdims=True)
    if model[0] == "E":
        volumes = np.full_like(volumes, (shares @ volumes).item())
    return volumes * shape


def count_variances(model: str, n_clusters: int, n_columns: int) -> int:
    """How many free parameters the variances have."""
    copies = {"I": 0, "E": 1, "V": n_clusters}
    return copies[model[0]] + copies[model[1]] * (n_columns - 1) if n_columns else 0
