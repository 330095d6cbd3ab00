"""What a partition is worth: its verdict, its firmness, and whether it copies one column."""

import numpy as np

from mixscale.methods.auto.columns import is_missing
from mixscale.methods.auto.constants import DISSOLVED, LEAST_ROWS, NEARLY_ALL, STABLE
from mixscale.methods.auto.model import Tree, Verdict
from mixscale.methods.auto.natural import NaturalGroups
from mixscale.methods.auto.sample import Sample
from mixscale.stats.resampling import crosstab

CLEAR_STABILITY = 0.95
"""Below this mean Jaccard, fits of planted clusters often disagree (benchmarks.verdicts)."""
# The clusters are more than a copy if the other columns prevent this share. A categorical column
# can part rows that nothing else parts; a number's bands are real if anything else agrees.
_CONFIRMED = {"categorical": 0.9, "numeric": 0.2}

_WEAK_REASONS = {
    "shallow valleys": "the rows thin out between {these}, but many could belong to either side",
    "classes": "{these} overlap, yet they explain the columns better than continuous traits do",
    "giant": "only small groups stand apart, and the others of {these} are slices of one large one",
    "cap": "the table has more groups than the search follows, so {these} may join several each",
}


class Judge:
    """Gives the verdict on any partition of a sample, and a sentence that says why.

    `most` is the end of a range in which the number of clusters was sought, if there was one.
    `whole` holds the sample's rows with all their columns, as they were read.
    """

    def __init__(self, natural: NaturalGroups, most: int | None, whole: Sample) -> None:
        self.natural, self.most, self.sample, self.whole = natural, most, natural.sample, whole
        self.groups = natural.found and natural.found.tree.leaves(self.sample.rows)

    def __call__(self, labels: np.ndarray, stability: np.ndarray) -> tuple[Verdict, str]:
        skipped = self._skipped(labels[: self.whole.n_rows])
        artefacts = skipped or self._artefacts()
        found, count = self.natural.found, len(stability)
        mean = float(np.average(stability, weights=self.sample.sizes(labels, count)))
        these, returning = f"these {count} clusters", _coming_back(mean, stability)
        if found is None or self.groups is None:
            return "none", self._no_groups(count, mean, returning) + artefacts
        n_groups = found.tree.n_groups
        whole = crosstab(self.groups, labels, self.sample.weights).max(axis=1).sum()
        if count == 1:
            return (
                "weak",
                "Weak clusters: the table has groups, which one cluster hides.",
            )
        if found.basis == "unsettled":
            why = f"the table has valleys, but no one number of groups, so {these} are slices"
        elif count > n_groups or whole < NEARLY_ALL * self.sample.size:
            why = f"{these} cut through the table's own {n_groups} groups"
        elif count == self.most and n_groups > count:
            why = f"the table has {n_groups} groups, more than the {count} that were allowed"
        elif found.basis in _WEAK_REASONS:
            why = _WEAK_REASONS[found.basis].format(these=these)
        elif skipped:
            why = f"few rows lie between {these}, but missing values set one of them apart"
        elif self.natural.is_marginal:
            why = f"few rows lie between {these}, but a slightly smaller table would not show it"
        elif mean < CLEAR_STABILITY or stability.min() < DISSOLVED:
            why = f"few rows lie between {these}, but some borders depend on the rows at hand"
        else:
            return "clear", (
                f"Clear clusters: few rows lie between {these}, and they come back when the rows "
                f"are resampled (stability {mean:.2f})."
            )
        return "weak", f"Weak clusters: {why}. {returning}{artefacts}"

    def _no_groups(self, count: int, mean: float, returning: str) -> str:
        why = "the rows thin out nowhere more than in a table without clusters"
        if self.natural.is_one_curve:
            why = "the rows lie evenly along one curve or surface"
        elif self.natural.grouping.is_significant:
            why = "the rows thin out in places, but in other places when they are resampled"
        if count == 1:
            return f"No natural groups: {why}."
        kind = "a reproducible" if mean >= STABLE else "an arbitrary"
        return f"No natural groups: {why}. These {count} clusters are {kind} slicing. {returning}"

    def _skipped(self, labels: np.ndarray) -> str:
        layout, missing = self.whole.layout, is_missing(self.whole.rows)
        for cluster in np.unique(labels) if missing.any() and np.ptp(labels) else ():
            inside = missing[labels == cluster].mean(axis=0)
            outside = missing[labels != cluster].mean(axis=0)
            if len(lacking := np.flatnonzero((inside >= NEARLY_ALL) & (outside < 0.5))) > 1:
                name = (layout.numeric_names + layout.categorical_names)[lacking[0]]
                return (
                    f" Cluster {cluster} holds the rows that lack {len(lacking)} columns, such as "
                    f"“{name}”, as when questions are skipped. To see the others alone, remove "
                    "those rows."
                )
        return ""

    def _artefacts(self) -> str:
        if not (names := sorted(set(self.natural.grouping.artefacts))):
            return ""
        listed = ", ".join(f"“{name}”" for name in names[:3]) + (" and more" if names[3:] else "")
        return (
            f" Repeated or missing values in {listed} also part the rows, but zeros, codes and "
            "skipped questions are no sign of natural groups. To leave a column out, use ignore "
            "(--ignore)."
        )


def _coming_back(mean: float, stability: np.ndarray) -> str:
    if mean < STABLE:
        return f"Resampling the rows gives other clusters (stability {mean:.2f})."
    n_lost = np.count_nonzero(stability < DISSOLVED)
    which = f"All but {n_lost}" if n_lost else "They"
    return f"{which} come back when the rows are resampled (stability {mean:.2f})."


def firmness(
    sample: Sample, responsibilities: np.ndarray, leaves: np.ndarray, clusters: np.ndarray
) -> np.ndarray:
    """For each cluster, the mean probability that its rows belong to it.

    `responsibilities` holds each row's probability of each leaf.
    """
    labels, n_clusters = clusters[leaves], int(clusters.max()) + 1
    own = np.sum(responsibilities, axis=1, where=clusters == labels[:, None]).clip(max=1)
    sizes = sample.sizes(labels, n_clusters)
    return np.bincount(labels, own * sample.weights, n_clusters) / np.where(sizes > 0, sizes, 1)


class Copies:
    """Finds the column, if any, that gives a partition away while the others do not."""

    def __init__(self, sample: Sample, tree: Tree) -> None:
        self.sample, self.tree = sample, tree
        numeric, n_bands = sample.rows.numeric, max(sample.n_rows // LEAST_ROWS, 2)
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
        if shares[at := int(np.argmax(shares))] < NEARLY_ALL:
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
    table = crosstab(cells.astype(np.intp) + 1, labels, weights)
    blind = table.sum() - table.sum(axis=0).max()
    return float(1 - (table.sum() - table.max(axis=1).sum()) / blind) if blind > 1e-9 else 0.0
