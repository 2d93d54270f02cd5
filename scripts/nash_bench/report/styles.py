"""One look for each learner, the same in every figure and every report."""

import zlib
from collections.abc import Iterable
from itertools import product
from typing import Any

Style = dict[str, Any]

# Okabe and Ito's colours and two of Paul Tol's, all safe for colour-blind readers.
BLUE, _SKY, RED, _ORANGE, GREEN = "#0072B2", "#56B4E9", "#D55E00", "#E69F00", "#009E73"
_PINK, _INDIGO, _WINE, _GREY = "#CC79A7", "#332288", "#882255", "#777777"
_DOTS = (0, (1, 3))

#: Colour, line and marker. Any two learners differ in at least two of the three.
_FIXED = {
    "adaptive": (BLUE, "-", "o"),
    "orthogonal": (GREEN, "-", "s"),
    "responsive": (BLUE, "--", "X"),
    "cala": (RED, "-", "^"),
    "cala-tuned": (RED, "--", "v"),
    "regularized": (_WINE, "-.", "<"),
    "sphere": (_SKY, "-.", "D"),
    "barrier": (_INDIGO, "-.", "p"),
    "residual": (_SKY, "-", "*"),
    "two-point": (RED, "-.", "s"),
    "extremum": (GREEN, "--", "^"),
    "ppo": (_ORANGE, "--", "D"),
    "a2c": (_PINK, "--", "P"),
    "sac": (_INDIGO, "--", "X"),
    "td3": (_WINE, "--", ">"),
    "ippo": (_ORANGE, "-", "d"),
    "ia2c": (_PINK, "-", "h"),
    "isac": (_INDIGO, "-", "H"),
    "itd3": (_WINE, "-", "8"),
    "ippo-default": (_ORANGE, _DOTS, "."),
    "ia2c-default": (_PINK, _DOTS, "_"),
    "isac-default": (_INDIGO, _DOTS, "+"),
    "itd3-default": (_WINE, _DOTS, "x"),
    "ppo-default": (_ORANGE, ":", "1"),
    "a2c-default": (_PINK, ":", "2"),
    "sac-default": (_INDIGO, ":", "3"),
    "td3-default": (_WINE, ":", "4"),
    "planner": (_INDIGO, (0, (5, 1)), "o"),
    "arrival": (_GREY, "--", "s"),
    "cheapest": (_GREY, "-.", "v"),
    "flat": (_GREY, "-", "|"),
    "random": (_GREY, ":", "x"),
}
_SPARE = [
    (colour, line, marker)
    for (line, marker), colour in product(
        [((0, (6, 1, 1, 1, 1, 1)), "h"), ((0, (8, 3)), "d"), ((0, (2, 1)), "+")],
        [BLUE, RED, GREEN, _ORANGE, _PINK, _INDIGO, _WINE, _SKY],
    )
]


def styles(names: Iterable[str]) -> dict[str, Style]:
    """Matplotlib keywords by name. A user's own name picks its look, unless another has it."""
    looks: dict[str, tuple[str, Any, str]] = {}
    for name in sorted(names):
        first = zlib.crc32(name.encode(errors="replace")) % len(_SPARE)
        free = (look for look in _SPARE[first:] + _SPARE[:first] if look not in looks.values())
        looks[name] = _FIXED.get(name) or next(free, _SPARE[first])
    keys = ("color", "linestyle", "marker")
    return {
        name: dict(zip(keys, look, strict=True), markersize=4.5) for name, look in looks.items()
    }
