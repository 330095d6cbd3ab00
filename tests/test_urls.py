import fsspec
import pytest

from mixscale import KAMILA, InputError, read_table
from mixscale.runs.fit import run_fit
from mixscale.runs.table import TableRequest
from mixscale.runs.tracking import Run
from mixscale.store.location import Location
from mixscale.urls import redact


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("https://me:secret@host/t.csv?sig=secret&x=1", "https://host/t.csv"),
        ("postgresql://me:se/cr@et@host:5432/db", "postgresql://host:5432/db"),
        ("postgresql://me:12/a b?c#@host/db?sslmode=require", "postgresql://host/db"),
        ("postgres://host/db?user=me@work&password=se cr@et", "postgres://host/db"),
        ("host=h password='se cret' user=me", "host=h password=... user=me"),
        ("No answer from 'https://token@host/a?k=secret'.", "No answer from 'https://host/a'."),
        ("http://host:8080/a@b.csv", "http://host:8080/a@b.csv"),
        ("s3://bucket/day=1/part-?.parquet", "s3://bucket/day=1/part-?.parquet"),
        ("folder/me@work?a=b.csv", "folder/me@work?a=b.csv"),
    ],
)
def test_secrets_go_and_the_rest_stays(text, expected):
    assert redact(text) == expected


def test_a_fit_keeps_no_secret_of_its_url(make_blobs, tmp_path):
    class Writer:
        numbers = iter([1])
        send = (sent := []).append

    url = "memory://me:hunter2@store/table.csv?signature=hunter2"
    with pytest.raises(InputError, match="memory://store/table") as refusal:
        read_table(url)
    with fsspec.open(url, "w") as file:
        make_blobs(60).frame.to_csv(file, index=False)
    run_fit(KAMILA(2), TableRequest(url), Location(tmp_path / "out"), Run(Writer(), "fit"))
    kept = [path.read_text(errors="replace") for path in (tmp_path / "out").iterdir()]
    assert "memory://store/table.csv" in str(Writer.sent)
    assert "hunter2" not in str([refusal.value, Writer.sent, kept])
