"""A user's names stay text, wherever they are shown."""

import re
import unicodedata

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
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
    '"': "''",
}
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega"
)
#: What pdflatex has a symbol for, and cannot read as it is.
_MATH = (
    {chr(ord("α") + k): f"\\{name}" for k, name in enumerate(_GREEK.split())}
    | {c: f"\\{unicodedata.name(c).split()[-1].title()}" for c in "ΓΔΘΞΠΣΥΦΨΩ"}
    | {"ο": "o", "Λ": r"\Lambda", "µ": r"\mu", "ϵ": r"\epsilon", "ϕ": r"\phi", "−": "-"}
    | {"≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "∞": r"\infty", "±": r"\pm"}
    | {"×": r"\times", "·": r"\cdot", "√": r"\surd", "→": r"\to", "∈": r"\in", "‖": r"\|"}
    | {"°": r"{}^\circ", "∇": r"\nabla", "∂": r"\partial", "…": r"\ldots"}
)
#: The accents, and the other letters, of LaTeX's default font.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_LETTERS = "ßæÆøØœŒłŁ£§‘’“”"


def printable(text: str, keep: str = "") -> str:
    """With control characters spelt out, so that they steer no terminal and break no line."""
    return "".join(
        repr(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs") and c not in keep else c
        for c in text
    )


def for_latex(text: str) -> str:
    """As pdflatex compiles it with no package. A character that it lacks is shown by its number."""
    return "".join(map(_for_latex, unicodedata.normalize("NFC", printable(text))))


def _for_latex(character: str) -> str:
    if character in _LATEX or character.isascii() or character in _LETTERS:
        return _LATEX.get(character, character)
    if character in _MATH:
        return f"${_MATH[character]}$"
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    if (plain := unicodedata.normalize("NFKC", character)) != character:  # ², ₜ, a wide space
        kind = unicodedata.decomposition(character).split()[0]
        command = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(kind, "")
        return f"{command}{{{for_latex(plain)}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"


def for_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", printable(text))


def for_markdown_line(text: str) -> str:
    """At the start of a line, where more is markup: a heading, a list, a rule or indented code."""
    return re.sub(r"^(\d+(?=[.)](?: |$))|(?=[#+=-]))", r"\1\\", for_markdown(text).lstrip())


def for_spreadsheet(text: str) -> str:
    """With a leading apostrophe where a spreadsheet would run it as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
