"""The largest table that mixscale reads. Each limit is far above real use."""

from mixscale.errors import InputError

MAX_COLUMNS = 200_000
MAX_LEVELS = 32_767
MAX_CELL_LENGTH = 1_000_000
MAX_LINE_LENGTH = 1 << 25
MAX_WORKBOOK_CELLS = 50_000_000
MAX_WORKBOOK_BYTES = 1 << 30
"""Of a workbook once unzipped: a sheet cannot be streamed."""
MAX_NESTING = 100

# A file that is read whole may be large, but a small file may not ask for much memory.
MAX_UNPACKED_BYTES = 1 << 27
"""Beyond this size, a file may unpack to only so many times its own; see `check_unpacked`."""
MAX_SPARSE_CELLS = 10_000_000
MAX_CELLS_PER_VALUE = 100
"""Beyond `MAX_SPARSE_CELLS`, a file must give a value for one in so many of its cells."""


def check_width(n_columns: int, origin: str) -> None:
    if n_columns > MAX_COLUMNS:
        raise InputError(
            f"There are {n_columns:,} columns in {origin}, and the limit is {MAX_COLUMNS:,}. "
            "Are its rows and columns swapped?"
        )


def check_unpacked(n_bytes: int, n_packed: int, most_ratio: int, origin: str, remedy: str) -> None:
    if n_bytes > max(MAX_UNPACKED_BYTES, most_ratio * n_packed):
        raise InputError(
            f"{origin} unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB or "
            f"{most_ratio} times its size, whichever is more. {remedy}"
        )


def check_sparse(n_rows: int, n_columns: int, n_values: int, origin: str, remedy: str) -> None:
    """Every cell of a table is held, even where the file leaves it out."""
    check_width(n_columns, origin)
    if n_rows * n_columns > max(MAX_SPARSE_CELLS, MAX_CELLS_PER_VALUE * n_values):
        raise InputError(
            f"{origin} spans {n_rows:,} rows of {n_columns:,} columns, with under "
            f"{1 / MAX_CELLS_PER_VALUE:.0%} of the cells filled. The limit for such a table is "
            f"{MAX_SPARSE_CELLS:,} cells. {remedy}"
        )
