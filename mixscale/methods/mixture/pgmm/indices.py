"""The table by which latent class and profile analyses compare numbers of classes."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import entr

from mixscale.data.blocks import Block
from mixscale.methods.mixture import em
from mixscale.methods.mixture.pgmm.model import PgmmModel
from mixscale.methods.mixture.pgmm.parameters import FitSummary


def relative_entropy(rows: Block, model: PgmmModel) -> float:
    """1 - mean(entropy of a row's probabilities) / log k: 1 if every row's cluster is certain."""
    if (n_clusters := len(model.weights)) == 1:
        return math.nan
    entropies = entr(em.posterior(rows, model)).sum(axis=1)
    return float(1 - np.average(entropies, weights=rows.weights) / math.log(n_clusters))


def fit_indices(summaries: Sequence[FitSummary], log_scale: float) -> pd.DataFrame:
    """A row for each fit, in the columns' own units.

    A standardised column's density is its scale times that of the original. `log_scale` is the
    mean, over rows, of the summed log scales of the numbers that a row has.
    """
    fits = pd.DataFrame(summaries).set_index("n_clusters")
    n_rows, n_parameters = fits["n_rows"], fits["n_parameters"]
    standardised = (n_parameters * np.log(n_rows) - fits["bic"]) / 2
    log_likelihood = standardised - n_rows * log_scale
    return pd.DataFrame(
        {
            "log_likelihood": log_likelihood,
            "n_parameters": n_parameters,
            "aic": -2 * log_likelihood + 2 * n_parameters,
            "bic": -2 * log_likelihood + n_parameters * np.log(n_rows),
            "adjusted_bic": -2 * log_likelihood + n_parameters * np.log((n_rows + 2) / 24),
            "entropy": fits["entropy"],
            "smallest_share": fits["smallest_share"],
            "n_rows": n_rows,
        }
    )
