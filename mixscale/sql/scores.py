"""The steps that score every row against every component of a model. Higher is better.

Each function here ends in a step with the columns `row_id`, `component` and `score`.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from mixscale.errors import InputError
from mixscale.methods.centroid.kamila.driver import KamilaModel
from mixscale.methods.centroid.kamila.whitening import Whitening
from mixscale.methods.centroid.kprototypes.driver import Prototypes
from mixscale.methods.mixture.pgmm.conditioning import BANDS, Conditioning
from mixscale.methods.mixture.pgmm.parameters import Parameters
from mixscale.sql.encoding import Rows
from mixscale.sql.query import Query, case, joined, kept, literal, look_up

# The text grows as the cube of the correlated numbers, and a step's columns as their square.
_MAX_CORRELATED, _MAX_WHITENED = 50, 30
_SAME_SLOPE = 1e-4  # relative; single precision leaves the slopes of one straight piece closer

Pairs = dict[tuple[int, int], str]


def prototype_scores(query: Query, rows: Rows, model: Prototypes) -> str:
    """Minus the weighted squared distance, over the values present, and the cost of the levels."""
    step = _with_centers(query, rows, model.centers)
    distance = _squared_distance(rows, model.numeric_costs)
    levels = _level_terms(rows.codes, model.level_costs, model.offsets)
    return _scores(query, f"-({distance} + {levels})", step)


def kamila_scores(query: Query, rows: Rows, model: KamilaModel) -> str:
    """Minus KAMILA's cost. A row with gaps has its distance scaled up, and its cost down again."""
    if model.whitening is not None:
        rows = _whitened(query, rows, model.whitening)
    step = _with_centers(query, rows, model.centers)
    weights = model.squared_weights.astype(np.float64)
    shares = weights / max(weights.sum(), 1e-30)
    present = (_unless_null(z, literal(s)) for z, s in zip(rows.numeric, shares, strict=True))
    parts = {
        "distance": _squared_distance(rows, weights),
        "present": joined("+", present),
        "levels": _level_terms(rows.codes, model.level_costs, model.offsets),
    }
    step = query.step("distances", kept(["row_id", "component"]) | parts, step)
    square = {"square": case("", {"present > 0": "distance / present"}, "0")}
    step = query.step("radii", kept(["row_id", "component", "present", "levels"]) | square, step)
    return _scores(query, f"-(present * {_radial_cost(model.radial_costs)} + levels)", step)


def mixture_scores(query: Query, rows: Rows, mixtures: Sequence[Parameters]) -> str:
    """log(weight * density) of the values present, for the components of each mixture in turn."""
    rows, stratum = _given_conditions(query, rows, mixtures[0].conditioning, mixtures[0].slopes)
    means = np.vstack([mixture.means for mixture in mixtures])
    count, size = means.shape
    is_correlated = size > 1 and any(mixture.covariances.ndim == 3 for mixture in mixtures)
    if is_correlated:
        _require_at_most(size, _MAX_CORRELATED, "correlated numbers", "covariance='diag'")
    covariances = np.concatenate([_as_matrices(mixture) for mixture in mixtures])
    pairs = [(a, b) for a in range(size) for b in range(a + 1) if is_correlated or a == b]
    names = {(a, b): f"s{a}_{b}" for a, b in pairs}
    weights = np.concatenate([mixture.weights for mixture in mixtures]).astype(np.float64)
    constants = {"log_weight": np.log(np.maximum(weights, 1e-300))}
    constants |= {name: covariances[:, a, b] for (a, b), name in names.items()}
    step = _with_centers(query, rows, means, constants)

    tables = np.concatenate([mixture.log_probabilities for mixture in mixtures], axis=2)
    which = f"{stratum} * {count} + component" if stratum else "component"
    levels = _level_terms(rows.codes, np.vstack([t.T for t in tables]), mixtures[0].offsets, which)
    residuals = [f"({z} - m{at})" for at, z in enumerate(rows.numeric)]
    if not is_correlated:
        terms = (_log_density(d, names[at, at]) for at, d in enumerate(residuals))
        return _scores(query, f"log_weight + {levels} + {joined('+', terms)}", step)

    # The density is the product of each value's, given those before it that are present.
    columns = kept(["row_id", "component", *names.values()]) | {"score": f"log_weight + {levels}"}
    step = query.step("residuals", columns | {f"d{at}": d for at, d in enumerate(residuals)}, step)
    for at in range(size):
        columns = kept(["row_id", "component"]) | _given_value(at, names)
        columns["score"] = f"score + {_log_density(f'd{at}', names[at, at])}"
        step = query.step(f"given{at}", columns, step)
    return step


def _given_value(pivot: int, covariances: Pairs) -> dict[str, str]:
    """The later residuals d and their covariances s, given variable j if it is present.

    d_a -= s_aj d_j / s_jj and s_ab -= s_aj s_bj / s_jj: one step of Gaussian elimination.
    """
    precision = _unless_null(f"d{pivot}", f"1 / {covariances[pivot, pivot]}")
    standardised = f"COALESCE(d{pivot} / {covariances[pivot, pivot]}, 0)"
    columns = {}
    for (a, b), name in covariances.items():
        if b == pivot and a > pivot:
            columns[f"d{a}"] = f"d{a} - {name} * {standardised}"
        elif b > pivot:
            product = f"{covariances[a, pivot]} * {covariances[b, pivot]}"
            columns[name] = f"{name} - {product} * {precision}"
    return columns


