"""Letters that Matplotlib's font lacks, such as Chinese ones, from the machine's other fonts."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def with_fallbacks(text: Text) -> None:
    """Give `text` further font families, until each of its letters has one, if any has."""
    own = font_manager.findfont(text.get_fontproperties())
    if missing := _lacking(own, frozenset(text.get_text()) - {"\n"}):
        text.set_fontfamily([*text.get_fontfamily(), *_families(missing)])


def _lacking(file: str, letters: frozenset[str]) -> frozenset[str]:
    with suppress(OSError, RuntimeError):  # it was removed, or cannot be read
        font = FT2Font(file)
        return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))
    return letters


@cache
def _families(missing: frozenset[str]) -> list[str]:
    manager, families = font_manager.fontManager, list[str]()
    # Matplotlib lists the fonts once, and never sees those that are installed later.
    for file in sorted(set(font_manager.findSystemFonts()) - {f.fname for f in manager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):  # a bitmap font, for one
            manager.addfont(file)
    for font in sorted(manager.ttflist, key=lambda font: ("Sans" not in font.name, font.name)):
        # The last resort has a box for every letter.
        if missing and not font.name.replace(" ", "").lstrip(".").startswith("LastResort"):
            left = _lacking(font.fname, missing)
            families, missing = families + [font.name] * (left != missing), left
    return families
