"""The table's own groups: those that valleys part and that come back, or latent classes."""

from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from mixscale.engine.seeds import derive_seed, stream
from mixscale.engine.threads import parallel_map
from mixscale.methods.auto.classes import Classes, latent_classes
from mixscale.methods.auto.components import MAX_COMPONENTS, natural_groups, sharp_family
from mixscale.methods.auto.constants import (
    DEEP,
    DISSOLVED,
    EM_STEPS,
    GIANT,
    HIGHLY_STABLE,
    LEAST_ROWS,
    MOST_SLICES,
    NEARLY_ALL,
    PILOT_ROWS,
    RESAMPLES,
    ROWS_PER_CLUSTER,
    SIGNIFICANT,
    SUBSAMPLE,
)
from mixscale.methods.auto.ensemble import SlicingFamily
from mixscale.methods.auto.grouping import Grouping, group
from mixscale.methods.auto.model import Tree
from mixscale.methods.auto.pruning import icl, on_the_way_down
from mixscale.methods.auto.sample import Sample
from mixscale.methods.auto.shapes import shaped_groups
from mixscale.methods.auto.slices import Slicer
from mixscale.stats.relevance import mid_ranks, related_columns
from mixscale.stats.resampling import crosstab, mean_jaccards
from mixscale.stats.sampling import level_quotas

Basis = Literal["deep valleys", "shallow valleys", "classes", "giant", "cap", "unsettled", "slices"]


class Candidate(NamedTuple):
    """A partition of the sample.

    Attributes
    ----------
    stability : array of shape (tree.n_groups,)
        Each cluster's mean Jaccard with its best match in refits.
    basis : str
        What sets the clusters apart. In a "giant", valleys part off only small groups, and the
        large one is sliced. With "cap", there were more groups than the search follows. With
        "unsettled", valleys come back, but not always the same ones.
    n_steps : int
        How many steps of EM on more rows it can take, and stay the same partition.
    """

    family: Any
    tree: Tree
    stability: np.ndarray
    basis: Basis
    n_steps: int = 2


