"""Small files that would ask for much memory or time are refused before it is spent."""

import gzip
import json
import zipfile

import pandas as pd
import pytest

from mixscale import InputError
from mixscale.data import limits
from mixscale.data.readers import open_source

ROWS = [json.dumps({"a": at, "b": {"c": at / 7}}) for at in range(2000)]


@pytest.mark.parametrize("n_before", [0, 2000])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("null", "each row must be an object"),
        ('{"a":' * 100_000 + "1" + "}" * 100_000, "limit of 100 levels"),
        ('{"a":' + "[" * 200 + "]" * 200 + "}", "limit of 100 levels"),
        ("\n".join(f'{{"k{at}": 1}}' for at in range(20_000)), "limit .* 10,000,000 cells"),
    ],
    ids=["null", "deep objects", "deep lists", "new keys"],
)
def test_json_lines(tmp_path, n_before, line, message):
    (path := tmp_path / "a.jsonl").write_text("\n".join([*ROWS[:n_before], line, *ROWS[:5]]))
    with pytest.raises(InputError, match=message):
        open_source(path)


def test_json_rows_may_differ_from_the_first_ones(tmp_path):
    (path := tmp_path / "a.jsonl").write_text("\n".join(ROWS))
    assert open_source(path).table["b.c"][1999].as_py() == 1999 / 7
    path.write_text("\n".join([*ROWS, '{"a": 0.5, "d": "new"}']))
    assert open_source(path).table.slice(2000).to_pylist() == [{"a": 0.5, "b.c": None, "d": "new"}]


@pytest.mark.parametrize("text", ['[{"a": 1} {"a": 2}]', '[{"a": 1},]', '[{"a": 1}', "[[1]]"])
def test_a_broken_json_array(tmp_path, text):
    (path := tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match="line 1"):
        open_source(path)


def test_only_extreme_compression_limits_the_size(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    (path := tmp_path / "a.jsonl.gz").write_bytes(gzip.compress("\n".join(ROWS).encode()))
    assert open_source(path).n_rows == len(ROWS)
    path.write_bytes(gzip.compress(b'{"a": 1}\n' * 20_000))
    with pytest.raises(InputError, match=r"limit of .* 30 times its size"):
        open_source(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("@attribute a {x,\n" + "1,2,3\n" * 300_000, "line 2: .* limit of 1,000,000 characters"),
        (
            "".join(f"@attribute a{at} real\n" for at in range(5000)) + "@data\n" + "{}\n" * 99_999,
            "limit .* 10,000,000 cells",
        ),
    ],
    ids=["open brace", "sparse"],
)
def test_arff(tmp_path, text, message):
    (path := tmp_path / "a.arff").write_text("@relation r\n" + text)
    with pytest.raises(InputError, match=message):
        open_source(path)


def ods(path, rows):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet", 0)
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        sheet = f'<table:table table:name="s">{rows}</table:table>'
        archive.writestr("content.xml", f"<office:spreadsheet>{sheet}</office:spreadsheet>")
    return path


def ods_row(n_rows, n_columns, text=None):
    filled = f' office:value-type="string"><text:p>{text}</text:p></table:table-cell>'
    cell = (
        f'<table:table-cell table:number-columns-repeated="{n_columns}"{filled if text else "/>"}'
    )
    return f'<table:table-row table:number-rows-repeated="{n_rows}">{cell}</table:table-row>'


@pytest.mark.parametrize(
    "rows",
    [
        ods_row(100_000, 1000, "1"),
        ods_row(40_000, 1000, "1"),
        ods_row(1, 1, "a") + ods_row(1_000_000, 1) + ods_row(1, 40, "b"),
        ods_row(5000, 1000, "long" * 100),
        ods_row(1, 1, 'a<text:s text:c="2000000000"/>'),
    ],
    ids=["beyond", "just inside", "stray", "long texts", "spaces"],
)
def test_ods_of_repeats(tmp_path, rows):
    with pytest.raises(InputError, match="limit"):
        open_source(ods(tmp_path / "a.ods", rows))


def test_the_empty_rest_of_an_ods_sheet_costs_nothing(tmp_path):
    rows = ods_row(1, 1, "name") + ods_row(3, 1, "7") + ods_row(1_048_572, 1024)
    assert open_source(ods(tmp_path / "a.ods", rows)).table.to_pydict() == {"name": [7, 7, 7]}


@pytest.mark.parametrize(
    "cells",
    [
        '<row r="1000000"><c r="AW1000000"><v>1</v></c></row>',
        "".join(f'<row><c r="A{at}" t="s"><v>0</v></c></row>' for at in range(3, 9000)),
    ],
    ids=["a stray cell just inside the limit", "one long text in many cells"],
)
def test_xlsx_whose_stated_size_is_small(tmp_path, cells):
    pd.DataFrame({"a": [1]}).to_excel(plain := tmp_path / "plain.xlsx", index=False)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path := tmp_path / "a.xlsx", "w") as new:
        members = {name: old.read(name).decode() for name in old.namelist()}
        text = "a" * (30_000 if 't="s"' in cells else 1)
        members["xl/sharedStrings.xml"] = f"<sst><si><t>{text}</t></si></sst>"
        for name, xml in members.items():
            new.writestr(name, xml.replace("</sheetData>", cells + "</sheetData>"))
    with pytest.raises(InputError, match="limit"):
        open_source(path)
