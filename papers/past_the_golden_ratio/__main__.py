"""Certify ADMM past the golden ratio, and count iterations at the certified steps."""

import argparse
import os
import re
import warnings
from pathlib import Path

from papers.past_the_golden_ratio import iterations, thresholds
from papers.zhang_wu_zhang_2018.common import Settings
from splitting import ConvergenceWarning

HERE = Path(__file__).parent
MEMORIES = range(1, 7)
PAPERS_TAU = 1.618
ROUND_CASE = "MajorizedIPADMM", 3, 1.8  # a certificate at a τ that is easy to quote


def file_name(method, memory, tau):
    return f"{method}_memory{memory}_tau{tau:g}.json"


def link(method, memory, tau):
    return f"[{tau:.3f}](certificates/{file_name(method, memory, tau)})"


def save(proofs, folder):
    """The proofs replace an earlier run's, whose τ may differ."""
    folder.mkdir(exist_ok=True)
    written = {folder / file_name(*case): proof for case, proof in proofs.items()}
    for path, proof in written.items():
        proof.save(path)
    for method in thresholds.METHODS:
        for path in set(folder.glob(f"{method}_memory*_tau*.json")) - set(written):
            path.unlink()


def with_table(page, name, table):
    """The page, with `table` in place of the one under the comment that holds `name`."""
    page, count = re.subn(rf"(<!-- {name} -->\n\n)(\|.*\n)*", lambda m: m[1] + table, page)
    if count != 1:
        raise ValueError(f"the page needs one <!-- {name} --> above that table")
    return page


def certify(memories):
    """{(method, memory, τ): proof} at each threshold, and the rows of their table."""
    found = {method: thresholds.search(method, memories) for method in thresholds.METHODS}
    proofs = {(m, k, tau): proof for m in found for k, (tau, proof) in found[m].items()}
    return proofs, [[k, *(link(m, k, found[m][k][0]) for m in found)] for k in memories]


def run(settings):
    """Write the certificates and the tables. Return the proofs, and the names of the tables."""
    proofs, rows = certify(MEMORIES[:2] if settings.quick else MEMORIES)
    if not settings.quick:
        proofs[ROUND_CASE] = thresholds.attempt(*ROUND_CASE)
    save(proofs, settings.out / "certificates")
    tables = {"thresholds": (["Memory", *(f"`{m}`" for m in thresholds.METHODS)], rows)}
    if sets := settings.sets(iterations.SETS):
        for method in thresholds.METHODS:
            taus = sorted({PAPERS_TAU} | {tau for name, _, tau in proofs if name == method})
            header = ["Data", "γ", *(f"τ = {tau:g}" for tau in taus)]
            tables[f"iterations_{method}"] = header, [*iterations.rows(method, sets, taus)]
    for name, table in tables.items():
        settings.table(name, *table)
    return proofs, [*tables]


def update(folder, proofs, tables):
    """Put a run's proofs, and the tables in these files, into the page's own folder."""
    page = (folder / "README.md").read_text(encoding="utf-8")
    for path in tables:
        page = with_table(page, path.stem, path.read_text(encoding="utf-8"))
    save(proofs, folder / "certificates")
    (folder / "README.md").write_text(page, encoding="utf-8")


def main(argv=None):
    parser = argparse.ArgumentParser(
        prog="python -m papers.past_the_golden_ratio", description=__doc__
    )
    data = os.environ.get("SPLITTING_DATA") or None
    parser.add_argument("--data", type=Path, default=data, help="default: SPLITTING_DATA")
    parser.add_argument("--out", type=Path, default=Path("results"), help="default: results")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="memory 1 and 2, and one small set")
    mode.add_argument("--update", action="store_true", help="also rewrite the page and its proofs")
    options = parser.parse_args(argv)
    if options.data is not None and not options.data.is_dir():
        parser.error(f"--data is not a folder: {options.data}")
    options.out.mkdir(parents=True, exist_ok=True)
    # The tables mark unfinished runs themselves.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        proofs, tables = run(Settings(options.data, options.out, options.quick))
    if options.update:
        update(HERE, proofs, [options.out / f"{name}.md" for name in tables])


if __name__ == "__main__":
    main()
