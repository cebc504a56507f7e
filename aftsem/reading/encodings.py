"""Text in an encoding that its file does not name."""

from __future__ import annotations

import re

from ..errors import listing, warn

USUAL_ENCODING = "cp1252"


def warn_of_guessed_encoding(name: str, text: str) -> None:
    doubtful = re.findall(r"\w*(?:[^\x00-\x7f]|\\x)\w*", text[:1_000_000])
    warn(
        f"{name} is not Unicode, and was read as {USUAL_ENCODING} (Western European). If "
        f"{listing(dict.fromkeys(doubtful), 3) or 'any text'} looks "
        "wrong, set encoding= (--encoding), for example to cp1250."
    )
