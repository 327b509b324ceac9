"""How Table 1's iteration counts, and the gain from the indefinite term, depend on σ."""

from tqdm import tqdm

from papers.zhang_wu_zhang_2018.common import SMALL_SETS, TERMS, count, penalty
from splitting import MajorizedIPADMM, models

RATIOS = [0.2, 0.5, 1, 2, 5, 10, 20, 50, None]


def run(settings):
    ratios, gammas = ([2, None], [1e-2]) if settings.quick else (RATIOS, [1e-2, 1e-3])
    rows = []
    for name, X, b, gamma in tqdm(
        [(*s, gamma) for s in settings.sets(SMALL_SETS) for gamma in gammas], "σ sweep"
    ):
        lam = penalty(X, b, gamma)
        problem = models.fused_logistic(X, b, lam, lam).problem
        cells = (
            " / ".join(
                count(MajorizedIPADMM(problem, ratio and ratio * lam, S=S).solve(max_iter=20_000))
                for S in TERMS.values()
            )
            for ratio in ratios
        )
        rows.append([name, gamma, *cells])
    settings.table(
        "sigma_sweep", ["data", "γ", *(f"σ = {r}λ" if r else "automatic" for r in ratios)], rows
    )
