"""Tables that try AutoCluster: with clusters of awkward kinds, and without any."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.linalg import hadamard

from mixscale.datasets import blobs, customers, wide

Planted = tuple[pd.DataFrame, np.ndarray]
Design = Callable[[Generator, int], Planted]


def frame_of(numbers: np.ndarray, codes: Iterable[np.ndarray] = ()) -> pd.DataFrame:
    levels = {f"c{at}": np.char.add("L", column.astype(str)) for at, column in enumerate(codes)}
    return pd.DataFrame(numbers).add_prefix("x").assign(**levels)


def spheres(rng: Generator, n: int, shares: Sequence[float], p: int = 6, gap: float = 5) -> Planted:
    """Unit normal clusters whose closest centres are `gap` apart, and two telling categories."""
    truth = rng.choice(len(shares), n, p=np.divide(shares, sum(shares)))
    centres = rng.normal(size=(len(shares), p))
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)
    centres *= gap / distances[distances > 0].min()
    codes = [_favouring(rng, truth, 4, 0.5) for _ in range(2)]
    return frame_of(centres[truth] + rng.normal(size=(n, p)), codes), truth


def _favouring(rng: Generator, truth: np.ndarray, n_levels: int, share: float) -> np.ndarray:
    """Each cluster's own level in this share of its rows, and any level in the rest."""
    own = rng.integers(n_levels, size=truth.max() + 1)[truth]
    return np.where(rng.random(len(truth)) < share, own, rng.integers(n_levels, size=len(truth)))


def cloud(rng: Generator, n: int, p: int, correlation: float = 0.5) -> np.ndarray:
    shared, own = rng.normal(size=(n, 1)), rng.normal(size=(n, p))
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own


def _dice(rng: Generator, n: int) -> list[np.ndarray]:
    return [rng.integers(sides, size=n) for sides in (2, 3, 4)]


def _student(rng: Generator, n: int) -> np.ndarray:
    """The factor that turns a normal row into one of Student's t on 3 degrees of freedom."""
    return np.sqrt(3 / rng.chisquare(3, (n, 1)))


def _heavy_tails(rng: Generator, n: int) -> Planted:
    truth = rng.choice(5, n, p=[0.35, 0.25, 0.2, 0.1, 0.1])
    numbers = rng.normal(0, 3, (5, 6))[truth] + rng.normal(size=(n, 6)) * _student(rng, n)
    return frame_of(numbers, [_favouring(rng, truth, 3, 0.4)]), truth


def _own_covariances(rng: Generator, n: int) -> Planted:
    truth = rng.integers(6, size=n)
    roots = rng.normal(size=(6, 5, 5)) * rng.uniform(0.2, 0.7, (6, 1, 1))
    noise = np.einsum("nij,nj->ni", roots[truth], rng.normal(size=(n, 5)))
    return frame_of(rng.normal(0, 3, (6, 5))[truth] + noise, _dice(rng, n)), truth


def _counts_and_ratings(rng: Generator, n: int) -> Planted:
    truth = rng.integers(4, size=n)
    counts = rng.poisson(rng.lognormal(1, 1, (4, 6))[truth])
    ratings = rng.normal(rng.uniform(1, 5, (4, 6))[truth], 0.8).round().clip(1, 5)
    return frame_of(np.hstack([counts, ratings]).astype(int)), truth


def _zero_inflated(rng: Generator, n: int) -> Planted:
    frame, truth = spheres(rng, n, [1] * 4)
    frame.iloc[:, :2] = np.exp(frame.iloc[:, :2] / 2) * (rng.random((n, 2)) < 0.6)
    return frame, truth


def _categories_alone(rng: Generator, n: int) -> Planted:
    truth = rng.choice(4, n, p=[0.4, 0.25, 0.25, 0.1])
    return frame_of(np.empty((n, 0)), [_favouring(rng, truth, 4, 0.7) for _ in range(12)]), truth


def _parallel(rng: Generator, n: int) -> Planted:
    truth, numbers = rng.integers(2, size=n), 4 * cloud(rng, n, 8, 15 / 16)
    numbers[:, :2] += truth[:, None] * [4, -4]
    return frame_of(numbers), truth


def _lattice(rng: Generator, n: int) -> Planted:
    truth = rng.integers(36, size=n)
    return frame_of(6 * np.column_stack(np.divmod(truth, 6)) + rng.normal(size=(n, 2))), truth


def _with_gaps(rng: Generator, n: int) -> Planted:
    frame, truth = spheres(rng, n, [1] * 4, gap=6)
    return frame.mask(rng.random(frame.shape) < 0.2), truth


def _more_columns_than_rows(rng: Generator, n: int) -> Planted:
    truth, numbers = rng.integers(3, size=90), rng.normal(size=(90, 500))
    numbers[:, :40] += rng.normal(0, 1.2, (3, 40))[truth]
    return frame_of(numbers), truth


