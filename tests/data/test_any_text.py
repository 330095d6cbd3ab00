"""Any table of text gives a result or an InputError."""

import csv
import io
import json
from contextlib import suppress

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from mixscale import InputError
from mixscale.data.schema import Overrides
from mixscale.engine.table import open_like, open_table

WORDS = """0 1 2 7 9 -1 99 007 1.5 1,5 1.250 1e5 1e308 1e-320 inf 99999999999999999999 ٣ ² .. : * x
    NA ? none $ € K M kg % + - ( ) , ; | ' " { } ★ 😀 _ # 2021-03-04 3/4/21 8:41 under to agree
    very not muy nie acuerdo total id date lat weight price"""
PIECES = [*WORDS.split(), "", " ", "\n", "\t", "\x1f", "\N{NO-BREAK SPACE}"]
texts = st.lists(st.sampled_from(PIECES), max_size=3).map("".join) | st.text(max_size=4)
# A few texts that recur, or different numbers with such texts round them.
columns = st.tuples(st.lists(texts, min_size=1, max_size=5), st.sampled_from([0, 0, 5, 40, 10**6]))


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    n_rows, table = draw(st.sampled_from([1, 3, 12, 45])), {}
    for name, (pool, largest) in draw(
        st.dictionaries(texts, columns, min_size=1, max_size=4)
    ).items():
        table[name] = [pool[at] for at in rng.integers(len(pool), size=n_rows)]
        if largest:
            share = draw(st.sampled_from([0, 0.1, 1]))
            numbers = (largest * rng.random(n_rows) ** 3).astype(int)
            pairs = zip(numbers, table[name], strict=True)
            table[name] = [f"{n}{text if rng.random() < share else ''}" for n, text in pairs]
    return table


def as_file(table, form):
    rows = list(zip(*table.values(), strict=True))
    if form == "jsonl":
        return "\n".join(json.dumps(dict(zip(table, row, strict=True))) for row in rows)
    if form == "arff":
        header = "".join(f"@attribute {name!r} string\n" for name in table)
        return f"@relation r\n{header}@data\n" + "\n".join(",".join(map(repr, r)) for r in rows)
    csv.writer(text := io.StringIO()).writerows([list(table), *rows])
    return text.getvalue()


def check(data, **overrides):
    with suppress(InputError):
        table = open_table(data, Overrides(leaves_out_totals=True, **overrides))
        with table.load() as shards:
            rows = shards.collect()
        assert rows.n_rows == table.source.n_rows and not np.isinf(rows.numeric).any()
        with open_like(data, table.schema, "the model").load() as shards:
            assert shards.collect().codes.shape == rows.codes.shape


@settings(max_examples=60)
@given(tables(), st.sampled_from(["csv", "csv", "jsonl", "arff", None]), st.integers(0, 3))
def test_any_table(tmp_path_factory, table, form, choice):
    overrides = [{}, {"scaling": "auto"}, {"numeric": (*table,)[:1]}, {"categorical": (*table,)}]
    if form is None:
        check(pd.DataFrame(table), **overrides[choice])
    else:
        path = tmp_path_factory.getbasetemp() / f"any.{form}"
        path.write_text(as_file(table, form), encoding="utf-8", errors="replace")
        check(path, **overrides[choice])


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([*PIECES, *"[]\n\n,,", '{"a":', "null", "@data\n", "@attribute a "])),
    st.sampled_from(["csv", "json", "arff"]),
)
def test_any_file(tmp_path_factory, pieces, form):
    (path := tmp_path_factory.getbasetemp() / f"any.{form}").write_bytes("".join(pieces).encode())
    check(path)
