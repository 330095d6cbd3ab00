from itertools import chain, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixscale import InputError
from mixscale.data.blocks import Block, Layout
from mixscale.engine import LocalEngine, LocalShards, memory, summation
from mixscale.engine.seeds import stream


def numbered(n_rows):
    rows = Block(np.arange(n_rows, dtype=np.float32)[:, None], np.empty((n_rows, 0), np.int16))
    none = np.empty(0, np.int64)
    layout = Layout(("x",), (), none, none.astype(bool), np.zeros(1), np.ones(1))
    return LocalShards.of(rows, layout)


@given(st.integers(1, 70), st.sets(st.integers(1, 69)), st.integers(0, 99))
def test_a_sum_has_the_same_bits_however_blocks_are_shared_out(n_blocks, cuts, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n_blocks, 5)) * 10.0 ** rng.integers(-8, 8, (n_blocks, 1))
    leaves = [summation.Subtotal(at, 1, value) for at, value in enumerate(values)]
    edges = sorted({0, n_blocks, *(cut for cut in cuts if cut < n_blocks)})
    sent = [summation.merge(leaves[first:last]) for first, last in pairwise(edges)]

    total = summation.total(chain.from_iterable(sent))

    assert total.tobytes() == summation.total(leaves).tobytes()
    np.testing.assert_allclose(total, values.sum(axis=0), atol=1e-6)
    assert max(map(len, sent)) <= 2 * n_blocks.bit_length()


@given(st.lists(st.integers(0, 4999), max_size=30))
def test_take_returns_rows_in_the_order_asked(rows):
    assert numbered(5000).take(np.array(rows, dtype=int)).numeric[:, 0].tolist() == rows


def test_each_block_gets_its_own_slice_of_a_per_row_array():
    def matches(block, own):
        return int((block.numeric[:, 0] == own).sum())

    assert numbered(40_000).sum(matches, per_row=np.arange(40_000)) == 40_000


def test_tasks_may_use_the_engine_themselves():
    shards = numbered(5000)

    def task(factor):
        return factor * shards.sum(lambda block: block.n_rows)

    assert LocalEngine().map(task, range(6)) == [5000 * factor for factor in range(6)]


def test_streams_depend_on_every_key_and_on_nothing_else():
    keys = [(0, "a", 1), (0, "a", 2), (0, "b", 1), (1, "a", 1)]
    draws = [stream(*key).random() for key in keys]
    assert len(set(draws)) == len(keys)
    assert draws == [stream(*key).random() for key in keys]


def test_work_beyond_memory_is_refused_with_its_estimate(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 2e9)
    with pytest.raises(InputError, match=r"5\.0 GB of memory, and 2\.0 GB"):
        memory.require_memory(5e9, "This", "Shrink it.")
