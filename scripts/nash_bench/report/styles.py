"""A look for each learner: its own where it can be, and unlike any other in the figure."""

import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

Style = dict[str, Any]

# Okabe and Ito's colours and two of Paul Tol's, all safe for colour-blind readers.
BLUE, _SKY, RED, _ORANGE, GREEN = "#0072B2", "#56B4E9", "#D55E00", "#E69F00", "#009E73"
_PINK, _INDIGO, _WINE, _GREY = "#CC79A7", "#332288", "#882255", "#777777"
_DOTS = (0, (1, 3))

#: The colour, line and marker that each would like. Earlier ones choose first.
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
    "mpc": (_WINE, (0, (5, 1)), "D"),
    "arrival": (_GREY, "--", "s"),
    "cheapest": (_GREY, "-.", "v"),
    "flat": (_GREY, "-", "|"),
    "random": (_GREY, ":", "x"),
}
_COLOURS = (
    BLUE, RED, GREEN, _ORANGE, _PINK, _INDIGO, _WINE, _SKY, "#000000", "#999933", "#44AA99",
    "#AA4499", _GREY,
)  # fmt: skip
_LINES = ("-", "--", "-.", ":")
#: At the size of a marker, these all look like a dot or a diamond, and the rest like no other.
_LIKE = dict.fromkeys("hH8p.", "o") | {"d": "D", "P": "+", "X": "x"}
_MARKERS = "s^Dvo*x+<>|1"


def styles(names: Iterable[str], colours: Mapping[str, Any] | None = None) -> dict[str, Style]:
    """Matplotlib keywords by name. `colours` has any that the user chose.

    No two share a colour or a marker while any is free, and none ever share both line and marker,
    so they differ in grey too.
    """
    given, chosen, looks = set(names), colours or {}, dict[str, Style]()
    used = Counter[Any](colour for colour in chosen.values() if isinstance(colour, str))
    liked = {_FIXED[name][0] for name in given & _FIXED.keys()}
    others = sorted(_COLOURS, key=lambda colour: colour in liked)
    for name in [*(name for name in _FIXED if name in given), *sorted(given - _FIXED.keys())]:
        k = zlib.crc32(name.encode(errors="replace"))
        own = _COLOURS[k % 8], _LINES[k % 3], _MARKERS[k % len(_MARKERS)]
        colour, line, marker = _FIXED.get(name, own)
        colour = min([colour, *others], key=lambda each: used[each])
        shapes = product([line, *_LINES], [marker, *_MARKERS, f"${len(looks)}$"])
        line, marker = min(shapes, key=lambda shape: _wear(used, *shape))
        used.update([colour] * (name not in chosen) + [*_signs(line, marker)])
        look = {"color": chosen.get(name, colour), "linestyle": line, "marker": marker}
        looks[name] = look | {"markersize": 7 if marker[0] == "$" else 4.5}
    return looks


def _signs(line: Any, marker: str) -> tuple[Any, Any]:
    """What the eye takes a line and a marker for: together, and the marker alone."""
    like = _LIKE.get(marker, marker)
    return (":" if line == _DOTS else line if line in _LINES else "--", like), like


def _wear(used: Counter[Any], line: Any, marker: str) -> tuple[int, bool, int]:
    """How much a shape has been used. A number for a marker is the last resort."""
    both, alone = _signs(line, marker)
    return used[both], marker[0] == "$", used[alone]