WITH_CLUSTERS: dict[str, Design] = {
    "two clusters": lambda rng, n: spheres(rng, n, [2, 1], p=3),
    "64 uneven clusters": lambda rng, n: spheres(rng, n, rng.uniform(1, 4, 64).tolist(), p=12),
    "36 on a lattice": _lattice,
    "12 overlapping": lambda rng, n: spheres(rng, n, [1] * 12, gap=2),
    "heavy tails": _heavy_tails,
    "own covariances": _own_covariances,
    "two parallel clouds": _parallel,
    "counts and ratings": _counts_and_ratings,
    "zero-inflated": _zero_inflated,
    "categories alone": _categories_alone,
    "a fifth missing": _with_gaps,
    "90 rows of 500 columns": _more_columns_than_rows,
    "blobs": blobs,
    "customers": customers,
}


def _with_numbers(change: Callable[[Generator, np.ndarray], np.ndarray]) -> Design:
    """Four plain clusters, whose six numbers are then changed."""

    def design(rng: Generator, n: int) -> Planted:
        frame, truth = spheres(rng, n, [1] * 4)
        frame.iloc[:, :6] = change(rng, frame.iloc[:, :6].to_numpy(copy=True))
        return frame, truth

    return design


def _mistyped(rng: Generator, numbers: np.ndarray) -> np.ndarray:
    numbers[rng.choice(len(numbers), 6, replace=False), np.arange(6)] = 99_999
    return numbers


def _among_noise(rng: Generator, n: int) -> Planted:
    frame, truth = spheres(rng, n, [1] * 4)
    noise = frame_of(rng.normal(size=(n, 60)), rng.integers(4, size=(30, n)))
    return frame.join(noise.add_prefix("idle_")), truth


def _two_rings(rng: Generator, n: int) -> Planted:
    truth = rng.integers(2, size=n)
    places = rng.normal(1 + truth, 0.1) * np.exp(2j * np.pi * rng.random(n))
    codes = [_favouring(rng, truth, 3, 0.25) for _ in range(3)]
    return frame_of(np.column_stack([places.real, places.imag]), codes), truth


def _two_spirals(rng: Generator, n: int) -> Planted:
    truth, turned = rng.integers(2, size=n), np.sqrt(rng.uniform(2, 120, n))
    places = turned * np.exp(1j * (turned + np.pi * truth))
    return frame_of(rng.normal(np.column_stack([places.real, places.imag]), 0.25)), truth


HARD: dict[str, Design] = {
    "plain": lambda rng, n: spheres(rng, n, [1] * 4),
    "uneven": lambda rng, n: spheres(rng, n, [90, 6, 3, 1]),
    "tiny": lambda rng, n: spheres(rng, n, [500, 300, 198, 2], gap=6),
    "fifty": lambda rng, n: spheres(rng, n, [1] * 50, p=10),
    "correlated": _with_numbers(lambda rng, x: x + rng.normal(0, 5, (len(x), 1))),
    "money": _with_numbers(lambda rng, x: np.exp(4 + 0.7 * x).round(2)),
    "typos": _with_numbers(_mistyped),
    "noise columns": _among_noise,
    "wide": wide,
    "rings": _two_rings,
    "spirals": _two_spirals,
}
"""One difficulty each, on which the methods are compared."""


def _zeros_and_counts(rng: Generator, n: int) -> pd.DataFrame:
    latent = cloud(rng, n, 4, 0.3)
    amounts = np.exp(3 + latent) * (latent > 0)
    return frame_of(np.hstack([amounts, rng.poisson(1.5, (n, 2))]), _dice(rng, n))


def _dependent_categories(rng: Generator, n: int) -> pd.DataFrame:
    latent, cuts = cloud(rng, n, 11), [[0.0], [-0.5, 0.5], [-0.7, 0.0, 0.7]]
    return frame_of(
        latent[:, :2], [np.digitize(latent[:, 2 + at], cuts[at % 3]) for at in range(9)]
    )


WITHOUT_CLUSTERS: dict[str, Callable[[Generator, int], pd.DataFrame]] = {
    "skewed cloud": lambda rng, n: frame_of(np.exp(cloud(rng, n, 4)), _dice(rng, n)),
    "gamma cloud": lambda rng, n: frame_of(rng.gamma(2, size=(n, 4)) + rng.gamma(1, size=(n, 1))),
    "heavy-tailed cloud": lambda rng, n: frame_of(cloud(rng, n, 5) * _student(rng, n)),
    "uniform cube": lambda rng, n: frame_of(rng.random((n, 5))),
    "uniform parallelogram": lambda rng, n: frame_of(rng.random((n, 2)) @ [[1, 0.6], [0, 1]]),
    "ratings": lambda rng, n: frame_of(np.digitize(cloud(rng, n, 10), [-1.2, -0.4, 0.4, 1.2]) + 1),
    "zeros and counts": _zeros_and_counts,
    "dependent categories": _dependent_categories,
}


