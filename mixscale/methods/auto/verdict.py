"""What a partition is worth: its verdict, its firmness, and whether it copies one column."""

import numpy as np

from mixscale.methods.auto.grouping import Grouping
from mixscale.methods.auto.model import Tree, Verdict
from mixscale.methods.auto.sample import Sample

_DEEP = 0.5  # the density halves between equal normal clusters that misplace 5% of their rows
_WHOLE = 0.95  # the share of rows that go with their group, if clusters are unions of groups
_COPIES = 0.95  # the share of wrong guesses of a row's cluster that a copied column prevents
# The clusters are more than a copy if the other columns prevent this share. A categorical column
# can part rows that nothing else parts; a number's bands are real if anything else agrees.
_CONFIRMED = {"categorical": 0.9, "numeric": 0.2}
_ROWS_PER_BAND = 10  # of a number; with fewer, any column would seem to give the clusters away


def judge(
    sample: Sample, labels: np.ndarray, n_clusters: int, natural: Grouping
) -> tuple[Verdict, str]:
    """The verdict on these labels, given the table's own groups, and a sentence that says why."""
    these = f"these {n_clusters} clusters"
    if not natural.is_significant:
        slicing = f", so {these} are only a convenient slicing" if n_clusters > 1 else ""
        return "none", (
            "No natural groups: the rows thin out nowhere more than in a table without clusters"
            f"{slicing}."
        )
    kept_whole = _crosstab(natural.labels, labels, sample.weights).max(axis=1).sum() / sample.size
    if not 1 < n_clusters <= natural.n_groups or kept_whole < _WHOLE:
        found = "clear" if natural.depth >= _DEEP else "overlapping"
        own = f"{these} do not follow them" if n_clusters > 1 else "one cluster hides them"
        return "weak", f"Weak clusters: the table has {natural.n_groups} {found} groups, and {own}."
    if natural.depth < _DEEP:
        return "weak", (
            f"Weak clusters: the rows thin out between {these} more than in a table without "
            "clusters, but they overlap, and many rows could belong to either side."
        )
    return "clear", (
        f"Clear clusters: few rows lie between {these}, far fewer than in a table without clusters."
    )


def firmness(
    sample: Sample, shares: np.ndarray, leaves: np.ndarray, clusters: np.ndarray
) -> np.ndarray:
    """For each cluster, the mean probability that its rows belong to it.

    `shares` holds each row's probability of each leaf.
    """
    labels, n_clusters = clusters[leaves], int(clusters.max()) + 1
    own = np.sum(shares, axis=1, where=clusters == labels[:, None]).clip(max=1)
    sizes = sample.sizes(labels, n_clusters)
    return np.bincount(labels, own * sample.weights, n_clusters) / np.where(sizes > 0, sizes, 1)


class Copies:
    """Finds the column, if any, that gives a partition away while the others do not."""

    def __init__(self, sample: Sample, tree: Tree) -> None:
        self.sample, self.tree = sample, tree
        numeric, n_bands = sample.rows.numeric, max(sample.n_rows // _ROWS_PER_BAND, 2)
        self.cells = []
        for values in numeric.T:
            ranks = np.searchsorted(np.sort(values), values)
            self.cells.append(np.where(np.isnan(values), -1, ranks * n_bands // sample.n_rows))
        self.cells += [*sample.rows.codes.T]

    def of(self, labels: np.ndarray, clusters: np.ndarray) -> str | None:
        layout, weights = self.sample.layout, self.sample.weights
        names = layout.numeric_names + layout.categorical_names
        if len(names) == 1:
            return names[0] if labels.any() else None
        shares = [_prevented(cells, labels, weights) for cells in self.cells]
        if shares[at := int(np.argmax(shares))] < _COPIES:
            return None
        kind = "numeric" if at < layout.n_numeric else "categorical"
        if _prevented(self._without(at, clusters), labels, weights) >= _CONFIRMED[kind]:
            return None
        return names[at]

    def _without(self, column: int, clusters: np.ndarray) -> np.ndarray:
        """The labels that rows would get if they lacked this column."""
        rows, tree = self.sample.rows, self.tree.for_count(int(clusters.max()) + 1)
        numeric, codes = rows.numeric.copy(), rows.codes.copy()
        if column < numeric.shape[1]:
            numeric[:, column] = np.nan
        else:
            codes[:, column - numeric.shape[1]] = -1
        return clusters[tree.leaves(rows._replace(numeric=numeric, codes=codes))]


def _prevented(cells: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> float:
    """Goodman and Kruskal's lambda: the share of wrong guesses of the label that a cell saves."""
    table = _crosstab(cells.astype(np.intp) + 1, labels, weights)
    blind = table.sum() - table.sum(axis=0).max()
    return float(1 - (table.sum() - table.max(axis=1).sum()) / blind) if blind > 1e-9 else 0.0


def _crosstab(first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> np.ndarray:
    shape = int(first.max()) + 1, int(second.max()) + 1
    return np.bincount(first * shape[1] + second, weights, shape[0] * shape[1]).reshape(shape)