class NaturalGroups:
    """What a sample holds, whatever number of clusters is wanted. If `quick`, nothing is refitted.

    Attributes
    ----------
    sample, kept
        The sample without its outliers, and the places of its rows in the one that was given.
    mixture, grouping
        The mixture that describes the rows, and the groups into which valleys part its components.
    found : Candidate or None
        The table's own groups, if it has any.
    is_one_curve : bool
        Whether the rows fill one curved shape, whose pieces the mixture may take for groups.
    """

    def __init__(self, sample: Sample, seed: int, quick: bool = False) -> None:
        self.seed, self.kept = seed, np.arange(sample.n_rows)
        self.family, mixture, grouping = natural_groups(sample, seed)
        is_outlying = grouping.sizes < min(LEAST_ROWS, grouping.sizes.mean() / 4)
        if is_outlying.any() and not is_outlying.all():
            self.kept = np.flatnonzero(~is_outlying[grouping.labels])
            sample = sample.take(self.kept)
            mixture = mixture.reordered(np.flatnonzero(~is_outlying[grouping.groups]))
            mixture = sample.refit(self.family, mixture, 2).model
            grouping = group(sample, mixture, seed)
        self.sample, self.mixture, self.grouping = sample, mixture, grouping
        self.tree = Tree(mixture, grouping.groups * grouping.is_significant)
        self.found: Candidate | None = None
        self.is_one_curve = False
        if quick:
            if grouping.is_significant:
                self.found = self._parted(grouping, np.full(grouping.n_groups, np.nan))
        elif (shaped := self.shaped()) is not None:
            self.is_one_curve = shaped.tree.n_groups == 1
            self.found = None if self.is_one_curve else self._with_giant_divided(shaped, True)
        else:
            self.found = self._by_valleys_or_classes()

    @property
    def is_simple(self) -> bool:
        """Whether the table's groups are those of the mixture, and mostly one component each."""
        return self.grouping.is_significant and _is_simple(self.grouping)

    @property
    def is_marginal(self) -> bool:
        """Whether the groups rest on valleys that would not be significant in a subsample."""
        are_the_mixtures = self.found is not None and self.found.tree.mixture is self.mixture
        return are_the_mixtures and self.grouping.z_score * np.sqrt(SUBSAMPLE) < SIGNIFICANT

    def shaped(self, n_clusters: int | None = None) -> Candidate | None:
        """The neighbour graph's groups, if the rows have shapes that the mixture misses."""
        if (shapes := shaped_groups(self.sample, self.tree, self.seed, n_clusters)) is None:
            return None
        basis: Basis = "deep valleys" if shapes.is_clear else "shallow valleys"
        return Candidate(shapes.family, shapes.tree, shapes.stability, basis, n_steps=1)

    def _by_valleys_or_classes(self) -> Candidate | None:
        parted = self._confirmed() if self.grouping.is_significant else None
        if parted is None or parted.basis == "unsettled":
            return self._by_classes(2) or parted
        n_groups = parted.tree.n_groups
        # Shallow valleys may be the few that show among classes which overlap.
        may_hide = parted.basis == "shallow valleys" and n_groups < MOST_SLICES
        classes = self._by_classes(n_groups + 1) if may_hide else None
        return classes or self._with_giant_divided(parted)

    def _by_classes(self, fewest: int) -> Candidate | None:
        if self.grouping.artefacts:  # two classes beside an artefact are that artefact again
            fewest = max(fewest, 3)
        classes = latent_classes(self.sample, self.seed)
        if classes is None or len(classes.stability) < fewest:
            return None
        return of_classes(self.sample, classes)

    def _parted(self, grouping: Grouping, stability: np.ndarray) -> Candidate:
        basis: Basis = "deep valleys" if grouping.depth >= DEEP else "shallow valleys"
        if len(grouping.groups) > MAX_COMPONENTS:
            basis = "cap"
        return Candidate(
            self.family, Tree(self.mixture, grouping.groups), stability, basis, EM_STEPS
        )

    def _confirmed(self) -> Candidate | None:
        """The consensus of searches on subsamples, if it comes back in them.

        Two groups are joined if most searches join them. Two searches settle the matter, unless
        they leave it in doubt, or the rows are few.
        """
        refits: list[np.ndarray] = []
        # Searches of a tiny table are quick, and vary most.
        n_refits = RESAMPLES * (3 if 8 * self.sample.n_rows <= PILOT_ROWS else 1)
        for first in range(0, n_refits, 2):
            refits += parallel_map(self._refit, (first, first + 1))
            grouping, stability = self._consensus(refits)
            least = self._least_stability(grouping)
            mean = np.average(stability, weights=grouping.sizes)
            is_sure = stability.min() >= NEARLY_ALL and 2 * self.sample.n_rows > PILOT_ROWS
            if is_sure or mean < least - 0.1:
                break
        if not grouping.is_significant or stability.mean() < DISSOLVED:
            return None
        parted = self._parted(grouping, stability)
        # Among ratings, people who use less of the scale stand slightly apart from the others.
        may_be_style = parted.basis == "shallow valleys" and not self.sample.repeats.measured.any()
        return parted if mean >= least and not may_be_style else parted._replace(basis="unsettled")

    def _least_stability(self, grouping: Grouping) -> float:
        """Ratings, counts and prices leave valleys everywhere, and any search finds some.

        In such a table, groups of several components must come back nearly every time, unless
        they are more than slices could stand in for.
        """
        if _is_smooth(self.sample) or _is_simple(grouping) or grouping.n_groups > MOST_SLICES:
            return HIGHLY_STABLE
        return NEARLY_ALL

    def _consensus(self, refits: list[np.ndarray]) -> tuple[Grouping, np.ndarray]:
        grouping, weights = self.grouping, self.sample.weights
        matches = [crosstab(grouping.labels, other, weights).argmax(axis=1) for other in refits]
        if len(matches[0]) == grouping.n_groups:
            together = np.mean([match == match[:, None] for match in matches], axis=0)
            grouping = grouping.joined(connected_components(together > 0.5)[1])
        return grouping, mean_jaccards(grouping.labels, grouping.n_groups, refits, weights)

    def _refit(self, number: int) -> np.ndarray:
        """The sample's labels by a search on a subsample, which keeps small groups' rows first."""
        sample, grouping = self.sample, self.grouping
        n_groups, rng = grouping.n_groups, stream(self.seed, "refit", number)
        sizes = np.bincount(grouping.labels, minlength=n_groups)
        n_rows = max(2 * PILOT_ROWS, ROWS_PER_CLUSTER * n_groups)
        quotas = level_quotas(np.ceil(SUBSAMPLE * sizes).astype(int), n_rows)
        members = (np.flatnonzero(grouping.labels == at) for at in range(n_groups))
        drawn = [rng.permutation(own)[:quota] for own, quota in zip(members, quotas, strict=True)]
        rows = sample.take(rng.permutation(np.concatenate(drawn)))
        # Many well-filled groups of one component each are no accident of the search, and to
        # grow them all again would cost several times the rest of the fit.
        is_plain = n_groups >= NEARLY_ALL * len(grouping.groups)
        is_plain |= _is_simple(grouping) and _is_smooth(sample)
        if is_plain and MOST_SLICES < n_groups <= sample.n_rows / ROWS_PER_CLUSTER:
            mixture = rows.refit(self.family, self.mixture, EM_STEPS // 2).model
            return Tree(mixture, grouping.groups).leaves(sample.rows)
        _, mixture, again = natural_groups(rows, derive_seed(self.seed, "refit", number))
        return Tree(mixture, again.groups).leaves(sample.rows)

    def _with_giant_divided(self, parted: Candidate, is_shaped: bool = False) -> Candidate:
        """If one group has nearly all the rows: with its classes set apart, or else its slices."""
        sample, tree = self.sample, parted.tree
        labels = tree.leaves(sample.rows)
        sizes = sample.sizes(labels)
        if sizes[giant := sizes.argmax()] < GIANT * sample.size:
            return parted
        own = sample.take(rows := np.flatnonzero(labels == giant))
        is_one_normal = np.count_nonzero(tree.groups == giant) == 1
        basis: Basis
        if (classes := latent_classes(own, self.seed)) is not None:
            parts, stability, basis = classes.labels, classes.stability, "classes"
        elif is_one_normal or is_shaped or not _is_dependent(own):
            return parted
        else:
            family = SlicingFamily.of(own)._replace(own_spreads=False)
            slices, _ = Slicer(own, family, self.seed).choose(own.affordable_counts(), 0)
            if slices.stability.mean() < DISSOLVED:
                return parted
            parts, stability, basis = own.labels(slices.model), slices.stability, "giant"

        # Each part becomes a new component, and a new group.
        components = sample.labels(tree.mixture)
        components[rows] = len(tree.groups) + parts
        groups = np.append(tree.groups, tree.n_groups + np.arange(len(stability)))
        stability = np.append(parted.stability, stability * parted.stability[giant])
        is_stray = groups[components] == giant  # in another group, though its component is not
        components[is_stray] = len(tree.groups)
        used, groups = np.unique(groups[np.unique(components)], return_inverse=True)
        mixed = parted.family if is_shaped else SlicingFamily.of(sample)._replace(own_spreads=True)
        mixture = sample.fit(mixed, components, 1).model
        return Candidate(mixed, Tree(mixture, groups), stability[used], basis)


def _is_dependent(sample: Sample) -> bool:
    """Whether most columns depend on another. If not, slices would only follow their tails."""
    is_numeric = np.arange(sample.layout.n_columns) < sample.layout.n_numeric
    return related_columns(mid_ranks(sample.rows), is_numeric, sample.weights).mean() > 0.5


def _is_smooth(sample: Sample) -> bool:
    """Whether the table has numbers, and all are fine measurements."""
    repeats, n_numeric = sample.repeats, sample.layout.n_numeric
    return n_numeric > 1 and bool((repeats.measured & ~repeats.listed)[:n_numeric].all())


def _is_simple(grouping: Grouping) -> bool:
    """Whether most groups are one component each."""
    return grouping.n_groups >= 0.8 * len(grouping.groups)


def of_classes(sample: Sample, classes: Classes) -> Candidate:
    """The classes as a mixture of the same kind, whose columns are independent within a class.

    Classes of measurements get variances of their own. If those differ, it may have taken two
    classes of one spread to mimic a wide one, so any that overlap too much are merged, by ICL.
    """
    n_numeric = sample.layout.n_numeric
    family: Any = SlicingFamily.of(sample).plainest()
    run = sample.fit(family, classes.labels, 2)
    if n_numeric and sample.repeats.measured[:n_numeric].all():
        family = sharp_family(sample)._replace(covariance="diag")
        common, run = run, sample.fit(family, classes.labels, 2 * EM_STEPS)
        n_variances = (len(classes.stability) - 1) * n_numeric
        if 2 * (common.history[-1] - run.history[-1]) > n_variances * np.log(sample.size):
            runs = on_the_way_down(sample, family, run)[:-1]
            run = min(runs, key=lambda run: icl(run, sample))
    count, labels = len(run.model.weights), sample.labels(run.model)
    totals = np.bincount(labels, classes.stability[classes.labels] * sample.weights, count)
    stability = totals / sample.sizes(labels, count).clip(1e-9)
    basis: Basis = "classes" if classes.real else "slices"
    return Candidate(family, Tree(run.model, np.arange(count)), stability, basis)
