"""Every call, argument or term that a diagnostic proposes can be run as it is written."""

import re

import advice_data
import matplotlib.pyplot as plt
import pytest
from advice_cases import CASES
from proposals import codes_with_proposals

import aftsem
from aftsem.diagnostics import Diagnostic

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::aftsem.AftsemWarning")]
PROPOSED_NAMES = re.compile(r"\w+[(=]")


@pytest.fixture
def records(monkeypatch):
    """Every diagnostic that is made, whether it is shown as a warning, a note or a finding."""
    made, initialise = [], Diagnostic.__init__

    def remember(self, *args, **kwargs):
        initialise(self, *args, **kwargs)
        made.append(self)

    monkeypatch.setattr(Diagnostic, "__init__", remember)
    yield made
    plt.close("all")


def filled_in(call, advice):
    def quoted(placeholder):
        match = re.search(placeholder[1], advice)
        assert match, f"{placeholder[1]} is not in: {advice}"
        return match[match.lastindex or 0]

    return re.sub("<<(.*?)>>", quoted, call)


@pytest.mark.parametrize("case", CASES, ids=[case[0] for case in CASES])
def test_the_advice_runs(case, records, tmp_path):
    code, provocation, *remedies = case
    names = {name: getattr(aftsem, name) for name in aftsem.__all__}
    names |= vars(advice_data) | {"folder": tmp_path}
    names["result"] = eval(provocation, names)
    if record := getattr(names["result"], "_record", None):  # some are made on import
        records += record.diagnostics + record.remarks()
    given = [record.advice for record in records if record.code == code and record.advice]
    assert given, f"Only these were provoked: {sorted({record.code for record in records})}"

    calls = [filled_in(remedy, given[0]) for remedy in remedies]
    records.clear()
    for call in calls:
        eval(call, names)
    assert not [record for record in records if record.severity == "failure"]
    tried = PROPOSED_NAMES.findall(" ".join([provocation, *calls]))
    assert set(PROPOSED_NAMES.findall(given[0])) <= set(tried), given[0]
    assert "poly(" not in given[0]


def test_every_code_with_a_proposal_has_a_case():
    assert codes_with_proposals() == {case[0] for case in CASES}
