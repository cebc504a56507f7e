"""The rejection rate of a simulation study."""

import numpy as np
from numpy.testing import assert_allclose

from aftsem import aftsem, simulate
from aftsem.inference.parallel import spawn_seeds


def test_the_rejection_rate_is_the_share_of_small_p_values():
    scenario = {"n": 60, "beta": [0.4, 0, -0.2]}
    table = simulate.study([scenario], ["gehan"], replications=12, alpha=0.2, seed=3)
    samples = [
        simulate.aft_data(**scenario, seed=np.random.default_rng(seed))
        for seed in spawn_seeds(3, 1)[0].spawn(12)
    ]
    fits = [aftsem("Surv(log(time), status) ~ .", data, method="gehan") for data in samples]
    rate = np.mean([fit.pvalues < 0.2 for fit in fits], axis=0)
    assert np.all((rate > 0) & (rate < 1))
    assert_allclose(table["rejection"], rate)
    assert_allclose(table["rejection_mcse"], np.sqrt(rate * (1 - rate) / 11))
