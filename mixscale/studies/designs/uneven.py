"""Tables with uneven cluster sizes, in the shapes that the PGMM paper uses."""

from collections.abc import Sequence

import numpy as np

from mixscale.studies.designs.parts import classes, draw_levels, table
from mixscale.studies.designs.sample import Sample


def stages(
    rng: np.random.Generator,
    n_rows: int = 1000,
    shares: Sequence[float] = (50, 25, 15, 7, 3),
    spread: float = 1.0,
    structure_seed: int | None = None,
) -> Sample:
    """Five stages of a disease: seven numbers, three categories, and `sex`, which shifts numbers.

    The paper does not print its parameters. Here cluster means are normal with deviation `spread`,
    and level probabilities are uniform on the simplex.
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


def shopping_trips(
    rng: np.random.Generator,
    n_rows: int = 650_000,
    n_clusters: int = 19,
    n_products: int = 5000,
    structure_seed: int | None = None,
) -> Sample:
    """Sizes that fall as 1 / rank; one number; a weekday, a department and a product code."""
    structure = rng if structure_seed is None else np.random.default_rng(structure_seed)
    means = structure.normal(0, 2, n_clusters)
    concentrations = ((7, 5.0), (68, 0.05), (n_products, 0.05))
    probabilities = [structure.dirichlet(np.full(n, a), n_clusters) for n, a in concentrations]
    truth = classes(rng, n_rows, (1 / np.arange(1, n_clusters + 1)).tolist())
    levels = [draw_levels(rng, truth, column) for column in probabilities]
    return Sample(table([rng.normal(means[truth])], levels), truth)
