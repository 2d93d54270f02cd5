"""Escaping text for a terminal, LaTeX, Markdown and spreadsheets.

Users choose the names of games and learners. Such a name must never act as markup or as a command.
"""

import re
import unicodedata

#: How to write the characters that LaTeX would read as markup, or would print wrongly.
_LATEX_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "–": "--",
    "—": "---",
    "†": r"$\dagger$",
    '"': "''",
}
#: LaTeX's names for α to ω, in Unicode's order. Omicron has no name, so a dash holds its place.
_GREEK_NAMES = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega"
)
#: Characters that pdflatex cannot read directly, with the math-mode command that prints each.
_MATH_SYMBOLS = (
    {chr(ord("α") + k): f"\\{name}" for k, name in enumerate(_GREEK_NAMES.split())}
    | {c: f"\\{unicodedata.name(c).split()[-1].title()}" for c in "ΓΔΘΞΠΣΥΦΨΩ"}
    | {"ο": "o", "Λ": r"\Lambda", "µ": r"\mu", "ϵ": r"\epsilon", "ϕ": r"\phi", "−": "-"}
    | {"≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "∞": r"\infty", "±": r"\pm"}
    | {"×": r"\times", "·": r"\cdot", "√": r"\surd", "→": r"\to", "∈": r"\in", "‖": r"\|"}
    | {"°": r"{}^\circ", "∇": r"\nabla", "∂": r"\partial", "…": r"\ldots"}
)
#: The combining accents that LaTeX's default font has, with the command for each.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
#: Characters beyond ASCII that LaTeX's default font has, and that need no escape.
_NATIVE_CHARACTERS = "ßæÆøØœŒłŁ£§‘’“”"
#: Unicode's categories of control characters, invisible formatting characters and surrogates.
_UNPRINTABLE_CATEGORIES = ("Cc", "Cf", "Cs")


def printable(text: str, keep: str = "") -> str:
    r"""Return `text` with each control character replaced by its escape, such as \x1b.

    The result cannot send a command to a terminal or break a line. The characters in `keep` are
    left as they are.
    """
    return "".join(
        repr(c)[1:-1] if unicodedata.category(c) in _UNPRINTABLE_CATEGORIES and c not in keep else c
        for c in text
    )


def escape_latex(text: str) -> str:
    """Return `text` escaped so that pdflatex compiles it without any package.

    A character that pdflatex cannot print is shown by its code point, such as [U+4E2D].
    """
    return "".join(map(_character_for_latex, unicodedata.normalize("NFC", printable(text))))


def _character_for_latex(character: str) -> str:
    """Return the LaTeX that prints one `character`, or its code point if LaTeX cannot print it."""
    if character in _LATEX_ESCAPES or character.isascii() or character in _NATIVE_CHARACTERS:
        return _LATEX_ESCAPES.get(character, character)
    if character in _MATH_SYMBOLS:
        return f"${_MATH_SYMBOLS[character]}$"

    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"

    plain = unicodedata.normalize("NFKC", character)
    if plain != character:  # a variant of plainer characters, such as ², ₜ or a wide space
        kind = unicodedata.decomposition(character).split()[0]
        command = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(kind, "")
        return f"{command}{{{escape_latex(plain)}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"


def escape_markdown(text: str) -> str:
    """Return `text` escaped so that Markdown shows it literally within a line or a table cell."""
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", printable(text))


def escape_markdown_line(text: str) -> str:
    """Return `text` escaped so that Markdown shows it literally at the start of a line.

    There it could also be read as a heading, a list or a rule. Leading spaces are dropped, since
    they would mark code.
    """
    return re.sub(r"^(\d+(?=[.)](?: |$))|(?=[#+=-]))", r"\1\\", escape_markdown(text).lstrip())


def escape_spreadsheet(text: str) -> str:
    """Return `text` for a CSV cell, with control characters escaped.

    An apostrophe is put in front if a spreadsheet would otherwise run the text as a formula.
    """
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
