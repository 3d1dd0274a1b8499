"""Messages on standard error, with the library's reworded for someone who types flags."""

import contextlib
import re
import shlex
import sys
from collections.abc import Collection

from .._result import printable
from ._flags import spelled

_PROCEDURES = {
    "conformal_test": "--test conformal",
    "resampling_test": "--test resampling",
    "conformal_band": "--band conformal",
    "resampling_band": "--band resampling",
    "conformal_att": "--interval conformal",
    "crossfit_att": "--interval crossfit",
    "subsampling_att": "--interval subsampling",
    "hac_att": "--interval hac",
    "running_att": "--running",
    "placebo_in_time": "--placebo-in-time",
    "placebo_in_space": "--placebo-in-space",
    "leave_one_out": "--leave-one-out",
    "fit_many (panelinfer batch)": "panelinfer batch",
    "fit_many": "panelinfer batch",
}
_RENAMED = {"n_groups": "groups", "periods": "placebo_in_time", "executor": "scheduler"}

_PIECE = re.compile(
    r"""
      `(?P<option>[a-z_0-9]+)=(?P<setting>[^`]*)`
    | \b(?P<keyword>[a-z_0-9]+)=(?P<word>'\w+'|"\w+"|True|False)
    | (?<!\w)(?P<quoted>'[^']*'|"[^"]*")(?!\w)
    | (?<![\w-])(?P<name>fit_many\ \(panelinfer\ batch\)|[a-z][a-z_0-9]*)\b
    """,
    re.VERBOSE,
)
_SUBJECT = re.compile(r"(start|end) |[a-z_0-9]+(?=:|,? (must|is needed|if not|has|includes|names))")


def reworded(message: str, flags: Collection[str]) -> str:
    """`message` on one line, with arguments and procedures as flags. Quoted text is the user's."""

    def as_flag(name: str) -> str | None:
        name = name if name in flags else _RENAMED.get(name, name)
        return spelled(name) if name in flags else None

    def reword(piece: re.Match[str]) -> str:
        if name := piece["name"]:
            is_argument = "_" in name or (piece.start() == 0 and _SUBJECT.match(message))
            return _PROCEDURES.get(name) or (is_argument and as_flag(name)) or name
        if piece["quoted"] or not (flag := as_flag(piece["option"] or piece["keyword"])):
            return piece[0]
        setting = (piece["setting"] or piece["word"] or "").strip("'\"")
        if setting == "False":
            return f"--no-{flag[2:]}"
        return flag if setting in ("", "True") else f"{flag} {shlex.quote(setting)}"

    return printable(_PIECE.sub(reword, message))


def say(message: str) -> None:
    # With standard error closed, print would fall back on standard output.
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(f"panelinfer: {printable(message)}", file=sys.stderr, flush=True)
