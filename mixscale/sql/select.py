"""A fitted model as one SELECT of a table's columns and `cluster`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mixscale.data.export import unclashed
from mixscale.data.schema import Schema
from mixscale.errors import InputError
from mixscale.methods.auto.columns import Columns
from mixscale.methods.auto.model import AutoModel
from mixscale.methods.base.fitting import edits_of, file_names_of, state_of
from mixscale.methods.centroid.kamila.driver import KamilaModel
from mixscale.methods.centroid.kprototypes.driver import Prototypes
from mixscale.methods.mixture.pgmm.model import PgmmModel
from mixscale.sql.encoding import Rows, encoded_rows
from mixscale.sql.per import with_one_row_per_key
from mixscale.sql.query import Query, case, identifier, kept, literal, look_up, string
from mixscale.sql.scores import kamila_scores, mixture_scores, prototype_scores

_LEAST_LOG = -80  # of a component's density against the best in its group, as in `predict`


class _Choice(NamedTuple):
    """How the components' scores give a row its cluster.

    The first components are pooled into `groups`, of which the best is the row's leaf. Two more
    follow for each split: a row of `split_leaves[i]` moves to a new leaf if the second is better.
    """

    groups: np.ndarray
    split_leaves: Sequence[int]
    clusters: np.ndarray


def model_sql(model: Any, table: str, dialect: str) -> str:
    """See `Clusterer.to_sql`."""
    state, schema, edits = state_of(model), model.schema_, edits_of(model)
    if not isinstance(state, AutoModel | KamilaModel | Prototypes | PgmmModel):
        raise InputError(
            f"{type(model).__name__} cannot be written as SQL; AutoCluster, KAMILA, KPrototypes "
            "and PGMM can. So can any model's rules (mixscale rules --table)."
        )
    query = Query(table, dialect)
    with_one_row_per_key(query, schema)
    rows, join = encoded_rows(query, schema)
    scores, choice = _scored(query, rows, state)
    if edits.merged_into is not None:
        choice = choice._replace(clusters=edits.merged_into[choice.clusters])
    labels = _labelled(query, scores, choice)
    joins = f"{join} LEFT JOIN {labels} AS l ON l.row_id = r.row_id"
    return labelled_table(query, schema, "l.label", file_names_of(model), joins)


def labelled_table(
    query: Query, schema: Schema, cluster: str, names: Sequence[str] | None, joins: str = ""
) -> str:
    """Finish a query with the table's columns, `cluster`, and `cluster_name` if there are names."""
    added = {"cluster": cluster}
    if names is not None:
        added["cluster_name"] = case(cluster, {str(at): string(n) for at, n in enumerate(names)})
    own, source, order = "t.*", query.table, ""
    if joins and query.dialect == "duckdb":  # its joins would shuffle the rows
        source = f"(SELECT *, ROW_NUMBER() OVER () AS mixscale_order FROM {source})"
        own, order = "t.* EXCLUDE (mixscale_order)", "ORDER BY t.mixscale_order"
    given = schema.names
    if (grouping := schema.reading.grouping) is not None:
        given = [grouping.key, *(column.name for column in schema.inputs)]
    if not added.keys().isdisjoint(given):  # renamed as in an export
        pairs = zip(given, unclashed(given, list(added)), strict=True)
        own = ", ".join(f"t.{identifier(name)} AS {identifier(free)}" for name, free in pairs)
    results = ", ".join(f"{value} AS {identifier(name)}" for name, value in added.items())
    return query.finish(f"SELECT {own}, {results} FROM {source} AS t {joins} {order}")


