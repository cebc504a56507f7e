"""The slow, obvious version of each formula, and what else the tests share."""

import json
from pathlib import Path

import numpy as np
from scipy.optimize import linprog
from scipy.stats import norm

from aftsem.aft.methods import METHODS as TABLE

CLASSIC_METHODS = ["buckley", "jin", "gehan", "gehan-poly", "gehan-heller", "logrank", "prentice"]
METHODS = [*CLASSIC_METHODS, "gehan-induced", "huber", "kernel"]
STANFORD = "Surv(log(time), status) ~ age + t5"
QUADRATIC = "Surv(log(time), status) ~ age + I(age^2)"
ALL_COLUMNS = "Surv(log(time), status) ~ ."
NO_ERRORS = {"variance_estimation": False}


def fixed_bandwidth(method):
    return {"kernel": {"bandwidth": (0.9, 0.5)}, "gehan-heller": {"bandwidth": 0.5}}.get(method, {})


def taken(method, **control):
    """Those of these control options that the method uses."""
    return {name: value for name, value in control.items() if name in TABLE[method].options}


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text("utf-8"))


def pairs(e, event, w):
    """e_j - e_i and the weight of the pair, with i down the rows."""
    return e[None, :] - e[:, None], np.outer(w * event, w)


def gehan_loss(beta, y, event, x, w):
    u, weight = pairs(y - x @ beta, event, w)
    return np.sum(weight * np.maximum(u, 0)) / len(y)


def gehan_minimum(y, event, x, w):
    """The least loss, as the value of the dual linear programme on all pairs."""
    u, weight = pairs(y, event, w)
    used = weight > 0
    differences = (x[None, :] - x[:, None])[used]
    bounds = np.column_stack([np.zeros(used.sum()), weight[used]])
    dual = linprog(-u[used], A_eq=differences.T, b_eq=np.zeros(x.shape[1]), bounds=bounds)
    assert dual.success
    return -dual.fun / len(y)


def quartic_loss(beta, y, event, x, w, eps):
    u, weight = pairs(y - x @ beta, event, w)
    np.fill_diagonal(weight, 0)  # a row paired with itself adds a constant
    rounded = -((eps + u) ** 4) / (16 * eps**3) + (eps + u) ** 3 / (4 * eps**2)
    return np.sum(weight * np.where(np.abs(u) < eps, rounded, np.maximum(u, 0)))


def heller_loss(beta, y, event, x, w, a, as_in_r=False):
    u, weight = pairs(y - x @ beta, event, w)
    second = np.outer(w, w) if as_in_r else weight
    return np.sum(weight * u * norm.cdf(u / a) + second * a * norm.pdf(u / a))


def heller_covariance(beta, y, event, x, w, a):
    u, weight = pairs(y - x @ beta, event, w)
    d = x[:, None] - x[None, :]
    slope = np.einsum("ij,ijk,ijl->kl", weight * norm.pdf(u / a) / a, d, d)
    smooth = weight * norm.cdf(u / a)
    m = d * (smooth - smooth.T)[:, :, None]
    meat = m.sum(axis=1).T @ m.sum(axis=1) - np.einsum("ijk,ijl->kl", m, m)
    return np.linalg.solve(slope, np.linalg.solve(slope, meat).T)


def kernel_likelihood(beta, y, event, x, w, bandwidths):
    u, _ = pairs(y - x @ beta, event, w)
    density = norm.pdf(u[event] / bandwidths[0]) @ (w * event)
    return w[event] @ np.log(density / (norm.cdf(u[event] / bandwidths[1]) @ w))


def kaplan_meier(e, event, w, at):
    survival = 1.0
    for t in np.unique(e[event & (e <= at)]):
        survival *= 1 - w[event & (e == t)].sum() / w[e >= t].sum()
    return survival


def imputation_matrix(e, event, w):
    """Q, for residuals without ties."""
    mass = np.array([kaplan_meier(e, event, w, t - 1e-9) - kaplan_meier(e, event, w, t) for t in e])
    mass[e.argmax()] += 1 - mass.sum()
    q = np.eye(len(e))
    for i in np.flatnonzero(~event & (e < e.max())):
        q[i] = mass * (e > e[i]) / mass[e > e[i]].sum()
    return q


def harrell(prognostic_score, time, event, w):
    outlived = (time[None, :] > time[:, None]) | ((time[None, :] == time[:, None]) & ~event)
    u, weight = pairs(prognostic_score, event, w)
    return np.sum(weight * outlived * (np.sign(u.round(10)) + 1) / 2) / np.sum(weight * outlived)


def arrays(data, columns):
    return (
        np.log(data["time"].to_numpy()),
        data["status"].to_numpy() == 1,
        data[columns].to_numpy(float),
    )
