"""Figure 1: ‖uᵏ − ū‖_M for the Lasso logistic model, at γ = 0.01."""

from tqdm import tqdm

from papers.zhang_wu_zhang_2018.common import SMALL_SETS, TERMS, fixed_sigma, penalty
from splitting import MajorizedIPADMM, models, verify


def errors(solver, solution):
    run, values = verify.Run(solver, solution, steps=2), []
    for u in solver.iterate():
        values.append(run.squared(u - solution, run.M) ** 0.5)
        if values[-1] <= 1e-6 or len(values) == 20_000:
            return values
    return values


def run(settings):
    sets = settings.sets(SMALL_SETS)
    for ax, (name, X, b) in zip(
        settings.figure("figure1", len(sets)), tqdm(sets, "Figure 1"), strict=True
    ):
        model = models.fused_logistic(X, b, lam := penalty(X, b, 1e-2))
        sigma = fixed_sigma(X, 1e-2, lam)
        for label, S in TERMS.items():
            solver = MajorizedIPADMM(model.problem, sigma, S=S)
            # Solutions need not be unique, so ū is this run's own limit.
            values = errors(solver, model.problem.point(solver.solve(tol=1e-13)))
            ax.semilogy(values, label=f"{label}: {len(values)} iterations")
        ax.set(
            title=f"{name}, σ = {sigma / lam:g}λ",
            xlabel="iteration",
            ylabel=r"$\|u^k - \bar u\|_M$",
        )
        ax.legend()
