"""AutoCluster's steps in order: a search on a sample, then labels for every row."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from mixscale.engine import Shards
from mixscale.engine.seeds import stream
from mixscale.engine.threads import parallel_map
from mixscale.methods.auto import slices
from mixscale.methods.auto.columns import choose_columns
from mixscale.methods.auto.components import natural_groups
from mixscale.methods.auto.grouping import Grouping, group
from mixscale.methods.auto.model import AutoModel, Level, Tree, labels, leaf_labels
from mixscale.methods.auto.nesting import nested_levels, ward_joins, with_splits
from mixscale.methods.auto.sample import Sample
from mixscale.methods.auto.verdict import Copies, firmness, judge
from mixscale.methods.base.scoring import posterior
from mixscale.methods.fit import Fit, Selection
from mixscale.methods.mixture.pgmm.family import PgmmFamily
from mixscale.progress import stage
from mixscale.stats.sampling import sample_of
from mixscale.stats.sums import sums_by_cluster

_SEARCH_ROWS = 20_000  # a segment of 0.2% then has 40, enough to show a valley
_FIT_ROWS = 100_000  # to which the final mixture is fitted; its means are then all but exact
_SEARCH_CELLS, _FIT_CELLS = 2_000_000, 10_000_000  # cost caps for wide tables
_LEAST_ROWS = 2_000  # whatever those caps say
_JUDGED_ROWS = 5_000  # on which a copied column is sought; a cost cap
_FINAL_STEPS = 20  # of EM; a cost cap, as the search leaves little to do
_ROWS_PER_SLICE = 6  # fewer make no segment that can be described
_MOST_GROUPS = 100  # more are usually repeated rows, not segments, so they must be asked for


class Choice(NamedTuple):
    """The clusters that the search settled on, and the groups that the table itself has."""

    tree: Tree
    family: PgmmFamily
    natural: Grouping
    selection: Selection


class Search:
    """What every number of clusters up to `most` shares: a sample, its columns and its groups."""

    def __init__(self, shards: Shards, most: int, seed: int) -> None:
        def affordable(n_rows: int, n_cells: int) -> int:
            n_rows = min(n_rows, n_cells // shards.layout.n_columns)
            return max(n_rows, _LEAST_ROWS, _ROWS_PER_SLICE * most)

        self.shards, self.seed = shards, seed
        rows = sample_of(shards, affordable(_FIT_ROWS, _FIT_CELLS), seed)
        rows = rows.take(stream(seed, "shuffle").permutation(rows.n_rows))
        n_searched = affordable(_SEARCH_ROWS, _SEARCH_CELLS)
        with _one_blas_thread(), stage("find groups"):
            whole = Sample(rows, shards.layout).head(n_searched)
            self.columns, self.left_out = choose_columns(whole, most, stream(seed, "columns"))
            self.pool = Sample(self.columns.of(rows), self.columns.layout(shards.layout))
            self.sample = self.pool.head(n_searched)
            self.sharp, self.mixture, self.natural = natural_groups(self.sample, seed)
            self.smooth = slices.smooth_family(self.sample)

    def fit(self, counts: Sequence[int], any_count: bool = False) -> Fit:
        """Choose among `counts`; with `any_count`, also whatever number of groups valleys part."""
        shards, sample = self.shards, self.sample
        with _one_blas_thread(), stage("choose k"):
            n_groups = self.natural.n_groups
            wanted = n_groups <= _MOST_GROUPS if any_count else n_groups in counts
            parted = wanted and self.natural.is_significant
            choice = self._by_valleys() if parted else self._by_silhouette(counts, any_count)
            tree = choice.tree
            run = self.pool.refit(choice.family, tree.mixture, _FINAL_STEPS)
            refined = tree._replace(mixture=run.model)
            if len(np.unique(refined.leaves(sample.rows))) == tree.n_groups:
                tree = refined
            tree = with_splits(sample, self.smooth, tree, self.seed)
            partitions = nested_levels(sample, tree)
        with stage("label"):
            leaves = shards.labels(leaf_labels, self.columns, tree)
            segments = sums_by_cluster(shards, leaves, len(partitions[0]))
        partitions = [_largest_first(clusters, segments.sizes) for clusters in partitions]
        levels = _judged(sample, tree, partitions, choice.natural)
        if shards.layout.n_columns == 1:  # there is nothing else that they could follow
            levels = tuple(level._replace(copied_column=None) for level in levels)
        narrowest = np.min_scalar_type(len(segments.sizes))
        held = leaves.astype(narrowest) if isinstance(leaves, np.ndarray) else None
        model = AutoModel(self.columns, self.left_out, tree, levels, tree.n_groups, segments, held)
        own = shards.labels(labels, model) if held is None else model.level.clusters[held]
        history = [objective * shards.total_weight / self.pool.size for objective in run.history]
        selection = choice.selection if any_count or len(counts) > 1 else None
        return Fit(model, own, tree.n_groups, history[-1], history, selection=selection)

    def _by_valleys(self) -> Choice:
        natural = self.natural
        rule = (
            f"The rows support {len(natural.groups)} mixture components. Joining any that no "
            f"valley parts leaves {natural.n_groups} clusters."
        )
        selection = Selection(rule, "valley depth", [natural.n_groups], [natural.depth])
        return Choice(Tree(self.mixture, natural.groups), self.sharp, natural, selection)

    def _by_silhouette(self, counts: Sequence[int], any_count: bool) -> Choice:
        sample, n_components = self.sample, len(self.mixture.weights)
        if any_count:
            counts = [count for count in counts if count * _ROWS_PER_SLICE <= sample.n_rows] or [2]
        components = sample.labels(self.mixture)
        joins = ward_joins(sample, components, n_components)
        joins[n_components] = np.arange(n_components)
        efforts = dict.fromkeys(counts, slices.THOROUGH if len(counts) == 1 else slices.QUICK)
        most = min(sample.n_rows // _ROWS_PER_SLICE, _MOST_GROUPS)
        if any_count and counts[-1] < n_components <= most:
            # Many clusters that overlap are still a component each.
            efforts[n_components] = slices.QUICK._replace(n_starts=0)
        slicer, counts = slices.Slicer(sample, self.smooth, self.seed), list(efforts)

        def fit(count: int, effort: slices.Effort | None = None) -> slices.Slices:
            given = [joins[count][components]] if count in joins else []
            return slicer.fit(count, effort or efforts[count], given)

        fits = parallel_map(fit, counts)
        best = slices.best_of(fits).model
        if efforts.get(len(best.weights)) == slices.QUICK:
            # The winner gets the starts that it would have had, had it been asked for.
            best = fit(len(best.weights), slices.THOROUGH).model
        rule = (
            f"No valleys set the number of clusters. Of the numbers tried, {len(best.weights)} has "
            "the best silhouette for a partition that divides the table."
        )
        # Joining many components in turn can miss a shallow valley that few show at once.
        natural = self.natural if self.natural.is_significant else group(sample, best, self.seed)
        selection = Selection(rule, "silhouette", counts, [fit.silhouette for fit in fits])
        return Choice(Tree(best, np.arange(len(best.weights))), self.smooth, natural, selection)


def _largest_first(clusters: np.ndarray, leaf_sizes: np.ndarray) -> np.ndarray:
    order = np.argsort(-np.bincount(clusters, leaf_sizes), kind="stable")
    return np.argsort(order).astype(np.int32)[clusters]


def _judged(
    sample: Sample, tree: Tree, partitions: Sequence[np.ndarray], natural: Grouping
) -> tuple[Level, ...]:
    few, leaves = sample.head(_JUDGED_ROWS), tree.leaves(sample.rows)
    shares, copies, levels = posterior(tree.scores(sample.rows))[0], Copies(few, tree), []
    for clusters in partitions:
        own = clusters[leaves]
        verdict, reason = judge(sample, own, int(clusters.max()) + 1, natural)
        firm = firmness(sample, shares, leaves, clusters)
        copied = copies.of(own[: few.n_rows], clusters)
        levels.append(Level(clusters, firm, verdict, reason, copied))
    return tuple(levels)


def _one_blas_thread() -> AbstractContextManager:
    """BLAS's rounding depends on its number of threads, and the labels must not."""
    return _blas().limit(limits=1)


@cache
def _blas() -> ThreadpoolController:
    # Finding the loaded libraries takes longer than clustering a small table.
    return ThreadpoolController().select(user_api="blas")
