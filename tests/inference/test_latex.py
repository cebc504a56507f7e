"""LaTeX output is ASCII that needs no package."""

import pandas as pd
import pytest

from aftsem.reporting.latex import as_latex_text
from aftsem.reporting.summary import Summary


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("α ≥ 2", r"\ensuremath{\alpha} \ensuremath{\geq} 2"),
        ("ω", r"\ensuremath{\omega}"),
        ("é e\u0301 č ß", r"\'{e} \'{e} \v{c} \ss{}"),
        ("m²", r"m\textsuperscript{2}"),
        ("中\x00", "{[}U+4E2D{]}{[}U+0000{]}"),
        ("a--b\\", r"a-{}-b\textbackslash{}"),
    ],
)
def test_characters(text, expected):
    assert as_latex_text(text) == expected


def test_every_part_of_a_summary_is_escaped():
    text = "".join(map(chr, range(0x2400)))
    table = pd.DataFrame({text: [text]}, index=[text])
    assert Summary(text, {text: text}, [table], [text]).as_latex().isascii()
