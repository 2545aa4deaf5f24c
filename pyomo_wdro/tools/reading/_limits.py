"""The size of the largest file that is read."""

from pyomo_wdro._errors import DataError

MAX_BYTES = 100_000_000
MAX_CELLS = 10_000_000


def check_bytes(count: int) -> None:
    """Refuse a file that is too large."""
    if count > MAX_BYTES:
        raise DataError(f"the file is over the limit of {MAX_BYTES // 10**6} MB. Save fewer rows or columns.")


def check_cells(count: int) -> None:
    """Refuse a table that is too large."""
    if count > MAX_CELLS:
        raise DataError(f"the table is over the limit of {MAX_CELLS:,} cells. Save fewer rows or columns.")