def _scored(query: Query, rows: Rows, state: Any) -> tuple[str, _Choice]:
    if isinstance(state, AutoModel):
        tree = state.tree.for_count(state.n_clusters)
        mixtures = [tree.mixture, *(split.mixture for split in tree.splits)]
        rows = _taking_part(rows, state.columns).named(query, "used")
        choice = _Choice(tree.groups, [split.leaf for split in tree.splits], state.level.clusters)
        return mixture_scores(query, rows, mixtures), choice
    if isinstance(state, PgmmModel):
        scores, count = mixture_scores(query, rows, [state]), len(state.weights)
    elif isinstance(state, KamilaModel):
        scores, count = kamila_scores(query, rows, state), len(state.centers)
    else:
        scores, count = prototype_scores(query, rows, state), len(state.centers)
    return scores, _Choice(np.arange(count), (), np.arange(count))


def _taking_part(rows: Rows, columns: Columns) -> Rows:
    """`Columns.of`."""
    numeric, codes = list(rows.numeric), list(rows.codes)
    if columns.last_levels is not None:
        lasts = zip(codes, columns.last_levels.tolist(), strict=True)
        codes = [case("", {f"{code} > {last}": str(last)}, code) for code, last in lasts]
    for at, spike in zip(columns.spiked, columns.spikes, strict=True):
        # The doubles that round to the spike in single precision.
        low, high = ((float(spike) + float(np.nextafter(spike, end))) / 2 for end in (-9e9, 9e9))
        is_spike = f"{numeric[at]} BETWEEN {literal(low)} AND {literal(high)}"
        codes.append(case("", {is_spike: "1", f"{numeric[at]} IS NOT NULL": "0"}))
        numeric[at] = case("", {is_spike: "NULL"}, numeric[at])
    for at in () if columns.gapped is None else columns.gapped:
        codes.append(case("", {f"{(rows.numeric + rows.codes)[at]} IS NULL": "1"}, "0"))
    numeric = [numeric[at] for at in columns.numeric]
    return Rows(rows.step, numeric, [codes[at] for at in columns.categorical])


def _labelled(query: Query, scores: str, choice: _Choice) -> str:
    """The steps from scores to each row's `label`. A tie goes to the lowest number."""
    n_groups, n_splits = int(choice.groups.max()) + 1, len(choice.split_leaves)
    # Contest 0 is among the groups, and each later one between the halves of a split.
    contests = [0] * len(choice.groups) + np.repeat(np.arange(n_splits) + 1, 2).tolist()
    entrants = choice.groups.tolist() + [0, 1] * n_splits
    entries = {"contest": look_up("component", contests), "entrant": look_up("component", entrants)}
    step = query.step("entries", kept(["row_id", "score"]) | entries, scores)
    keys = kept(["row_id", "contest", "entrant"])
    if n_groups < len(choice.groups):
        peak = {"peak": f"MAX(score) OVER (PARTITION BY {', '.join(keys)})"}
        step = query.step("peaks", keys | kept(["score"]) | peak, step)
        share = case("", {f"score - peak > {_LEAST_LOG}": "EXP(score - peak)"}, "0")
        pooled = {"score": f"MAX(peak) + LN(SUM({share}))"}
        step = query.step("pooled", keys | pooled, f"{step} GROUP BY {', '.join(keys)}")
    place = "ROW_NUMBER() OVER (PARTITION BY row_id, contest ORDER BY score DESC, entrant)"
    step = query.step("ranked", keys | {"place": place}, step)

    names = ["leaf", *(f"half{at}" for at in range(n_splits))]
    winners = {
        name: f"MAX({case('', {f'place = 1 AND contest = {at}': 'entrant'})})"
        for at, name in enumerate(names)
    }
    step = query.step("winners", kept(["row_id"]) | winners, f"{step} GROUP BY row_id")
    for at, leaf in enumerate(choice.split_leaves):
        moved = {"leaf": case("", {f"leaf = {leaf} AND half{at} = 1": str(n_groups + at)}, "leaf")}
        step = query.step(f"split{at}", kept(["row_id", *names[at + 2 :]]) | moved, step)
    label = {"label": look_up("leaf", choice.clusters.tolist())}
    return query.step("labels", kept(["row_id"]) | label, step)
