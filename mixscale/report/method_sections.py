"""The parts of a fit report that depend on the method: why this k, and its own picture."""

import math
from collections.abc import Mapping
from typing import Any

from mixscale.methods.base.estimator import Clusterer
from mixscale.methods.base.fitting import edits_of
from mixscale.methods.base.strength import THRESHOLD
from mixscale.methods.fit import Selection
from mixscale.report import charts
from mixscale.report.page import Bar, Folded, Note, Part, Picture, Section, Table, folding_table
from mixscale.report.text import ABSENT, counted, number, percent, shorten

_MAX_SELECTED = 100
_NEAR_MISS = 0.05  # the rule itself forgives a standard error, which is about this much

_IDEAS = {
    "auto": (
        "AutoCluster describes the table by many small overlapping pieces, and joins the pieces "
        "that no sparse gap parts. Each row goes to the cluster under which it is most likely."
    ),
    "kamila": (
        "KAMILA gives each row to the cluster under which its numbers and its categories are most "
        "likely together, so neither kind of column needs a weight chosen by hand."
    ),
    "kprototypes": (
        "k-prototypes sums up each cluster as one typical row, and gives each row to the typical "
        "row that it differs from least."
    ),
    "midacc": (
        "MIDACC starts with every row on its own and pulls similar rows together ever harder, "
        "until they have fused into a few groups."
    ),
    "sparse-mcc": (
        "SparseMCC picks out the columns that carry the structure, and pulls rows that are similar "
        "in those columns together until they have fused into a few groups."
    ),
    "regclustmd": (
        "RegClustMD describes each cluster by its averages and by which of its columns move "
        "together, and gives each row to the cluster under which it is most likely."
    ),
    "clustmd": (
        "ClustMD treats each category as a hidden number, describes each cluster by averages and "
        "spreads, and gives each row to the cluster under which it is most likely."
    ),
    "pgmm": (
        "PGMM describes each cluster by its size, the spread of its numbers and the shares of its "
        "categories, and gives each row to the cluster under which it is most likely."
    ),
    "kmeans": (
        "k-means turns each category into columns of 0 and 1, and gives each row to the cluster "
        "whose average is nearest."
    ),
    "modha-spangler": (
        "This is k-means, which gives each row to the nearest average, with the balance between "
        "numbers and categories set to make the clusters tightest in both."
    ),
    "sparse-kmeans": (
        "This is k-means, which gives each row to the nearest average, on only those columns that "
        "help to separate the clusters."
    ),
    "gower-hierarchical": (
        "Every row starts on its own, and the two most similar groups are joined again and again."
    ),
    "pam": "PAM picks one real row to stand for each cluster; other rows join the most similar.",
    "spectral": "Similar rows are linked, and the network is cut where its links are weakest.",
    "density-peaks": "Each cluster grows from a row that has unusually many others close to it.",
    "dirichlet-process": (
        "Each cluster is described by probabilities, and those that the table does not need fade."
    ),
    "poisson-size": (
        "This method models only the sizes of clusters and never looks at a row. It is a yardstick "
        "for chance: read no meaning into its clusters."
    ),
}
_CRITERIA = {
    "valley depth": (
        "Two groups of rows stay apart if the rows thin out between them by more than they would "
        "in a table without clusters."
    ),
    "stability": (
        "The fit is repeated on random parts of the rows. Clusters that keep coming back are "
        "stable; higher is better."
    ),
    "evidence lower bound": (
        "The evidence lower bound says how well the clusters account for the table, after a charge "
        "for their detail. Higher is better."
    ),
    "prediction strength": (
        "To test a number of clusters, the rows are split at random into two halves, and each is "
        "clustered alone. Prediction strength says how well the halves agree, from 0 to 1."
    ),
    "bic": (
        "BIC weighs how closely the clusters describe the table against how much detail they need "
        "to do so. Lower is better."
    ),
    "persistence": (
        "As rows are pulled together ever harder, real groups stay apart for long and accidental "
        "ones soon merge. Persistence contrast says how clearly the chosen groups outlast the rest."
    ),
    "silhouette": (
        "The silhouette says how much closer rows are to their own cluster than to the next one, "
        "from -1 to 1. Higher is better."
    ),
}
_PATH_CAPTION = (
    "The clusterpath. Each dot is a row (at most 300 are drawn), in the colour of its cluster. Its "
    "line shows where it moves as the pull grows: rows meet their own group first, then all meet."
)
_TREE_CAPTION = (
    "The order of merging, for at most 150 rows, read from the bottom up. A long upright line is a "
    "group that stayed apart for long. Grey branches hold rows of more than one cluster."
)
_GRAPH_CAPTION = (
    "Columns that move together within a cluster, once the others are accounted for (partial "
    "correlations). A solid line: they rise together. A dashed line: one rises as the other falls. "
    "Thicker is stronger. Only the largest clusters and the most linked columns are drawn."
)
_INDICES = {
    "log_likelihood": ("Log-likelihood", ",.2f"),
    "n_parameters": ("Parameters", ",.0f"),
    "aic": ("AIC", ",.1f"),
    "bic": ("BIC", ",.1f"),
    "adjusted_bic": ("Adjusted BIC", ",.1f"),
    "entropy": ("Entropy", ".3f"),
    "smallest_share": ("Smallest cluster", ".1%"),
    "n_rows": ("Rows", ",.0f"),
}
_INDICES_INTRO = (
    "These figures are in the columns' own units. For AIC and both BICs, lower is better. Entropy "
    "runs from 0, when every row could be in any cluster, to 1, when each row's is certain."
)
_SCORES = {
    "ari": ("Adjusted Rand index", "1 is full agreement; 0 is what chance would give"),
    "rand": ("Rand index", "the share of pairs of rows that both keep together or both keep apart"),
    "accuracy": ("Accuracy", "the share of rows that agree, once clusters are paired with classes"),
    "purity": ("Purity", "the share of rows that are in the commonest class of their cluster"),
}


