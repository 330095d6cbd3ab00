"""The constants that several of AutoCluster's steps share."""

LEAST_ROWS = 10
"""Fewer rows show no spread of their own, so they make no segment, and no level of many."""

ROWS_PER_CLUSTER = 50
"""A subsample has this many for each cluster, which puts a mean within 0.15 deviations."""

PILOT_ROWS = 2_000
"""On these, work is done that is repeated many times. They put a share within 0.01."""

EM_STEPS = 6
"""Between two decisions. Each decision is followed by more, so none needs convergence."""

MOST_SLICES = 8
"""About as many segments as people can act on. Natural groups may be more."""

MAX_CORRELATED = 150
"""More numbers count as independent within a cluster, since a covariance costs their square."""

MAX_OWN_SPREADS = 24
"""Up to so many numbers, the repeated fits can afford a covariance for each cluster."""

NEARLY_ALL = 0.95
"""The share of rows that counts as all of them; the usual convention."""

SIGNIFICANT = 4.0
"""The z-score of a valley that one in 100 tables without clusters reaches (benchmarks.verdicts)."""

DISSOLVED, STABLE, HIGHLY_STABLE = 0.6, 0.75, 0.85
"""The marks for a cluster's mean Jaccard, after Hennig (2007)."""

GIANT = 0.85
"""Beside a cluster with this share of the rows, the others are exceptions more than segments."""

SUBSAMPLE = 0.8
"""The share of the rows in each refit; the convention of consensus clustering."""

DEEP = 0.5
"""The depth of the valley between equal normal clusters that misplace 5% of their rows."""

BINS = 24
"""Between the centres of two groups, in a valley's test. Half as many again lie beyond each."""

RESAMPLES = 4
"""Refits for the stability of natural groups, which either come back or plainly do not."""
