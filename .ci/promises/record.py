"""Under a release, which lies in the folder given: save its fits, its answers and its names."""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import program

PLAIN_DATA = (bool, int, float, np.number, pd.Series, pd.DataFrame)
PLOTTED = ("gehan", "coxph", "coxph_sgd", "coxph_additive", "aareg", "addhaz", "survfit", "paths")

folder = Path(sys.argv[1])
assert Path(program.package.__file__).is_relative_to(folder)
warnings.simplefilter("ignore")

saved, answers = {}, {}
for label, result in program.results().items():
    for name in program.public(result):
        try:
            answer = program.ask(result, name, label in PLOTTED)
        except (program.package.AftsemError, TypeError):  # the release did not offer this call
            continue
        answers[label, name, label in PLOTTED] = answer if isinstance(answer, PLAIN_DATA) else None
    saved[label] = pickle.dumps(result)  # with whatever those calls have cached in it

record = {"saved": saved, "answers": answers}
record |= {"signatures": program.signatures(), "flags": program.flags()}
(folder / "record.pickle").write_bytes(pickle.dumps(record))
