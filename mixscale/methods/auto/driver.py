"""AutoCluster's steps in order: a search on a sample, then labels for every row."""

import copy
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from mixscale.engine import Shards
from mixscale.engine.seeds import stream
from mixscale.methods.auto.classes import latent_classes
from mixscale.methods.auto.constants import LEAST_ROWS, NEARLY_ALL, PILOT_ROWS
from mixscale.methods.auto.ensemble import SlicingFamily
from mixscale.methods.auto.model import AutoModel, Partition, Tree, labels
from mixscale.methods.auto.natural import Candidate, NaturalGroups, of_classes
from mixscale.methods.auto.nesting import (
    FINER,
    joined_means,
    nested_levels,
    ward_joins,
    with_least_share,
    with_splits,
)
from mixscale.methods.auto.rare import with_rare_segments
from mixscale.methods.auto.rare_rows import Labelling
from mixscale.methods.auto.rows import shuffled_by_content, without_copies
from mixscale.methods.auto.sample import Sample
from mixscale.methods.auto.screening import Wishes, choose_columns
from mixscale.methods.auto.slices import Slicer, best_slices
from mixscale.methods.auto.verdict import Copies, Judge, firmness
from mixscale.methods.base.scoring import posterior
from mixscale.methods.fit import Fit, Selection
from mixscale.progress import stage
from mixscale.stats.sampling import sample_of

_SEARCH_ROWS = 20_000  # a segment of 0.2% then has 40, enough to show a valley
_FIT_ROWS = 100_000  # to which the final mixture is fitted; its means are then all but exact
_WIDE = 100  # columns; a wider table has fewer rows in both samples, for the same cost


class Settings(NamedTuple):
    """What the user asked for. A `quick` search gives labels alone, for other measures to judge."""

    wishes: Wishes = Wishes()
    min_share: float = 0.0
    quick: bool = False