def _whitened(query: Query, rows: Rows, whitening: Whitening) -> Rows:
    """The whitened numbers' expectation, given the values present: `Whitening.apply`.

    They follow the numbers as further variables of value 0, whose residuals end as minus that.
    """
    size = len(rows.numeric)
    _require_at_most(size, _MAX_WHITENED, "elliptical numbers", "covariance='spherical'")
    covariance = np.linalg.inv(whitening.precision)
    joint = np.vstack([covariance, whitening.transform.T @ covariance])
    names = {(a, b): f"s{a}_{b}" for a in range(2 * size) for b in range(min(a + 1, size))}
    table = query.constants("whitening", {name: joint[[a], b] for (a, b), name in names.items()})
    carried = kept(["row_id", "n_present", *rows.codes])
    columns = carried | {"n_present": joined("+", (_unless_null(z, "1") for z in rows.numeric))}
    columns |= {f"d{at}": value for at, value in enumerate([*rows.numeric, *["0"] * size])}
    step = query.step("joint", columns | kept(names.values()), f"{rows.step} CROSS JOIN {table}")
    for at in range(size):
        step = query.step(f"given{at}", carried | _given_value(at, names), step)
    numeric = [case("", {"n_present > 0": f"-d{size + at}"}) for at in range(size)]
    return Rows(step, numeric, rows.codes).named(query, "whitened")


def _given_conditions(
    query: Query, rows: Rows, conditioning: Conditioning, slopes: np.ndarray
) -> tuple[Rows, str | None]:
    """The other columns less the conditions' effect, and the stratum: `Conditioning.split`."""
    if not (conditioning.numeric.any() or conditioning.categorical.any()):
        return rows, None
    numeric, codes = np.array(rows.numeric, dtype=object), np.array(rows.codes, dtype=object)
    covariates, stratum = [f"COALESCE({z}, 0)" for z in numeric[conditioning.numeric]], "0"
    for value in covariates:
        band = joined("+", (case("", {f"{value} >= {literal(e)}": "1"}, "0") for e in BANDS))
        stratum = f"({stratum} * {len(BANDS) + 1} + {band})"
    conditions = codes[conditioning.categorical], conditioning.n_levels, conditioning.references
    for code, n_levels, first in zip(*conditions, strict=True):
        place = look_up(code, ((np.arange(n_levels) - first) % n_levels).tolist(), "0")
        covariates += [case(place, {str(at): "1"}, "0") for at in range(1, n_levels)]
        stratum = f"({stratum} * {n_levels} + {place})"
    shifted = []
    for value, own in zip(numeric[~conditioning.numeric], slopes.T, strict=True):
        shift = joined("+", (f"{literal(s)} * {c}" for s, c in zip(own, covariates, strict=True)))
        shifted.append(f"{value} - {shift}")
    others = [*codes[~conditioning.categorical], stratum]
    rest = Rows(rows.step, shifted, others).named(query, "conditioned")
    return rest._replace(codes=rest.codes[:-1]), rest.codes[-1]


def _with_centers(
    query: Query, rows: Rows, centers: np.ndarray, more: Mapping[str, np.ndarray] | None = None
) -> str:
    """Every row beside every component, which has a centre m0, m1, ... and any `more` constants."""
    columns = {"component": np.arange(len(centers))}
    columns |= {f"m{at}": values for at, values in enumerate(centers.T)}
    return f"{rows.step} CROSS JOIN {query.constants('components', {**columns, **(more or {})})}"


def _scores(query: Query, score: str, source: str) -> str:
    return query.step("scores", kept(["row_id", "component"]) | {"score": score}, source)


def _squared_distance(rows: Rows, weights: np.ndarray) -> str:
    terms = [
        f"COALESCE({literal(weight)} * ({z} - m{at}) * ({z} - m{at}), 0)"
        for at, (z, weight) in enumerate(zip(rows.numeric, weights.tolist(), strict=True))
    ]
    return joined("+", terms)


def _level_terms(
    codes: Sequence[str], table: np.ndarray, offsets: np.ndarray, which: str = "component"
) -> str:
    """The sum over columns of `table[which, level]`. A gap adds nothing."""
    spans = list(zip(codes, offsets[:-1], offsets[1:], strict=True))
    sums = {
        str(at): joined("+", (look_up(code, row[start:stop], "0") for code, start, stop in spans))
        for at, row in enumerate(table.astype(np.float64).round(9).tolist())
    }
    return f"CAST({case(which, sums)} AS DOUBLE)" if spans else "0"


def _log_density(residual: str, variance: str) -> str:
    """The normal's; 0 for a gap."""
    square = f"{residual} * {residual} / {variance}"
    return f"COALESCE(-5e-1 * ({square} + LN({literal(2 * math.pi)} * {variance})), 0)"


def _radial_cost(table: np.ndarray) -> str:
    """`radial.look_up` of `square`, with a branch for each straight piece of the table."""
    squares, costs, slopes = table.astype(np.float64).T
    is_bend = np.abs(np.diff(slopes)) > _SAME_SLOPE * np.abs(slopes[1:])
    starts = np.flatnonzero(np.append(True, is_bend))
    lines = [
        f"{literal(costs[at])} + {literal(slopes[at])} * (square - {literal(squares[at])})"
        for at in starts
    ]
    ends = (f"square < {literal(squares[at])}" for at in starts[1:])
    return f"({case('', dict(zip(ends, lines, strict=False)), lines[-1])})"


def _as_matrices(mixture: Parameters) -> np.ndarray:
    covariances = mixture.covariances.astype(np.float64)
    if covariances.ndim == 3:
        return covariances
    return covariances[:, :, None] * np.eye(covariances.shape[1])


def _unless_null(subject: str, value: str) -> str:
    return case("", {f"{subject} IS NULL": "0"}, value)


def _require_at_most(size: int, limit: int, what: str, remedy: str) -> None:
    if size > limit:
        raise InputError(
            f"SQL takes at most {limit} {what}, and this model has {size}. Use its rules, or a "
            f"model with {remedy}."
        )
