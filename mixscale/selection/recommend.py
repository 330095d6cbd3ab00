"""The rule that picks a method and a number of clusters. It never sees the true classes."""

from typing import Any

import pandas as pd

from mixscale.methods.base.strength import THRESHOLD

Choice = tuple[str, int] | None


def counts_for_auto(table: pd.DataFrame) -> list[int]:
    """The numbers of clusters that AutoCluster gave, if it was compared."""
    own = table[(table["method"] == "auto") & (table["clusters"] == table["k"])]
    return own["k"].tolist()


def recommend_auto(model: Any, agreement: pd.DataFrame) -> tuple[Choice, bool, str]:
    """AutoCluster's own choice, with the methods that bear it out.

    On labelled tables, the stablest fit of another method is far more often a split by one column.
    """
    k, stable = model.n_clusters_, model.verdict_ != "none"
    others = agreement.loc[(k, "auto")].dropna() if (k, "auto") in agreement.index else pd.Series()
    opening = "Recommended:" if stable else "Nothing is stable as natural groups. The closest is"
    verdict = f"{opening} auto with k = {k}. {model.verdict_reason_}"
    if len(others):
        alike = ", ".join(others.index[others >= THRESHOLD]) or "no other method"
        verdict += f" At that k, {alike} found nearly the same clusters."
    return ("auto", k), stable, verdict


def recommend(table: pd.DataFrame, agreement: pd.DataFrame) -> tuple[Choice, bool, str]:
    """Among other methods than AutoCluster: the (method, k), whether it is stable, and why."""
    usable = table[table["clusters"] == table["k"]]
    if (table["k"] > 1).any():  # one cluster is always stable, and says nothing
        usable = usable[usable["k"] > 1]
    if usable.empty:
        verdict = "No method produced the clusters asked for; the table has the reasons."
        return None, False, verdict
    usable = usable.sort_values("strength", ascending=False, kind="stable")
    reproducible = usable[usable["strength"] + usable["strength_se"] >= THRESHOLD]
    stable = reproducible[reproducible["separate"]]
    if stable.empty:
        best = usable.iloc[0]
        why = f"no fit reaches a prediction strength of {THRESHOLD}"
        if len(reproducible):
            why = "the fits that can be reproduced only slice the table, as they would slice noise"
        verdict = (
            f"Nothing is stable: {why}, so the table may have no distinct clusters. The closest "
            f"is {best['method']} with k = {best['k']} ({best['strength']:.2f})."
        )
        return (best["method"], int(best["k"])), False, verdict

    support = stable["k"].value_counts()
    k = int(support.index[support >= min(support.max(), 2)].max())
    rivals = stable.loc[stable["k"] == k, "method"].tolist()
    method = rivals[0]
    if len(rivals) == 1:
        why = "a method is stable, and no other method is stable there"
    elif len(rivals) == 2:
        why = f"two methods are stable, and {method} is at least as stable as {rivals[1]}"
    else:
        method = agreement.loc[k].loc[rivals, rivals].mean(axis=1).round(12).idxmax()
        why = (
            f"several methods are stable; of the {len(rivals)}, {method} agrees best with the rest"
        )
    verdict = f"Recommended: {method} with k = {k}. That is the largest k tried at which {why}."
    return (method, k), True, verdict
