"""Users' names as LaTeX that pdflatex compiles without any package."""

import re
import unicodedata

_ASCII = {
    **{c: "\\" + c for c in "#%&_"},
    **{c: f"{{{c}}}" for c in "[]*-"},  # after \\ they would be its arguments, and two hyphens would be a dash
    **{c: f"${c}$" for c in "<>|"},
    **{c: f"$\\{c}$" for c in "{}$"},
    **{c: f"\\texttt{{\\char{ord(c)}}}" for c in '"`'},
    "\\": r"$\backslash$",
    "^": r"\^{}",
    "~": r"\~{}",
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_LETTERS = {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L"}
_SYMBOLS = {
    "±": r"\pm",
    "∓": r"\mp",
    "×": r"\times",
    "·": r"\cdot",
    "→": r"\to",
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "√": r"\surd",
    "∞": r"\infty",
    "°": r"{}^\circ",
    "−": "-",
    "\N{SCRIPT SMALL L}": r"\ell",
    "\N{MICRO SIGN}": r"\mu",
    "\N{GREEK SMALL LETTER FINAL SIGMA}": r"\varsigma",
}
_DASHES = {"–": r"\mbox{--}", "—": r"\mbox{---}"}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)")
_BREAKS_A_ROW = re.compile(r"\\[ -~]|[%&#]|[^ -~]")


def plain(text: str) -> str:
    """Text that is to be shown as it is."""
    return "".join(_ASCII.get(c) or _character(c) for c in unicodedata.normalize("NFC", text))


def declared(latex: str) -> str:
    """Text that is LaTeX already. Only a bare %, & or #, and characters beyond ASCII, are changed."""
    fixed = _BREAKS_A_ROW.sub(lambda m: m[0] if len(m[0]) > 1 else plain(m[0]), unicodedata.normalize("NFC", latex))
    return f"{{{fixed}}}"


def _character(c: str) -> str:
    if c.isspace():
        return " "
    if " " <= c <= "~":
        return c
    if c in _LETTERS:
        return f"\\mbox{{\\{_LETTERS[c]}}}"
    if math := _SYMBOLS.get(c) or _greek(c) or _script(c):
        return f"\\ensuremath{{{math}}}"
    base, *marks = list(unicodedata.normalize("NFD", c))
    if len(marks) == 1 and marks[0] in _ACCENTS and base.isascii() and base.isalpha():
        letter = "\\i" if base == "i" else base
        return f"\\mbox{{\\{_ACCENTS[marks[0]]}{{{letter}}}}}"
    return _DASHES.get(c) or f"\\mbox{{[U+{ord(c):04X}]}}"


def _greek(c: str) -> str | None:
    if not ("\u0391" <= c <= "\u03c9" and (found := _GREEK.fullmatch(unicodedata.name(c, "")))):
        return None
    name = found[2].lower().replace("lamda", "lambda")
    if found[1] == "SMALL":
        return "o" if name == "omicron" else f"\\{name}"
    if c in "ΓΔΘΛΞΠΣΥΦΨΩ":
        return f"\\{name.title()}"
    return f"\\mathrm{{{ {'eta': 'H', 'rho': 'P', 'chi': 'X'}.get(name, name[0].upper()) }}}"


def _script(c: str) -> str | None:
    """A raised or lowered digit, letter or sign."""
    mark = {"<super>": "^", "<sub>": "_"}.get(unicodedata.decomposition(c).partition(" ")[0])
    base = unicodedata.normalize("NFKD", c).replace("−", "-")
    return f"{{}}{mark}{{{base}}}" if mark and base.isascii() else None
