"""Table 1: the fused Lasso logistic model on LIBSVM data."""

import itertools

import numpy as np
from tqdm import tqdm

from papers.zhang_wu_zhang_2018.apg import AcceleratedProximalGradient
from papers.zhang_wu_zhang_2018.common import SMALL_SETS, TERMS, count, fixed_sigma, penalty, timed
from splitting import MajorizedIPADMM, models


def steps_to_objective(problem, target):
    """The paper's rule for EFLA: within 10ε of majorized iPADMM's objective."""
    iterates = itertools.islice(AcceleratedProximalGradient(problem).iterate(), 50_000)
    return next(
        (k for k, u in enumerate(iterates, 1) if problem.objective(u) <= target * (1 + 1e-5)),
        "50000*",
    )


def row(name, X, b, gamma):
    lam = penalty(X, b, gamma)
    model, sigma = models.fused_logistic(X, b, lam, lam), fixed_sigma(X, gamma, lam)
    MajorizedIPADMM(model.problem, sigma).solve(max_iter=2)  # loads the kernels and forms Σ̂
    runs = [
        timed(lambda S=S: MajorizedIPADMM(model.problem, sigma, S=S).solve())
        for S in TERMS.values()
    ]
    fit = model.fit_from(runs[0][0])
    steps, seconds = timed(lambda: steps_to_objective(model.problem, fit.objective))
    label = "news20 (standing in for the binary sets)" if name == "news20" else name
    counts = [count(result) for result, _ in runs]
    times = [f"{t:.2f}" for t in (*(t for _, t in runs), seconds)]
    return [label, gamma, f"{sigma / lam:g}", np.count_nonzero(fit.coef), *counts, steps, *times]


def run(settings):
    sets = settings.sets([*SMALL_SETS, "rcv1.binary", "news20.binary"])
    if not settings.quick and len([name for name, *_ in sets if name.endswith(".binary")]) < 2:
        sets += settings.sets(["news20"])
    cases = [
        (*found, gamma) for found in sets for gamma in (1e-2, 1e-3)[: 1 if settings.quick else 2]
    ]
    header = ["data", "γ", "σ/λ", "nnz", "MiPA", "MsPA", "APG", "MiPA (s)", "MsPA (s)", "APG (s)"]
    settings.table("table1", header, [row(*case) for case in tqdm(cases, "Table 1")])
