"""Tables with uneven cluster sizes, in the shapes that Wang, Zhu and Dong (2018) use.

References
----------
Wang, L., Zhu, D. and Dong, M. (2018). Clustering over-dispersed data with mixed feature types.
Statistical Analysis and Data Mining, 11(2).
"""

from collections.abc import Sequence

import numpy as np

from mixscale.studies.designs.parts import classes, draw_levels, table
from mixscale.studies.designs.sample import Sample, generator


@generator
def stages(
    rng: np.random.Generator,
    n_rows: int = 1000,
    shares: Sequence[float] = (50, 25, 15, 7, 3),
    spread: float = 1.0,
    structure_seed: int | None = None,
) -> Sample:
    """Stages of a disease: seven numbers, three categories, and `sex`, which shifts the numbers.

    Wang et al. do not print their parameters. Here the clusters' means are normal, and their level
    probabilities uniform on the simplex.

    Parameters
    ----------
    spread : float, default 1
        The standard deviation of the clusters' means, and of the shifts by sex. Within a cluster
        and sex, each number has unit variance.

    Examples
    --------
    >>> frame, truth = stages(np.random.default_rng(0))
    >>> np.bincount(truth).tolist()
    [500, 250, 150, 70, 30]
    """
    structure = rng if structure_seed is None else np.random.default_rng(structure_seed)
    means = structure.normal(0, spread, (7, len(shares)))
    sex_effects = structure.normal(0, spread, (7, 1))
    probabilities = [structure.dirichlet(np.ones(n), len(shares)) for n in (2, 2, 3)]
    truth = classes(rng, n_rows, shares)
    sex = draw_levels(rng, truth, np.full((len(shares), 2), 0.5))
    numbers = rng.normal(means[:, truth] + sex_effects * sex.codes)
    frame = table(list(numbers), [draw_levels(rng, truth, column) for column in probabilities])
    return Sample(frame.assign(sex=sex), truth)


@generator
def shopping_trips(
    rng: np.random.Generator,
    n_rows: int = 650_000,
    n_clusters: int = 19,
    n_products: int = 5000,
    structure_seed: int | None = None,
) -> Sample:
    """Many very uneven clusters: one number, a weekday, a department and a product code.

    Parameters
    ----------
    n_clusters : int, default 19
        The number of clusters. Their sizes fall as 1 / rank.
    n_products : int, default 5000
        The number of levels of the product code.

    Examples
    --------
    >>> frame, truth = shopping_trips(np.random.default_rng(0), n_rows=1100, n_clusters=3)
    >>> np.bincount(truth).tolist()
    [600, 300, 200]
    """
    structure = rng if structure_seed is None else np.random.default_rng(structure_seed)
    means = structure.normal(0, 2, n_clusters)
    concentrations = ((7, 5.0), (68, 0.05), (n_products, 0.05))
    probabilities = [structure.dirichlet(np.full(n, a), n_clusters) for n, a in concentrations]
    truth = classes(rng, n_rows, (1 / np.arange(1, n_clusters + 1)).tolist())
    levels = [draw_levels(rng, truth, column) for column in probabilities]
    return Sample(table([rng.normal(means[truth])], levels), truth)
