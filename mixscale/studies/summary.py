"""Means and standard errors of a study's results, beside the published figures."""

import numpy as np
import pandas as pd

from mixscale.studies.study import Figure, Study

NOTABLE_Z = 3.0  # standard errors; by chance, about one figure in 370 differs by more


def summarise(study: Study, results: pd.DataFrame) -> pd.DataFrame:
    """One row for each design, method and shown metric.

    `n` counts the fits that have the metric. `z` is the difference from the published mean in
    standard errors of that difference. Where the paper prints no standard error, it is estimated
    from our spread and the paper's replication count, if known.
    """
    metrics = list(dict.fromkeys([*study.shown_metrics, "seconds"]))
    rows = []
    for (design, method), fits in results.groupby(["design", "method"], sort=False):
        ok = (fits["status"] == "ok").to_numpy()
        failed = int((~ok).sum())
        for metric in metrics:
            values = fits[metric].to_numpy()
            values = values[np.isfinite(values) & ok]
            n = len(values)
            mean = values.mean() if n else np.nan
            # Equal values have no spread, whatever the rounding of their mean.
            deviation = (values - values[0]).std(ddof=1) if n > 1 else np.nan
            se = deviation / np.sqrt(max(n, 1))
            figure = study.figures.get((design, method, metric), Figure(np.nan, None, ""))
            their_se = figure.se
            if their_se is None:
                their_se = deviation / np.sqrt(study.published_reps or np.inf)
            joint_se = np.hypot(se, their_se)
            z = (mean - figure.mean) / joint_se if joint_se > 0 else np.nan
            published = figure.mean, np.nan if figure.se is None else figure.se, figure.source, z
            rows.append((design, method, metric, n, failed, mean, se, *published))
    ours = ["design", "method", "metric", "n", "failed", "mean", "se"]
    return pd.DataFrame(rows, columns=[*ours, "published", "published_se", "source", "z"])


def markdown_table(rows: pd.DataFrame) -> str:
    """One metric of a summary, designs by methods: "ours (published)", and a dagger if notable."""
    published = rows["published"].map(" ({:.3f})".format, na_action="ignore").fillna("")
    marks = np.where(rows["z"].abs() > NOTABLE_Z, " †", "")
    texts = rows["mean"].map("{:.3f}".format, na_action="ignore")
    texts = texts.fillna(rows["failed"].map(lambda count: "failed" if count else ""))
    cells = rows.assign(cell=texts + published.astype(str) + marks)
    methods = rows["method"].unique().tolist()
    table = cells.pivot(index="design", columns="method", values="cell").fillna("")
    body = table.loc[rows["design"].unique(), methods].reset_index().to_numpy().tolist()
    lines = [["", *methods], ["---"] * (len(methods) + 1), *body]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
