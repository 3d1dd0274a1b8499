"""The limit on a panel's size, checked before it is allocated."""

from ..._errors import InputError
from ..._messages import advise, counted, option

MAX_CELLS = 1_000_000_000
# Beyond this size, a long table must also fill one cell in SPARSEST.
ALWAYS_ALLOWED = 10_000_000
SPARSEST = 20


def check_size(
    n_periods: int, n_units: int, n_variables: int, n_rows: int | None, max_cells: int | None
) -> None:
    """Refuse a panel that is too large, or that the `n_rows` of a long table barely fill."""
    cells = n_periods * n_units * n_variables
    shape = f"{counted(n_periods, 'period')} × {counted(n_units, 'unit')}"
    if max_cells is None and n_rows is not None:
        is_sparse = cells > ALWAYS_ALLOWED and n_periods * n_units > SPARSEST * n_rows
        has_row_id = n_rows == max(n_periods, n_units) >= 50 and min(n_periods, n_units) > 1
        if is_sparse or has_row_id:
            suspect = "time" if n_periods >= n_units else "unit"
            raise InputError(
                f"{counted(n_rows, 'row')} would make a nearly empty panel of {shape}; check "
                "that "
                + option(suspect)
                + f" does not name a row id, or allow its {cells:,}"
                + advise(" cells with `max_cells=`")
            )
    if cells > (limit := max_cells or MAX_CELLS):
        variables = f" × {n_variables} variables" if n_variables > 1 else ""
        raise InputError(
            f"a panel of {shape}{variables} has {cells:,} cells, above the limit of {limit:,}"
            + advise("; raise it with `max_cells=`")
        )