def stable_from(selection: Selection) -> float | None:
    """The score from which a candidate counts as stable, if the criterion has one."""
    if selection.threshold is not None:
        return selection.threshold
    return THRESHOLD if selection.criterion == "prediction strength" else None


def is_unstable(model: Clusterer) -> bool:
    """Whether the chosen number of clusters is not stable; an older model has only its scores."""
    selection = model.selection_
    if selection is None or (threshold := stable_from(selection)) is None:
        return False
    if selection.stable is not None:
        return not selection.stable
    return max(selection.scores) < threshold - _NEAR_MISS


def choice_section(model: Clusterer) -> Section:
    """Why this number of clusters."""
    heading = f"Why {counted(model.n_clusters_, 'cluster')}"
    if (merged_into := edits_of(model).merged_into) is not None:
        return Section(heading, [f"The method made {len(merged_into)}, and some were merged."])
    if edits_of(model).earlier_sizes is not None:
        return Section(heading, ["The fit started from an earlier model, which had this number."])
    if (selection := model.selection_) is None:
        given = (
            "The method was asked for this number and did not choose it. To let the data decide, "
            "fit again with -k auto."
        )
        return Section(heading, [given, *_fit_indices(model)])
    threshold = stable_from(selection)
    criterion = selection.criterion.lower()
    parts: list[Part] = [text for name, text in _CRITERIA.items() if name in criterion]
    parts.append(Note(selection.rule, warning=is_unstable(model)))
    caption = "Each dot is a number of clusters that was tried. The ring marks the one chosen."
    if curve := charts.selection_chart(selection, model.n_clusters_, threshold, caption):
        parts.append(curve)
        if model.n_clusters_ == max(selection.candidates):
            parts.append(
                "This is the largest number that was tried, so a larger one may do better."
            )
    return Section(heading, parts + _fit_indices(model))


def _fit_indices(model: Any) -> list[Part]:
    """The figures that a latent class analysis reports for each number of clusters."""
    if not hasattr(type(model), "fit_indices_"):
        return []
    indices = model.fit_indices_
    rows = [
        [str(count), *(_fixed(fit[name], spec) for name, (_, spec) in _INDICES.items())]
        for count, fit in indices.iterrows()
    ]
    header = ["Clusters", *(title for title, _ in _INDICES.values())]
    chosen = [indices.index.get_loc(model.n_clusters_)] if len(rows) > 1 else []
    return [_INDICES_INTRO, Table(header, rows, chosen)]


def _fixed(value: float, spec: str) -> str:
    return format(value, spec) if math.isfinite(value) else ABSENT


def truth_section(summary: Mapping[str, Any]) -> Section | None:
    """How well the clusters match the column of known classes, if there was one."""
    if not (scores := summary.get("scores")):
        return None
    rows = [
        [_SCORES[key][0], f"{scores[key]:.2f}", _SCORES[key][1]] for key in _SCORES if key in scores
    ]
    intro = (
        f"The column {shorten(summary['truth'])} was hidden from the method. These scores say how "
        "closely the clusters match its classes all the same."
    )
    return Section("Match with known classes", [intro, Table(["Score", "Value", "Meaning"], rows)])


def method_section(model: Clusterer, summary: Mapping[str, Any]) -> Section:
    """The method in a sentence, its own picture, and what it takes to repeat the fit."""
    idea = _IDEAS.get(summary["method"], f"The clusters were found by {type(model).__name__}.")
    parts: list[Part] = [idea]
    if hasattr(type(model), "selected_features_"):
        parts += _selected_columns(model)
    # Those graphs belong to the fitted clusters, whose numbers a merge changes.
    has_graphs = hasattr(type(model), "partial_correlations_")
    if hasattr(type(model), "linkage_") or (has_graphs and edits_of(model).merged_into is None):
        parts += _pictures(model)
    return Section("The method", [*parts, _settings(summary)])


def _pictures(model: Clusterer) -> list[Part]:
    from mixscale.report import method_plots as plots  # spares other methods Matplotlib's import

    if not hasattr(type(model), "linkage_"):
        return [Picture.of(plots.plot_partial_correlations(model), _GRAPH_CAPTION)]
    tree = Picture.of(plots.plot_dendrogram(model), _TREE_CAPTION)
    if plots.has_clusterpath(model):
        return [Picture.of(plots.plot_clusterpath(model), _PATH_CAPTION), tree]
    return [tree]


def _selected_columns(model: Any) -> list[Part]:
    names, weights = model.selected_features_, model.feature_weights_
    heaviest = max(weights.values())
    rows = [
        [shorten(name, 60), Bar(weights[name] / heaviest, percent(weights[name] / heaviest))]
        for name in names[:_MAX_SELECTED]
    ]
    intro = (
        f"It kept {len(names):,} of {counted(len(weights), 'column')}. The bars show how much say "
        "each had, next to the heaviest."
    )
    if len(rows) < len(names):
        intro += f" These are the first {len(rows)}."
    return [intro, *folding_table(["Selected column", "Weight"], rows)]


def _settings(summary: Mapping[str, Any]) -> Folded:
    settings = {"method": summary["method"], "seed": summary["seed"]} | summary["parameters"]
    settings.pop("random_state", None)
    rows = [[name, str(value)] for name, value in settings.items() if value is not None]
    rows += [[f"{name}, as fitted", number(value)] for name, value in summary["fitted"].items()]
    return Folded("Settings, to repeat this result", [Table(["Setting", "Value"], rows)])
