"""From a table to the parts of a panel."""

from ..._errors import DataWarning, InputError, warn
from ..._messages import first_few, named, quoted
from ..periods._calendar import warn_of_gaps
from ._columns import find_columns
from ._long import from_long
from ._parts import Parts
from ._repair import drop_incomplete, interpolate
from ._rows import filtered
from ._settings import Settings
from ._table import Table
from ._wide import from_wide


def build_parts(table: Table, settings: Settings) -> Parts:
    columns = find_columns(table.names, settings)
    if not len(table.frame):
        raise InputError("the table has no rows of data")
    table = filtered(table, columns, settings)
    parts = (from_long if settings.is_long else from_wide)(table, columns, settings)
    if unmet := [mark for mark in settings.recode if mark not in table.recoded]:
        listed = first_few(map(quoted, unmet), len(unmet))
        warn(named("recode") + f": no value in the table is {listed}", DataWarning)
    warn_of_gaps(parts.times)
    if columns.unit is not None:
        parts.unit_codes = table.names_by_code(columns.unit)
    if settings.missing == "drop":
        return drop_incomplete(parts, settings.scope)
    return interpolate(parts) if settings.missing == "interpolate" else parts
