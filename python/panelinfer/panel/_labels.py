"""The labels that are given with an array."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._messages import counted, quoted
from .._result import label_text
from ._units import with_codes
from .periods._order import UnorderedError, order_periods

_SHORT = 1000


def given_labels(labels: Any, name: str, size: int) -> pd.Index:
    """The "units" or "times" of a panel, checked to be `size` distinct labels."""
    is_list = isinstance(labels, list | tuple | range) or (
        isinstance(labels, np.ndarray) and labels.ndim == 1 and labels.dtype.kind in "iUO"
    )
    if is_list and len(labels) <= _SHORT:
        items = tuple(labels.tolist() if isinstance(labels, np.ndarray) else labels)
        if set(map(type, items)) in ({int}, {str}):
            return _remembered(items, name, size).view()
    index = _checked(labels, name, size)
    # The labels of an index cannot change, but its name can.
    return with_codes(index.view(), vars(index).get("unit_codes", {}))


# Making an index takes far longer than the rest of a panel, and a simulation reuses its labels.
@functools.lru_cache(maxsize=16)
def _remembered(labels: tuple[Any, ...], name: str, size: int) -> pd.Index:
    return _checked(list(labels), name, size)


def _checked(labels: Any, name: str, size: int) -> pd.Index:
    axis = "row" if name == "times" else "column"
    index = labels
    if not isinstance(labels, pd.Index) or isinstance(labels, pd.MultiIndex):
        if (
            not pd.api.types.is_list_like(labels, allow_sets=False)
            or getattr(labels, "ndim", 1) > 1
        ):
            raise InputError(f"{name} must be a list with a label for each {axis} of values")
        listed = list(labels) if isinstance(labels, pd.MultiIndex) else labels
        index = pd.Index(listed, copy=True, tupleize_cols=False)
    if len(index) != size:
        raise InputError(
            f"{name} has {counted(len(index), 'label')}, but values has {counted(size, axis)};"
            " values is periods × units"
        )
    if index.hasnans:
        raise InputError(f"{name} has no label at position {index.isna().argmax()}")
    if (
        index is not labels
        and index.dtype == object
        and not all(map(pd.api.types.is_hashable, index))
    ):
        raise InputError(f"{name} must hold labels such as numbers or text")
    if not index.is_unique:
        raise InputError(f"{name} repeats {quoted(index[index.duplicated()][0])}")
    return _in_order(index) if name == "times" else index


def _in_order(labels: pd.Index) -> pd.Index:
    """The periods that `labels` name, which are not sorted here because that would copy values."""
    is_typed = isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex) or (
        isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iu"
    )
    if is_typed and labels.is_monotonic_increasing:
        return labels
    try:
        times, positions = order_periods(labels)
    except UnorderedError:
        return pd.Index(labels.tolist(), tupleize_cols=False)  # names such as "before" and "after"
    if (backwards := np.flatnonzero(np.diff(positions) <= 0)).size:
        one, other = (quoted(label_text(labels[backwards[0] + i])) for i in (0, 1))
        raise InputError(
            f"times must be in time order, but {other} follows {one}; sort the rows, as"
            " Panel.from_wide does, or declare their order with an ordered categorical"
        )
    return times
