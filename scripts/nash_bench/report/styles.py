"""Choosing each learner's colour, line style and marker.

A learner keeps its usual style from figure to figure, unless another learner there already has it.
"""

import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

#: Keyword arguments for Matplotlib's `plot`, such as the colour and the marker.
Style = dict[str, Any]

# Okabe and Ito's colours and two of Paul Tol's, all safe for colour-blind readers.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
_SKY = "#56B4E9"
_ORANGE = "#E69F00"
_PINK = "#CC79A7"
_INDIGO = "#332288"
_WINE = "#882255"
_GREY = "#777777"

#: A line of widely spaced dots, in Matplotlib's notation.
_DOTS = (0, (1, 3))

#: The usual colour, line and marker of each built-in learner. Earlier entries have priority.
_PREFERRED = {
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
    "shared-ppo": (_SKY, "--", "P"),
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
    "soft-cheapest": (_GREY, _DOTS, "^"),
    "flat": (_GREY, "-", "|"),
    "random": (_GREY, ":", "x"),
}
#: The colours that are handed out, in order.
COLOURS = (
    BLUE, RED, GREEN, _ORANGE, _PINK, _INDIGO, _WINE, _SKY, "#000000", "#999933", "#44AA99",
    "#AA4499", _GREY,
)  # fmt: skip
_LINES = ("-", "--", "-.", ":")
#: Markers that are hard to tell apart at their small size, each with the marker that it resembles.
_LOOKALIKE_MARKERS = dict.fromkeys("hH8p.", "o") | {"d": "D", "P": "+", "X": "x"}
_MARKERS = "s^Dvo*x+<>|1"


def choose_line_styles(
    names: Iterable[str], colours: Mapping[str, Any] | None = None
) -> dict[str, Style]:
    """Return, for each learner in `names`, the Matplotlib keywords with which to draw its line.

    `colours` holds any colours that the user chose, by learner. No two learners share a colour or
    a marker while an unused one is left. No two ever share both line style and marker, so that the
    lines also differ when printed in grey.
    """
    learners = set(names)
    user_colours = colours or {}
    # How often each colour, each marker, and each pair of line style and marker has been taken.
    use_counts = Counter[Any](colour for colour in user_colours.values() if isinstance(colour, str))
    # A learner whose colour is taken first tries the colours that no built-in learner here prefers.
    preferred_colours = {_PREFERRED[name][0] for name in learners & _PREFERRED.keys()}
    spare_colours = sorted(COLOURS, key=lambda colour: colour in preferred_colours)
    built_in = [name for name in _PREFERRED if name in learners]

    line_styles: dict[str, Style] = {}
    for name in [*built_in, *sorted(learners - _PREFERRED.keys())]:
        usual_colour, usual_line, usual_marker = _preferred_style(name)
        colour = min([usual_colour, *spare_colours], key=lambda option: use_counts[option])
        numeral_marker = f"${len(line_styles)}$"
        shapes = product([usual_line, *_LINES], [usual_marker, *_MARKERS, numeral_marker])
        line, marker = min(shapes, key=lambda shape: _reuse_penalty(use_counts, *shape))

        if name not in user_colours:
            use_counts[colour] += 1
        apparent_line, apparent_marker = _apparent_shape(line, marker)
        use_counts[apparent_line, apparent_marker] += 1
        use_counts[apparent_marker] += 1
        line_styles[name] = {
            "color": user_colours.get(name, colour),
            "linestyle": line,
            "marker": marker,
            "markersize": 7 if marker == numeral_marker else 4.5,
        }
    return line_styles


def _preferred_style(name: str) -> tuple[str, Any, str]:
    """Return the colour, line style and marker that the learner `name` gets if they are free.

    For a learner that is not built in, they come from a hash of its name.
    """
    k = zlib.crc32(name.encode(errors="replace"))
    hashed_style = COLOURS[k % 8], _LINES[k % 3], _MARKERS[k % len(_MARKERS)]
    return _PREFERRED.get(name, hashed_style)


def _apparent_shape(line: Any, marker: str) -> tuple[str, str]:
    """Return the basic line style and marker that a reader would take `line` and `marker` for."""
    if line == _DOTS:
        apparent_line = ":"
    elif line in _LINES:
        apparent_line = line
    else:
        apparent_line = "--"
    return apparent_line, _LOOKALIKE_MARKERS.get(marker, marker)


def _reuse_penalty(use_counts: Counter[Any], line: Any, marker: str) -> tuple[int, bool, int]:
    """Return a sort key that is lowest for the `line` style and `marker` that are least in use.

    `use_counts` counts the (line style, marker) pairs and the markers taken so far, with lookalikes
    counted as one. The key holds how often the pair is in `use_counts`; whether the marker is a
    numeral, which is the last resort; and how often the marker alone is in `use_counts`.
    """
    apparent_line, apparent_marker = _apparent_shape(line, marker)
    is_numeral = marker[0] == "$"
    return use_counts[apparent_line, apparent_marker], is_numeral, use_counts[apparent_marker]