def _items(rng: Generator, latent: np.ndarray, kinds: str) -> pd.DataFrame:
    """A column for each letter: b is yes or no, r a rating of 1 to 5, and n a number."""
    latent = latent + rng.normal(size=latent.shape)
    as_kind = {
        "b": lambda column: np.where(column > 0, "yes", "no"),
        "r": lambda column: np.digitize(column, [-1.3, -0.4, 0.4, 1.3]) + 1,
        "n": lambda column: column,
    }
    return pd.DataFrame({f"q{at}": as_kind[kind](latent[:, at]) for at, kind in enumerate(kinds)})


def _classes(kinds: str, shares: Sequence[float], shift: float) -> Design:
    """Classes that lie `shift` above or below the middle of each item, as Hadamard's rows do."""

    def design(rng: Generator, n: int) -> Planted:
        truth = rng.choice(len(shares), n, p=np.divide(shares, sum(shares)))
        signs = hadamard(8)[: len(shares), 1 + np.arange(len(kinds)) % 7]
        return _items(rng, shift * signs[truth], kinds), truth

    return design


def _traits(kinds: str, n_traits: int, skewed: bool = False) -> Callable[..., pd.DataFrame]:
    def design(rng: Generator, n: int) -> pd.DataFrame:
        size = n, n_traits
        traits = (rng.gamma(3, size=size) - 3) / 3**0.5 if skewed else rng.normal(size=size)
        return _items(rng, traits[:, np.arange(len(kinds)) % n_traits], kinds)

    return design


LATENT_CLASSES: dict[str, Design] = {
    "3 classes, 10 symptoms": _classes("b" * 10, [5, 3, 2], 0.75),
    "4 uneven classes, 14 symptoms": _classes("b" * 14, [60, 20, 12, 8], 0.8),
    "2 classes, 7 ratings": _classes("r" * 7, [2, 1], 0.7),
    "4 classes, 12 ratings": _classes("r" * 12, [1, 1, 1, 1], 0.6),
    "3 profiles, 8 numbers": _classes("n" * 8, [3, 2, 1], 0.7),
    "5 classes, 15 mixed items": _classes("brn" * 5, [3, 3, 2, 2, 1], 0.7),
}
"""Classes that overlap, so that no valley parts them."""

WITHOUT_CLUSTERS |= {
    "one trait, 9 symptoms": _traits("b" * 9, 1),
    "two traits, 12 mixed items": _traits("brn" * 4, 2),
    "one skewed trait, 10 ratings": _traits("r" * 10, 1, skewed=True),
}


def _zeros(rng: Generator, n: int) -> pd.DataFrame:
    numbers = cloud(rng, n, 5)
    has_any = numbers[:, 0] + rng.normal(size=n) > 1.5
    return frame_of(np.column_stack([numbers, has_any * rng.normal(2_000, 300, n).round()]))


def _coded(rng: Generator, n: int) -> pd.DataFrame:
    numbers = (100 + 15 * cloud(rng, n, 4)).round(1)
    numbers[rng.random(n) < 0.08, 1] = 250  # no reader could know this code
    return frame_of(numbers)


def _skipped(rng: Generator, n: int) -> pd.DataFrame:
    latent, asked = cloud(rng, n, 16, 0.3), rng.random(n) < 0.7
    frame = frame_of(latent[:, :3], ((latent[:, 6:] > -0.5) & asked[:, None]).astype(int).T)
    followed_up = frame_of(np.where(asked[:, None], latent[:, 3:6], np.nan)).add_prefix("follow_")
    return frame.join(followed_up)


def _straight_lines(rng: Generator, n: int) -> pd.DataFrame:
    frame = _traits("r" * 20, 4)(rng, n)
    frame[rng.random(n) < 0.1] = 5
    return frame


def _catalogue(rng: Generator, n: int) -> pd.DataFrame:
    products = np.exp(3 + 0.5 * cloud(rng, 45, 3)).round(2)
    return frame_of(np.column_stack([products[rng.integers(45, size=n)], rng.poisson(2, n)]))


def _joined_twice(rng: Generator, n: int) -> pd.DataFrame:
    return frame_of(cloud(rng, n // 25, 3).repeat(25, axis=0))


def _scored(rng: Generator, n: int) -> pd.DataFrame:
    frame = frame_of(cloud(rng, n, 3, 0.3))
    scores = frame.apply(pd.qcut, q=4, labels=False) + 1
    return frame.join(scores.add_suffix("_score")).assign(code=scores @ [100, 10, 1])


ARTEFACTS: dict[str, Callable[[Generator, int], pd.DataFrame]] = {
    "zeros in one column": _zeros,
    "a code among numbers": _coded,
    "a skipped block": _skipped,
    "straight-line answers": _straight_lines,
    "a catalogue's prices": _catalogue,
    "rows repeated by a join": _joined_twice,
    "scores and their code": _scored,
}
"""One cloud each, with something that parts its rows sharply and means nothing."""
