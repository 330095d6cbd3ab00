"""Joining a mixture's components into groups, until a valley lies between any two that remain."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mixscale.engine.seeds import stream
from mixscale.methods.auto.constants import LEAST_ROWS, SIGNIFICANT
from mixscale.methods.auto.sample import Sample, log_joint
from mixscale.methods.auto.valleys import ProjectionTest
from mixscale.methods.base.scoring import posterior
from mixscale.methods.mixture.pgmm.model import PgmmModel
from mixscale.stats.modes import Valley

_NEIGHBOURS = 3  # of each group, those that it overlaps most; only they can lack a valley
_EVIDENCE = 3.0  # the best of a flat density's windows seldom has more
_LEAST_DEPTH = 0.05  # among very many rows, a slighter ripple can be significant
# A small group cannot show that much evidence. It stays apart on less if it is farther off than
# the halves of any one cloud (those of a flat one are 2.9 deviations apart), and about as compact
# as its neighbour, which a cloud's stray rows are not.
_FAR = 4.0
_LOOSE = 1.5
_APART = 2.8  # the halves of one normal cluster are 2.2 apart, and those of a skewed one 2.4


class Grouping(NamedTuple):
    """Each component's group, each row's, and the valleys between neighbouring groups."""

    groups: np.ndarray
    labels: np.ndarray
    sizes: np.ndarray
    valleys: dict[tuple[int, int], Valley]
    artefacts: tuple[str, ...]

    @property
    def n_groups(self) -> int:
        return len(self.sizes)

    @property
    def z_score(self) -> float:
        """That there is more than one group: that of the group that is best set off."""
        return max(self._least("z_score").values(), default=0.0)

    @property
    def is_significant(self) -> bool:
        """Whether the groups are set off as those of a table without clusters are not."""
        return self.z_score >= SIGNIFICANT

    @property
    def depth(self) -> float:
        """The mean over the groups, by their sizes."""
        least = self._least("depth")
        return float(np.average([*least.values()], weights=self.sizes[[*least]])) if least else 0.0

    def joined(self, groups: np.ndarray) -> "Grouping":
        """With each group put in the one that `groups` names. The weakest valleys remain."""
        valleys: dict[tuple[int, int], Valley] = {}
        for pair, valley in self.valleys.items():
            first, second = sorted(groups[list(pair)].tolist())
            if first != second:
                valleys[first, second] = min(valley, valleys.get((first, second), valley))
        sizes = np.bincount(groups, self.sizes)
        return Grouping(groups[self.groups], groups[self.labels], sizes, valleys, self.artefacts)

    def _least(self, measure: str) -> dict[int, float]:
        """For each group, over its valleys to larger ones: a tiny one casts no doubt on those."""
        least: dict[int, float] = {}
        for pair, valley in self.valleys.items():
            smaller = min(pair, key=lambda at: self.sizes[at])
            least[smaller] = min(least.get(smaller, np.inf), getattr(valley, measure))
        return least


def group(sample: Sample, model: PgmmModel, seed: int) -> Grouping:
    """The groups that valleys part."""
    return _joined(sample, model, seed, _has_valley)


def with_normals_apart(sample: Sample, model: PgmmModel, strict: Grouping, seed: int) -> Grouping:
    """The same, with overlapping clusters kept apart if the table's clusters are evidently normal.

    They are if most groups need only one component. Two like components that lie well apart are
    then two clusters, with or without a valley.
    """
    mostly_single = strict.n_groups < len(strict.groups) <= 1.5 * strict.n_groups
    if not (strict.is_significant and mostly_single):
        return strict
    lenient = _joined(sample, model, seed, _are_two_normals)
    return lenient if lenient.is_significant else strict


def _joined(
    sample: Sample, model: PgmmModel, seed: int, stay_apart: Callable[[Valley], bool]
) -> Grouping:
    """Join the two groups that overlap most among those that need not stay apart, and repeat."""
    responsibilities = posterior(log_joint(sample.rows, model))[0]
    test = ProjectionTest(sample, model, responsibilities, stream(seed, "terrain"))
    labels, overlaps = test.components.copy(), Overlaps(responsibilities, sample.weights)
    valleys: dict[tuple[int, int], Valley] = {}
    while True:
        for pair in (neighbours := overlaps.neighbours()):
            if pair not in valleys:
                first, second = (np.flatnonzero(labels == at) for at in pair)
                valleys[pair] = test.between(first, second, stay_apart)
            if not stay_apart(valleys[pair]):
                break
        else:
            break
        overlaps.join(*pair)
        labels[labels == pair[1]] = pair[0]
        valleys = {key: valley for key, valley in valleys.items() if not {*key} & {*pair}}
    names, groups = np.unique(overlaps.groups, return_inverse=True)
    found = {(groups[a], groups[b]): valleys[a, b] for a, b in neighbours}
    labels = groups[responsibilities.argmax(axis=1)]
    return Grouping(groups, labels, sample.sizes(labels, len(names)), found, tuple(test.artefacts))


def _are_two_normals(valley: Valley) -> bool:
    small, large = valley.n_rows
    alike = 1 / _LOOSE <= valley.variance_ratio <= _LOOSE and small >= LEAST_ROWS
    # The tail of a cluster lies farther from the rest than one half does from the other.
    least = _APART if 2 * small >= large else _FAR
    return _has_valley(valley) or (alike and valley.distance >= least)


def _has_valley(valley: Valley) -> bool:
    if valley.distance >= _FAR and valley.variance_ratio <= _LOOSE:
        # A handful of rows can be compact by chance.
        return valley.z_score >= (1 if valley.n_rows[0] >= LEAST_ROWS else 2)
    return valley.z_score >= _EVIDENCE and valley.depth >= _LEAST_DEPTH


class Overlaps:
    """How much groups share their rows. A group is named by the first of its members."""

    def __init__(self, responsibilities: np.ndarray, weights: np.ndarray) -> None:
        # Fourth roots let groups that share no row still rank their neighbours.
        self.roots = np.ascontiguousarray(np.sqrt(np.sqrt(responsibilities.T) * weights))
        self.products = self.roots @ self.roots.T
        self.groups = np.arange(len(self.roots))

    def neighbours(self) -> list[tuple[int, int]]:
        """The pairs in which one is among the other's nearest, those that overlap most first."""
        names = np.unique(self.groups)
        products = self.products[np.ix_(names, names)]
        lengths = np.sqrt(products.diagonal())
        cosines = products / lengths / lengths[:, None]
        np.fill_diagonal(cosines, -1)
        nearest = np.argsort(-cosines, axis=1, kind="stable")[:, : min(_NEIGHBOURS, len(names) - 1)]
        near = np.zeros(cosines.shape, bool)
        np.put_along_axis(near, nearest, True, axis=1)
        first, second = np.nonzero(np.triu(near | near.T))
        order = np.argsort(-cosines[first, second], kind="stable")
        return list(zip(names[first[order]].tolist(), names[second[order]].tolist(), strict=True))

    def join(self, first: int, second: int) -> None:
        self.roots[first] = np.maximum(self.roots[first], self.roots[second])
        self.products[first] = self.products[:, first] = self.roots @ self.roots[first]
        self.groups[self.groups == second] = first
