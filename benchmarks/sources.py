"""What large sources cost: the memory of `--per`, and the bytes that a fit fetches from S3.

    python -m benchmarks.sources per --rows 50000000 --keys 2000000
    python -m benchmarks.sources s3

Both write their tables to a temporary folder. The S3 server is moto's, on loopback.
"""

import argparse
import hashlib
import logging
import os
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

_DRAW_ROWS = 1_000_000
_GROUP_MEGABYTES = (12, 120)


def purchases(number: int, n_rows: int, n_keys: int) -> pa.Table:
    """Purchases in random order, by three kinds of customer."""
    rng = np.random.default_rng(number)
    customer = rng.integers(n_keys, size=n_rows)
    kind = customer % 3
    days = 19_900 - rng.integers(200, size=n_rows) - 150 * (kind == 2)
    channel = np.where(rng.random(n_rows) < 0.7, kind, rng.integers(3, size=n_rows))
    columns = {
        "customer_id": 10_000_000 + customer,
        "day": pa.array(days.astype(np.int32), pa.date32()),
        "amount": rng.lognormal(np.array([3.0, 4.0, 3.3])[kind], 0.5).round(2),
        "quantity": 1 + rng.poisson(1 + kind),
        "channel": pa.array(["shop", "web", "phone"]).take(channel),
        "age": 18 + customer * 7919 % 61,
    }
    return pa.table(columns)


def per(n_rows: int, n_keys: int, n_layouts: int) -> None:
    """Run `segment --per` on many files; then on one file, with other row groups and order."""
    sizes = [min(_DRAW_ROWS, n_rows - start) for start in range(0, n_rows, _DRAW_ROWS)]
    for layout in ("many files", "one file, reordered")[:n_layouts]:
        with tempfile.TemporaryDirectory() as folder:
            (table := Path(folder, "table")).mkdir()
            if layout == "many files":
                for at, size in enumerate(sizes):
                    pq.write_table(purchases(at, size, n_keys), table / f"{at}.parquet")
            else:
                with pq.ParquetWriter(table / "all.parquet", purchases(0, 1, 1).schema) as writer:
                    for at, size in reversed(list(enumerate(sizes))):
                        writer.write_table(purchases(at, size, n_keys), 333_333)
            arguments = ["segment", table, "--per", "customer_id", "--no-track"]
            peak, seconds = _usage([*arguments, "--out", out := Path(folder, "out")])
            labels = pq.read_table(out / "labels.parquet")
        digest = hashlib.sha256(labels["cluster"].to_numpy().tobytes()).hexdigest()[:12]
        print(
            f"{layout}: {n_rows:,} rows, {labels.num_rows:,} keys, peak {peak / 1e9:.2f} GB, "
            f"{seconds:.0f} CPU seconds, labels {digest}"
        )


def _usage(arguments: list[Any]) -> tuple[int, float]:
    """The peak bytes and the CPU seconds of one command."""
    command = [sys.executable, "-m", "mixscale", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if code := os.waitstatus_to_exitcode(status):
        raise subprocess.CalledProcessError(code, command)
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_maxrss * unit, usage.ru_utime + usage.ru_stime


class CountingS3:
    """An S3 server on loopback that counts what it sends."""

    def __init__(self) -> None:
        from moto.server import DomainDispatcherApplication, create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.sent: list[int] = []
        self._moto = DomainDispatcherApplication(create_backend_app)
        self.server = make_server("127.0.0.1", 0, self._respond, threaded=True)
        threading.Thread(target=self.server.serve_forever, daemon=True).start()

    def _respond(self, environ: Any, start_response: Any) -> Iterable[bytes]:
        body = list(self._moto(environ, start_response))
        self.sent.append(sum(map(len, body)))
        return body


def s3(n_groups: int) -> None:
    """Fit `blobs` from a bucket, in this many row groups of the larger size."""
    store = CountingS3()
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
        del os.environ[name]
    os.environ.update(
        AWS_ENDPOINT_URL=f"http://127.0.0.1:{store.server.port}",
        AWS_ACCESS_KEY_ID="test",
        AWS_SECRET_ACCESS_KEY="test",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_CONFIG_FILE=os.devnull,
        AWS_SHARED_CREDENTIALS_FILE=os.devnull,
        AWS_EC2_METADATA_DISABLED="true",
        no_proxy="127.0.0.1",
    )
    import boto3

    from mixscale import KAMILA
    from mixscale.studies.designs.blobs import blobs

    client = boto3.client("s3")
    client.create_bucket(Bucket="tables")

    def drawn(n_rows: int) -> pa.Table:
        frame = blobs(np.random.default_rng(0), n_rows).frame
        return pa.table(frame.astype(dict.fromkeys(frame.select_dtypes("float"), "float32")))

    row_bytes = len(_as_parquet(drawn(_DRAW_ROWS), _DRAW_ROWS)) / _DRAW_ROWS
    table = drawn(n_groups * int(max(_GROUP_MEGABYTES) * 1e6 / row_bytes))
    for megabytes in _GROUP_MEGABYTES:
        content = _as_parquet(table, int(megabytes * 1e6 / row_bytes))
        client.put_object(Bucket="tables", Key="blobs.parquet", Body=content)
        store.sent.clear()
        with warnings.catch_warnings(action="ignore"):
            KAMILA(4, random_state=0).fit("s3://tables/blobs.parquet")
        print(
            f"{megabytes} MB row groups: {sum(store.sent) / len(content):.2f} times the table's "
            f"{len(content) / 1e6:.0f} MB, in {len(store.sent)} requests"
        )
    store.server.shutdown()


def _as_parquet(table: pa.Table, group_rows: int) -> bytes:
    pq.write_table(table, sink := pa.BufferOutputStream(), group_rows)
    return sink.getvalue().to_pybytes()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("case", choices=["per", "s3"])
    parser.add_argument("--rows", type=int, default=50_000_000)
    parser.add_argument("--keys", type=int, default=2_000_000)
    parser.add_argument("--layouts", type=int, choices=[1, 2], default=2)
    parser.add_argument("--groups", type=int, default=2, help="how many 120 MB row groups")
    given = parser.parse_args()
    if given.case == "per":
        per(given.rows, given.keys, given.layouts)
    else:
        s3(given.groups)
