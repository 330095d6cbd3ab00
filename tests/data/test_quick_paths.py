"""Short cuts in reading give what the plain way gives."""

import threading

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from mixscale import InputError, read_table
from mixscale.data.readers import delimited, parquet
from mixscale.data.readers.parts import conform
from mixscale.data.readers.text import assemble
from mixscale.data.values import as_numbers


@pytest.mark.parametrize("index", [-1, 2, 127])
def test_an_index_outside_its_dictionary_is_found(index):
    damaged = pa.DictionaryArray.from_arrays(np.array([0, index], np.int8), ["a", "b"], safe=False)
    with pytest.raises(pa.ArrowInvalid):
        parquet._check_text([pa.chunked_array([damaged])])


@pytest.mark.parametrize("ordered", [False, True])
def test_narrow_indices_are_widened_as_by_a_cast(ordered):
    levels = pd.Categorical(["b", None, "a", "b"], ["b", "c", "a"], ordered)
    table = pa.table({"c": pa.chunked_array([levels, levels[1:2], levels[:0]])}).slice(1)
    schema = pa.schema({"c": pa.dictionary(pa.int32(), pa.string(), ordered)})
    assert conform(table, schema).equals(table.cast(schema))


def test_an_infinity_in_a_later_chunk_is_placed():
    cells = pa.chunked_array([[1.0, None], [2.0, -np.inf]], pa.float32())
    np.testing.assert_array_equal(as_numbers(cells[:3], "x", "t", 0), [1, np.nan, 2])
    with pytest.raises(InputError, match="row 14"):
        as_numbers(cells, "x", "t", 10)


@pytest.fixture
def csv_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(pa, "cpu_count", lambda: 3)
    frame = pd.DataFrame({"x": np.arange(600) / 4 + 0.125, "n": np.arange(600) % 37})
    for at in range(6):
        frame[100 * at : 100 * at + 100].to_csv(tmp_path / f"part-{at}.csv", index=False)
    return frame


@pytest.mark.parametrize("small", [0, 1 << 20])
def test_a_folder_of_csv_is_parsed_on_threads_in_order(small, csv_parts, tmp_path, monkeypatch):
    parse, threads = delimited._parse_regular, set()

    def noting(*arguments):
        threads.add(threading.current_thread())
        return parse(*arguments)

    monkeypatch.setattr(delimited, "_parse_regular", noting)
    monkeypatch.setattr(assemble, "_SMALL_FILE_BYTES", small)
    pd.testing.assert_frame_equal(read_table(tmp_path), csv_parts)
    assert (threading.current_thread() in threads) == (not small)


def test_the_first_bad_csv_file_is_the_one_named(csv_parts, tmp_path):
    for at in (2, 3):
        with (tmp_path / f"part-{at}.csv").open("a") as file:
            file.write("1,2,3\n4,5\n")
    with pytest.raises(InputError, match="part-2"):
        read_table(tmp_path)
