"""Finding installed fonts for characters that Matplotlib's font lacks, such as Chinese ones."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def add_fallback_fonts(text: Text) -> None:
    """Add font families to `text`, in place, for the characters that its present font lacks.

    A character that no installed font has stays missing.
    """
    font_file = font_manager.findfont(text.get_fontproperties())
    if missing := _missing_characters(font_file, frozenset(text.get_text()) - {"\n"}):
        text.set_fontfamily([*text.get_fontfamily(), *_find_families(missing)])


def _missing_characters(font_file: str, characters: frozenset[str]) -> frozenset[str]:
    """Return the `characters` that the font in `font_file` lacks, or all if it cannot be read."""
    with suppress(OSError, RuntimeError):  # the file was removed, or is damaged
        font = FT2Font(font_file)
        return frozenset(c for c in characters if not font.get_char_index(ord(c)))
    return characters


@cache
def _find_families(characters: frozenset[str]) -> list[str]:
    """Return the names of installed fonts that together cover as many of `characters` as possible.

    Sans-serif fonts are preferred. Fonts that Matplotlib does not know yet are registered with it.
    """
    manager = font_manager.fontManager
    # Matplotlib lists the fonts once, and never sees those that are installed later.
    for file in sorted(set(font_manager.findSystemFonts()) - {f.fname for f in manager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):  # for example, a bitmap font
            manager.addfont(file)

    families = []
    missing = characters
    for font in sorted(manager.ttflist, key=lambda font: ("Sans" not in font.name, font.name)):
        # The Last Resort font claims every character, but only draws a box for it.
        if missing and not font.name.replace(" ", "").lstrip(".").startswith("LastResort"):
            still_missing = _missing_characters(font.fname, missing)
            if still_missing != missing:
                families.append(font.name)
            missing = still_missing
    return families