class Search:
    """What every number of clusters up to `most` shares: a sample, its columns and its groups.

    Attributes
    ----------
    sample, whole : Sample
        The searched rows: in the columns that take part, and in all as they were read.
    pool : Sample
        The rows to which the chosen mixture is refitted; more, if the table has them.
    smooth : SlicingFamily
        The mixture that slices the sample, and that halves clusters for the alternatives.
    """

    def __init__(self, shards: Shards, most: int, seed: int, settings: Settings) -> None:
        def affordable(n_rows: int) -> int:
            n_rows = min(n_rows, n_rows * _WIDE // shards.layout.n_columns)
            return max(n_rows, PILOT_ROWS, LEAST_ROWS * most)

        self.shards, self.seed, self.settings = shards, seed, settings
        rng = stream(seed, "shuffle")
        if shards.n_rows <= _SEARCH_ROWS:
            rows = shuffled_by_content(sample_of(shards, _SEARCH_ROWS, seed), rng)
        else:
            rows = sample_of(shards, affordable(_FIT_ROWS), seed)
            rows = rows.take(rng.permutation(rows.n_rows))
        drawn = rows.take(slice(affordable(_SEARCH_ROWS)))
        searched = without_copies(drawn)
        self.copied_share = 1 - searched.n_rows / drawn.n_rows
        with one_blas_thread(), stage("find groups"):
            whole = Sample(searched, shards.layout)
            self.columns, self.left_out = choose_columns(
                whole, most, stream(seed, "columns"), settings.wishes
            )
            layout = self.columns.layout(shards.layout)
            recoded = Sample(self.columns.of(searched), layout)
            self.natural = NaturalGroups(recoded, seed, settings.quick)
            self.sample = self.natural.sample
            self.whole = whole.take(self.natural.kept)
            self.pool = self.sample
            if drawn.n_rows < rows.n_rows:
                self.pool = Sample(self.columns.of(rows), layout)
            self.smooth = SlicingFamily.of(self.sample, self._column_weights)

    def fit(self, counts: Sequence[int], any_count: bool = False) -> Fit:
        """Choose among `counts`; with `any_count`, also whatever number of groups the table has."""
        with one_blas_thread(), stage("choose k"):
            chosen, selection = self._choose(counts, any_count)
            n_clusters = chosen.tree.n_groups
            if self.settings.min_share:
                chosen = with_least_share(self.sample, chosen, self.settings.min_share)
                # Splits of the largest make up for joined clusters, if so many were asked for.
                n_clusters = max(chosen.tree.n_groups, min(counts[0], n_clusters))
        is_range = len(counts) > 1 and not any_count
        is_free = any_count and not (self.settings.min_share or self.settings.quick)
        may_add = is_free and self.shards.n_rows > _SEARCH_ROWS
        fit = self.finish(chosen, n_clusters, counts[-1] if is_range else None, may_add=may_add)
        if may_add and (n_added := fit.n_clusters - n_clusters) > 0:
            rule = f"{selection.rule} Labelling every row showed {n_added} more, of few rows."
            stability = float(fit.state.level.stability.mean())
            selection = Selection(rule, "stability", [fit.n_clusters], [stability])
        return fit._replace(selection=selection if any_count or is_range else None)

    def finish(
        self,
        chosen: Candidate,
        n_clusters: int,
        most: int | None = None,
        renumber: bool = True,
        may_add: bool = False,
    ) -> Fit:
        """Refit to more rows, add the alternatives, label every row, and judge.

        With `may_add`, segments too rare for the sample become further clusters.
        """
        shards, sample = self.shards, self.sample
        with one_blas_thread():
            run = self.pool.refit(chosen.family, chosen.tree.mixture, chosen.n_steps)
            refined = chosen.tree._replace(mixture=run.model)
            if len(np.unique(refined.leaves(sample.rows))) == refined.n_groups:
                chosen = chosen._replace(tree=refined)
            model = self._labelled(chosen, n_clusters, most, renumber, may_add)
        if model.leaves is None:
            own = shards.labels(labels, model)
        else:
            own = shards.renumbered(model.leaves, model.level.clusters)
        if shards.rereads:  # the stored model of such a table must not grow with it
            model = model._replace(leaves=None)
        history = [objective * shards.total_weight / self.pool.size for objective in run.history]
        return Fit(model, own, model.n_clusters, history[-1], history)

    def _labelled(
        self, chosen: Candidate, n_clusters: int, most: int | None, renumber: bool, may_add: bool
    ) -> AutoModel:
        """One pass over the table; and a second, if the first shows a rare segment."""
        shards, sample = self.shards, self.sample
        n_splits = n_clusters - chosen.tree.n_groups + (0 if self.settings.quick else FINER)
        tree, stabilities = with_splits(sample, self.smooth, chosen, n_splits, self.seed)
        n_clusters = min(n_clusters, len(stabilities[-1]))
        with stage("label"):
            labelling = Labelling.of(shards, self.columns, tree, sample)
        if may_add and (added := with_rare_segments(chosen, labelling, sample, shards, self.seed)):
            # The verdict is then on a sample that has rows of the new segments too.
            search, natural = copy.copy(self), copy.copy(self.natural)
            natural.found, natural.sample = added
            search.natural, search.sample = natural, natural.sample
            del labelling
            return search._labelled(natural.found, natural.found.tree.n_groups, most, True, False)
        sums, n_outliers = labelling.tally.sums, labelling.tally.n_outliers
        levels = self._judged(tree, stabilities, sums.sizes, most, renumber)
        return AutoModel(
            self.columns,
            self.left_out,
            tree,
            levels,
            n_clusters,
            sums,
            labelling.leaves,
            n_outliers,
        )

    def _choose(self, counts: Sequence[int], any_count: bool) -> tuple[Candidate, Selection]:
        found, is_steered = self.natural.found, self._column_weights is not None
        if found is not None and found.basis == "unsettled":
            found = None
        if any_count:
            counts = [count for count in counts if count in self.sample.affordable_counts()]
        if found is not None and not is_steered and (any_count or found.tree.n_groups in counts):
            return found, _sole_choice(found, "The table has {} groups of its own.")
        if len(counts) == 1 and not is_steered and (given := self._of_count(counts[0])):
            return given, _sole_choice(given, "The table can be parted into {} groups.")
        if len(counts) > 1 and not is_steered and (classes := self._by_bic(counts)):
            rule = "The table has few distinct rows, so BIC chose {} latent classes."
            return classes, _sole_choice(classes, rule)
        if len(counts) == 1:
            (count,) = counts
            slices = self.slicer.fit(count, 1) if self.settings.quick else self.slicer.fit(count)
            scores = [slices.score]
        else:
            slices, scores = best_slices(
                self.sample, self.smooth, self.seed, counts, self.settings.min_share
            )
        count = len(slices.stability)
        rule = (
            f"No natural groups set the number of clusters. Of the numbers tried, {count} comes "
            "back best in subsamples, allowing for the edge that few clusters always have."
        )
        tree = Tree(slices.model, np.arange(count))
        selection = Selection(rule, "stability less handicap", list(counts), scores)
        return Candidate(slices.family, tree, slices.stability, "slices"), selection

    def _of_count(self, n_clusters: int) -> Candidate | None:
        """So many groups by the neighbour graph, for a table of shapes."""
        return None if self.settings.quick or n_clusters == 1 else self.natural.shaped(n_clusters)

    def _by_bic(self, counts: Sequence[int]) -> Candidate | None:
        """With few distinct rows, every slicing comes back, so stability cannot choose."""
        cells = self.sample.repeats.cells
        if self.sample.repeats.measured.any() or 4 * len(np.unique(cells, axis=0)) > len(cells):
            return None
        classes = latent_classes(self.sample, self.seed, real_only=False)
        if classes is None or len(classes.stability) not in counts:
            return None
        return of_classes(self.sample, classes)

    @cached_property
    def slicer(self) -> Slicer:
        if not self.natural.is_simple:
            return Slicer(self.sample, self.smooth, self.seed)
        components = self.sample.labels(self.natural.mixture)
        n_components = len(self.natural.mixture.weights)
        joins = ward_joins(self.sample, components, n_components)
        joins[n_components] = np.arange(n_components)

        def joined_components(count: int) -> np.ndarray | None:
            """Many or small normal clusters escape k-means, but not the mixture."""
            return joins[count][components] if count in joins else None

        return Slicer(self.sample, self.smooth, self.seed, joined_components)

    @cached_property
    def _column_weights(self) -> np.ndarray | None:
        """Of the columns in use, unless they are all equal."""
        layout, given = self.sample.layout, self.settings.wishes.weights
        names = layout.numeric_names + layout.categorical_names
        weights = np.array([given.get(name, 1.0) for name in names])
        return weights if np.ptp(weights) else None

    def _judged(
        self,
        tree: Tree,
        stabilities: list[np.ndarray],
        leaf_sizes: np.ndarray,
        most: int | None,
        renumber: bool,
    ) -> tuple[Partition, ...]:
        """The nested partitions. `stabilities` holds the leaves' before and after each split."""
        sample, few = self.sample, self.sample.head(2 * PILOT_ROWS)
        judge = Judge(self.natural, most, self.whole)
        copies = Copies(few, tree)
        leaves = tree.leaves(sample.rows)
        responsibilities = posterior(tree.scores(sample.rows))[0]
        partitions = []
        nested = nested_levels(sample, tree)
        group_sizes = np.bincount(nested[-len(stabilities)], leaf_sizes)
        for clusters in nested:
            if (n_splits := clusters.max() + 1 - tree.n_groups) >= 0:
                stability = stabilities[n_splits]
            else:
                stability = joined_means(stabilities[0], group_sizes, clusters[: tree.n_groups])
            if renumber or n_splits:
                order = np.argsort(-np.bincount(clusters, leaf_sizes), kind="stable")
                clusters, stability = np.argsort(order)[clusters], stability[order]
            own = clusters[leaves]
            verdict, reason = judge(own, stability)
            if self.copied_share > 1 - NEARLY_ALL:
                reason += f" {self.copied_share:.0%} of the rows repeat another, and count once."
            firm = firmness(sample, responsibilities, leaves, clusters)
            # With one column, there is nothing else that the clusters could follow.
            is_alone = self.shards.layout.n_columns == 1
            copied = None if is_alone else copies.of(own[: few.n_rows], clusters)
            partitions.append(
                Partition(clusters.astype(np.int32), firm, verdict, reason, copied, stability)
            )
        return tuple(partitions)


def _sole_choice(chosen: Candidate, rule: str) -> Selection:
    count = chosen.tree.n_groups
    return Selection(rule.format(count), "stability", [count], [float(chosen.stability.mean())])


def one_blas_thread() -> AbstractContextManager:
    """BLAS's rounding depends on its number of threads, and the labels must not."""
    return _blas().limit(limits=1)


@cache
def _blas() -> ThreadpoolController:
    # Finding the loaded libraries takes longer than clustering a small table.
    return ThreadpoolController().select(user_api="blas")
