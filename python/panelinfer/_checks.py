"""Checks on arguments. Each returns the cleaned value or raises an error naming the argument."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import TypeVar

import numpy as np

from ._errors import InputError
from ._messages import named
from ._types import FloatArray

T = TypeVar("T")

# A range costs its caller nothing, however long it is.
_LONGEST_RANGE = 10**7


def suggestion(value: object, candidates: Iterable[object]) -> str:
    """'; did you mean …?' with the candidate nearest to `value`, or '' when none is near."""
    by_text = {str(candidate).casefold(): candidate for candidate in candidates}
    nearest = difflib.get_close_matches(str(value).strip().casefold(), by_text, n=1)
    return f"; did you mean {str(by_text[nearest[0]])!r}?" if nearest else ""


def check_choice(value: object, name: str, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    listed = ", ".join(map(repr, choices))
    raise InputError(
        named(name) + f" must be one of {listed}, not {value!r}{suggestion(value, choices)}"
    )


def check_flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(named(name) + f" must be True or False, not {value!r}")
    return bool(value)


def check_type(value: object, name: str, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise InputError(named(name) + f" must be a {kind.__name__}, not a {type(value).__name__}")
    return value


def check_integer(value: object, name: str, *, low: int = 0, high: int = 2**62) -> int:
    """An integer from `low` to `high`, both included."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(named(name) + f" must be an integer, not {value!r}")
    number = int(value)
    if number < low:
        raise InputError(named(name) + f" must be at least {low}, not {number}")
    if number > high:
        raise InputError(named(name) + f" must be at most {high}, not {number}")
    return number


def check_product(count: int, name: str, size: int, of: str, *, most: int = 50_000_000) -> None:
    """Refuse a `count` that, with `size` of something, would need over `most` cells."""
    if int(count) * int(size) > most:
        raise InputError(
            named(name) + f" must be at most {most // size:,} with {size:,} {of}, not {count:,}"
        )


def check_number(
    value: object,
    name: str,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    strict: bool = False,
    infinite: bool = False,
) -> float:
    """A number from `low` to `high`; `strict` leaves finite ends out, `infinite` admits ±inf."""
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise InputError(named(name) + f" must be a number, not {value!r}")
    number = float(value)
    if math.isinf(number) and not infinite:
        raise InputError(named(name) + f" must be finite, not {number}")
    at_end = strict and math.isfinite(number)
    if number < low or (at_end and number == low):
        raise InputError(
            named(name) + f" must be {'above' if strict else 'at least'} {low:g}, not {value}"
        )
    if number > high or (at_end and number == high):
        raise InputError(
            named(name) + f" must be {'below' if strict else 'at most'} {high:g}, not {value}"
        )
    return number


def check_level(level: object) -> float:
    number = check_number(level, "level")
    if not 0 < number < 1:
        raise InputError(f"level is a confidence level between 0 and 1, such as 0.9, not {level}")
    return number


def check_seed(seed: object) -> "np.random.Generator":
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(check_integer(seed, "seed", high=2**128))


def check_array(
    value: object, name: str, *, ndim: int | tuple[int, ...], finite: bool = True
) -> FloatArray:
    """A non-empty float64 array that the C++ core can read. One that already is is not copied."""
    if isinstance(value, range) and value[_LONGEST_RANGE:]:
        raise InputError(named(name) + f" must have at most {_LONGEST_RANGE:,} values: {value}")
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(named(name) + f" must be an array of real numbers: {error}") from None
    if isinstance(value, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    allowed = (ndim,) if isinstance(ndim, int) else ndim
    if array.ndim not in allowed:
        wanted = " or ".join(map(str, allowed))
        raise InputError(
            named(name) + f" must be {wanted}-dimensional, but its shape is {array.shape}"
        )
    if array.size == 0:
        raise InputError(named(name) + f" is empty: its shape is {array.shape}")
    if not array.flags.aligned or any(step <= 0 or step % 8 for step in array.strides):
        array = array.copy()
    if finite:
        check_finite(array, name)
    return array


def all_finite(array: FloatArray) -> bool:
    """Whether every cell is finite, with no temporary the size of a large array."""
    if array.size <= 1 << 16:
        return bool(np.isfinite(array).all())
    with np.errstate(over="ignore", invalid="ignore"):
        return math.isfinite(array.sum()) or all(map(math.isfinite, (array.min(), array.max())))


def check_finite(array: FloatArray, name: str) -> None:
    if not all_finite(array):
        where = np.unravel_index(np.argmin(np.isfinite(array)), array.shape)
        position = f"[{', '.join(map(str, where))}]" if where else ""
        raise InputError(named(name) + f" must be finite, but {name}{position} is {array[where]}")
