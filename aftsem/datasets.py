"""Public survival data sets that ship with the package."""

from __future__ import annotations

import re
from pathlib import Path

import pandas as pd

from .errors import check_choice

__all__ = ["NAMES", "describe", "load"]

NAMES = (
    "stanford",
    "stanford2",
    "lung",
    "veteran",
    "nwtco",
    "heart",
    "diabetic",
    "pbc",
    "channing",
    "mgus2",
)

# A wheel carries the checkout's data/ inside the package.
_INSTALLED = Path(__file__).parent / "_data"
_FOLDER = _INSTALLED if _INSTALLED.is_dir() else Path(__file__).parent.parent / "data"


def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        One of ``stanford``, ``stanford2``, ``lung``, ``veteran``, ``nwtco``, ``heart``,
        ``diabetic``, ``pbc``, ``channing`` and ``mgus2``. `describe` gives each one's source and
        columns.

    Returns
    -------
    DataFrame
        A fresh copy.

    Examples
    --------
    >>> from aftsem import datasets
    >>> datasets.load("stanford").shape
    (157, 5)
    """
    check_choice("data set", name, NAMES)
    if name != "stanford":
        return pd.read_csv(_FOLDER / f"{name}.csv")
    data = load("stanford2").dropna().reset_index(drop=True)
    data["time"] = data["id"].map({17: 838, 21: 1}).fillna(data["time"]).astype("int64")
    return data


def describe(name: str) -> str:
    """Give the source and the columns of a bundled data set.

    Parameters
    ----------
    name : str
        As in `load`.

    Returns
    -------
    str
    """
    check_choice("data set", name, NAMES)
    sections = re.split(r"^## ", (_FOLDER / "README.md").read_text("utf-8"), flags=re.M)
    return next(text for text in sections if text.startswith(name + "\n")).strip()
