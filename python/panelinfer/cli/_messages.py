"""Messages on standard error, with their advice spelled for someone who types flags."""

import contextlib
import shlex
import sys
from collections.abc import Collection, Mapping

from .._messages import Advice, Procedure, message_of
from .._result import printable
from ._flags import spelled

_PROCEDURES = {
    "conformal_test": "--test conformal",
    "resampling_test": "--test resampling",
    "conformal_band": "--band conformal",
    "resampling_band": "--band resampling",
    "prediction_band": "--band prediction",
    "prediction_att": "--interval prediction",
    "conformal_att": "--interval conformal",
    "crossfit_att": "--interval crossfit",
    "subsampling_att": "--interval subsampling",
    "hac_att": "--interval hac",
    "placebo_att": "--interval placebo",
    "placebo_band": "--band placebo",
    "analyze": "panelinfer analyze",
    "sdid_att": "--interval sdid",
    "running_att": "--running",
    "placebo_in_time": "--placebo-in-time",
    "placebo_in_space": "--placebo-in-space",
    "leave_one_out": "--leave-one-out",
    "fit_staggered": "panelinfer staggered",
    "fit_many": "panelinfer batch",
}
_RENAMED = {"n_groups": "groups", "periods": "placebo_in_time", "executor": "scheduler"}


def with_flags(problem: object, flags: Collection[str]) -> str:
    """The message of an error or warning on one line, with its advice as this command's flags."""

    def spell(advice: Advice) -> str:
        if isinstance(advice, Procedure):
            return _PROCEDURES.get(advice.name, advice.name)
        name = advice.name if advice.name in flags else _RENAMED.get(advice.name)
        if name is None or name not in flags:
            return str(advice)
        if advice.value is False:
            return spelled(f"no_{name}")
        return shlex.join([spelled(name), *_words(advice.value)])

    return printable(message_of(problem).spelled(spell))


def _words(value: object) -> list[str]:
    """What follows a flag to give it this value."""
    if value is ... or value is True:
        return []
    if isinstance(value, Mapping):
        return [f"{key}={item}" for key, item in value.items()]
    return list(map(str, value)) if isinstance(value, list) else [str(value)]


def say(message: str) -> None:
    # With standard error closed, print would fall back on standard output.
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(f"panelinfer: {printable(message)}", file=sys.stderr, flush=True)
