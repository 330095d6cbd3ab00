"""Whether a published figure or claim is reproduced, differs, or cannot be judged on these fits."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from mixscale.studies.study import Study
from mixscale.studies.summary import NOTABLE_Z

REPRODUCED = "reproduced"
DIFFERS = "differs"
UNDECIDED = "undecided"
NOT_RUN = "not run"

TOLERANCE = 0.05  # at an ARI of 0.8, about what one or two rows in a hundred are worth
# Fewer tables show too little of a score's spread, whose failures are rare and large.
_LEAST_TO_DIFFER = 3
_LEAST_TO_REPRODUCE = 10

RULE = (
    f"A single fit to real data is reproduced within {TOLERANCE}, and otherwise differs. A mean "
    f"over simulated tables is reproduced if its 95% interval, from {_LEAST_TO_REPRODUCE} tables "
    f"or more, lies within {TOLERANCE} of the published figure. It differs if it is further than "
    f"{TOLERANCE} from it and beyond chance ({NOTABLE_Z:g} standard errors, or more on few "
    "tables). Otherwise it is undecided."
)


def judge_figures(study: Study, summary: pd.DataFrame) -> pd.DataFrame:
    """The summary with a `verdict` for each row that has a published figure."""
    verdicts = [
        None if pd.isna(row.published) else _judge_figure(study, row)
        for row in summary.itertuples()
    ]
    return summary.assign(verdict=pd.Series(verdicts, summary.index, object))


def judge_lead(leads: np.ndarray, least: float, real_data: bool) -> str:
    """The claim that the mean of these paired differences is above `least`."""
    n, excess = len(leads), leads.mean() - least
    if real_data:
        return REPRODUCED if excess > 0 else DIFFERS
    if n < _LEAST_TO_DIFFER or abs(excess) < _beyond_chance(n - 1) * leads.std(ddof=1) / np.sqrt(n):
        return UNDECIDED
    if excess <= 0:
        return DIFFERS
    return REPRODUCED if n >= _LEAST_TO_REPRODUCE else UNDECIDED


def is_real(study: Study, design: str) -> bool:
    """Whether every replication of the design is the same table."""
    return bool(study.design_points[design].declared.files) and study.published_reps in (None, 1)


def _judge_figure(study: Study, row: Any) -> str:
    if row.n == 0:
        return DIFFERS  # no fit gave a figure, where the paper has one
    gap = abs(row.mean - row.published)
    if is_real(study, row.design):
        return REPRODUCED if gap <= TOLERANCE else DIFFERS
    if row.n < _LEAST_TO_DIFFER:
        return UNDECIDED
    # A few tables can agree by luck, so the paper's spread stands in for ours if it is larger.
    deviation, freedom = row.se * np.sqrt(row.n), row.n - 1
    their_reps = study.published_reps or 0
    if their_reps > 1 and (theirs := row.published_se * np.sqrt(their_reps)) > deviation:
        deviation, freedom = theirs, max(freedom, their_reps - 1)
    se = deviation / np.sqrt(row.n)
    if row.n >= _LEAST_TO_REPRODUCE and gap + stdtrit(freedom, 0.975) * se <= TOLERANCE:
        return REPRODUCED
    their_se = row.published_se
    if np.isnan(their_se):
        their_se = deviation / np.sqrt(their_reps or np.inf)
    beyond = gap > max(TOLERANCE, _beyond_chance(freedom) * np.hypot(se, their_se))
    return DIFFERS if beyond else UNDECIDED


def _beyond_chance(freedom: int) -> float:
    """Student's t that is as rare as `NOTABLE_Z` known standard errors."""
    return float(stdtrit(freedom, ndtr(NOTABLE_Z)))
