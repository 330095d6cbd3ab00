"""The largest table that mixscale reads. Each limit is far above real use."""

from mixscale.errors import InputError

MAX_COLUMNS = 200_000
MAX_LEVELS = 32_767
MAX_CELL_LENGTH = 1_000_000
MAX_LINE_LENGTH = 1 << 25
MAX_WORKBOOK_CELLS = 50_000_000
MAX_WORKBOOK_BYTES = 1 << 30
"""Of a workbook once unzipped: a sheet cannot be streamed."""


def check_width(n_columns: int, origin: str) -> None:
    if n_columns > MAX_COLUMNS:
        raise InputError(
            f"There are {n_columns:,} columns in {origin}, and the limit is {MAX_COLUMNS:,}. "
            "Are its rows and columns swapped?"
        )
