"""Any text or table as ASCII that LaTeX sets with no package."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Iterable

# In the order of Unicode.
_GREEK = """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi omicron pi
    rho varsigma sigma tau upsilon varphi chi psi omega"""
# Each entry is a character and then its command.
_SYMBOLS = """ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega ϵepsilon ϕphi
    ≤leq ≥geq ⩽leq ⩾geq ≦leq ≧geq ≠neq ≈approx ≡equiv ∼sim ≪ll ≫gg ±pm ∓mp ×times ÷div ·cdot ⋅cdot
    •bullet ∞infty √surd ∂partial ∆Delta ∑Sigma ∈in ∉notin ∩cap ∪cup ¬neg →rightarrow ←leftarrow
    ↔leftrightarrow ↑uparrow ↓downarrow ⇒Rightarrow †dagger ‡ddagger ℓell"""
_TEXT = r"""\textbackslash ~textasciitilde ^textasciicircum <textless >textgreater |textbar
    `textasciigrave ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi £pounds €texteuro §S ©copyright
    ®textregistered ‰textperthousand –textendash —textemdash ‘textquoteleft ’textquoteright
    “textquotedblleft ”textquotedblright ¡textexclamdown ¿textquestiondown"""
_MATHEMATICS = {
    **{chr(ord("α") + k): "\\" + name for k, name in enumerate(_GREEK.split())},
    **{entry[0]: "\\" + entry[1:] for entry in _SYMBOLS.split()},
    "\N{MINUS SIGN}": "-",
    "°": r"^\circ",
    "\N{PRIME}": "'",
}
_COMMANDS = {
    **{character: rf"\ensuremath{{{code}}}" for character, code in _MATHEMATICS.items()},
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # a row's \\ would take them
    **{entry[0]: f"\\{entry[1:]}{{}}" for entry in _TEXT.split()},
    # Greek letters that have the shape of Latin ones have no command.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    '"': r"\texttt{\char34}",
    "\N{FRACTION SLASH}": "/",
    "\N{HYPHEN}": "-",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327",
        "`'^~=u.\"rHvdcc",
        strict=True,
    )
)
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


def latex_row(cells: Iterable[str]) -> str:
    return " & ".join(map(as_latex_text, cells)) + r" \\"


def tabular(header: list[str], rows: Iterable[str]) -> list[str]:
    """The lines of a ruled table, around `rows` from `latex_row`."""
    begin = rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}"
    return [begin, r"\hline", latex_row(header), r"\hline", *rows, r"\hline", r"\end{tabular}"]


def narrow_tabular(header: list[str], rows: Iterable[str]) -> list[str]:
    """As `tabular`, in small type and with long headings on several lines."""
    begin, rule, _, *rest = tabular(header, rows)
    stacks = (r"\\{}".join(map(as_latex_text, textwrap.wrap(cell, 18))) for cell in header)
    headings = " & ".join(rf"\shortstack[r]{{\strut {stack}}}" for stack in stacks) + r" \\"
    return [
        r"{\footnotesize\setlength{\tabcolsep}{2pt}\noindent",
        begin,
        rule,
        headings,
        *rest,
        "}",
    ]


def as_latex_text(text: str) -> str:
    """A character with no command shows as its code point, so that names stay distinct."""
    escaped = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return re.sub(r"-(?=-)", "-{}", escaped)  # two hyphens would become a dash


def _character(character: str) -> str:
    if character in _COMMANDS:
        return _COMMANDS[character]
    if character.isspace():
        return " "
    if character.isascii() and character.isprintable():
        return character
    base, *marks = list(unicodedata.normalize("NFD", character))
    if marks and base.isascii() and all(mark in _ACCENTS for mark in marks):
        for mark in marks:
            base = f"\\{_ACCENTS[mark]}{{{base}}}"
        return base
    simpler = unicodedata.normalize("NFKC", character)
    if simpler != character:
        script = _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0], "")
        return f"{script}{{{as_latex_text(simpler)}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"
