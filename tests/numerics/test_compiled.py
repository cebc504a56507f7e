"""The compiled loops' surroundings: their cache, and their sort."""

import subprocess
import sys

import numpy as np
import pytest
from numba.core.caching import CacheImpl
from numpy.testing import assert_allclose

from aftsem.numerics.compiled import compiled
from aftsem.numerics.gehan.loss import GehanLoss


def doubled(value):
    return 2 * value


def hits():
    function = compiled(doubled)
    assert function(2.5) == 5
    return function.stats.cache_hits.total()


def test_code_is_compiled_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    function = compiled(doubled)
    assert function(2.5) == 5
    assert function.stats.cache_path is None


@pytest.mark.parametrize("step", [0, 1e-3, 0.03, 10])
def test_the_loss_is_the_same_from_a_near_or_a_far_order(step):
    rng = np.random.default_rng(1)
    y, z, w = rng.normal(size=300).round(1), rng.normal(size=(300, 2)), rng.random(300)
    loss, beta = GehanLoss(y, z, w * (rng.random(300) < 0.7), w), np.full(2, step)
    point, residuals = loss.at(beta, loss.at(np.zeros(2))), y - z @ beta
    assert_allclose(point.residuals, np.sort(residuals))
    assert_allclose(point.loss, loss.a @ np.maximum(residuals - residuals[:, None], 0) @ w)


def test_no_fault_of_the_cache_stops_a_fit(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path))
    assert [hits(), hits()] == [0, 1]
    for pattern in ("*.nbi", "*.nbc"):
        for path in tmp_path.rglob(pattern):
            path.write_bytes(path.read_bytes()[:20])
        assert [hits(), hits()] == [0, 1]
    monkeypatch.setattr("aftsem.numerics.compiled._source_digest", lambda: "a callee changed")
    monkeypatch.setattr("os.replace", lambda *paths: open(tmp_path / "full" / "disk"))  # noqa: SIM115
    assert [hits(), hits()] == [0, 0]


@pytest.mark.parametrize("renamed", [False, True])
def test_code_is_stored_until_any_source_changes(tmp_path, monkeypatch, renamed):
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path))
    if renamed:
        monkeypatch.setattr(
            "aftsem.numerics.compiled.MachineCodeCache", lambda cache: cache.renamed_attribute
        )
    assert [hits(), hits()] == [0, 1]
    monkeypatch.setattr("aftsem.numerics.compiled._source_digest", lambda: "changed")
    assert [hits(), hits()] == [0, 1]


def test_the_import_needs_none_of_numbas_private_classes():
    code = "import numba.core.caching as caching; del caching.FunctionCache; import aftsem"
    subprocess.run([sys.executable, "-c", code], check=True)
