"""The corpus of the scanner's fuzz target.

python corpus.py seed FOLDER       writes the inputs that the search starts from
python corpus.py compare FOLDER    runs each input on the installed compiled scanner and its twin
"""

import sys
from pathlib import Path

_NUMBERS = [
    "1.5", "-0", "+.25e-3", "NA", "", "9007199254740993", "0.30000000000000004", "1e23", "5e-324",
    "1.7976931348623159e308", "1.00000000000000011102230246251565404236316680908203125",
]  # fmt: skip
_SEEDS = [
    *(b"\0\0\1" + number.encode() for number in _NUMBERS),
    b"\0\2\4" + "\n".join(f"unit {k % 3},{k // 3},{x}" for k, x in enumerate(_NUMBERS)).encode(),
    b'\5\1\2"a;""b""" ; 1,5\r\n\r\n "c";"2,"\r',
    b"\2\7\0" + "\n".join("\t".join(str(k * j) for j in range(8)) for k in range(40)).encode(),
    b"\3\0\0" + "\n".join(str(k % 7 + k // 300) for k in range(400)).encode(),
]


def arguments(case: bytes) -> tuple[object, ...]:
    """What scan.cpp makes of an input. The readers pass only UTF-8, so other bytes are recoded."""
    width = 1 + case[1] % 8
    labels, numbers = ([j for j in range(width) if case[2] >> j & 1 == bit] for bit in (0, 1))
    text = case[3:].decode("latin-1").encode() + b"\n"
    delimiter, mark = ",;\t|"[case[0] % 4], ".,\x01"[case[0] // 4 % 3]
    return text, 0, delimiter, width, [labels, numbers], numbers, mark, ["", "NA", "..", "-99"]


def seed(folder: Path) -> None:
    for k, case in enumerate(_SEEDS):
        (folder / f"seed-{k}").write_bytes(case)


def compare(folder: Path) -> None:
    from numpy.testing import assert_equal

    import panelinfer as pi
    from panelinfer._backend import kernel
    from panelinfer.kernels.internal import scan_text

    cases = {path: case for path in folder.iterdir() if len(case := path.read_bytes()) >= 3}
    n_read = 0
    with pi.options(backend="native"):
        for path, case in cases.items():
            found = kernel(scan_text)(*arguments(case))
            assert_equal(found, scan_text(*arguments(case)), err_msg=str(path))
            n_read += found is not None
    if not n_read:
        sys.exit(f"no input in {folder} is a table")
    print(f"The twin agrees on {len(cases)} inputs, of which {n_read} are tables.")


if __name__ == "__main__":
    {"seed": seed, "compare": compare}[sys.argv[1]](Path(sys.argv[2]))
