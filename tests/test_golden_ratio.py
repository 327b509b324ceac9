import json
import re
import shutil
from fractions import Fraction

import pytest

from papers.past_the_golden_ratio import __main__ as script
from papers.past_the_golden_ratio import thresholds
from splitting import verify
from splitting.verify.proof.result import Proof

PAGE = (script.HERE / "README.md").read_text(encoding="utf-8")
LINK = r"\[([\d.]+)\]\((certificates/\S+\.json)\)"


def listed(page):
    """(method, memory, τ, file) of each cell in the table of thresholds."""
    header, _, *rows = re.search(r"<!-- thresholds -->\n\n((\|.*\n)+)", page)[1].splitlines()
    for row in rows:
        cells = zip(re.findall(r"`(\w+)`", header), re.findall(LINK, row), strict=True)
        yield from ((method, int(row.split("|")[1]), *cell) for method, cell in cells)


ROUND = "MajorizedIPADMM", 3, "1.800", "certificates/MajorizedIPADMM_memory3_tau1.8.json"
CERTIFICATES = [*listed(PAGE), ROUND]


@pytest.mark.parametrize(("method", "memory", "tau", "file"), CERTIFICATES)
def test_a_certificate_passes_and_is_about_what_the_page_says(method, memory, tau, file):
    assert "The statement was traced again" in str(verify.load_proof(script.HERE / file))
    document = json.loads((script.HERE / file).read_text(encoding="utf-8"))
    assert re.findall(r"\w*ADMM|\d[\d.]*", document["method"]) == [method, f"{float(tau):g}"]
    assert "converge to a KKT point" in document["conclusion"]
    assert len(document["parts"]) == 4
    # The words could be wrong. In the arithmetic, x gains τ(A*y + B*z) at each of memory + 1 steps.
    x = document["parts"][0]["iterates"]["x[k+1]"]
    gains = [Fraction(c) for atom, c in x.items() if atom.startswith(("A* ", "B* "))]
    assert gains == [Fraction(tau)] * 2 * (memory + 1)


def test_the_page_links_every_certificate_and_no_other():
    files = {f"certificates/{path.name}" for path in (script.HERE / "certificates").iterdir()}
    assert files == {file for *_, file in CERTIFICATES}
    assert files == {file for _, file in re.findall(LINK, PAGE)}


@pytest.mark.parametrize("method", thresholds.METHODS)
def test_the_thresholds_match_those_of_a_separate_model_in_floating_point(method):
    taus = {memory: float(tau) for name, memory, tau, _ in listed(PAGE) if name == method}
    assert [taus[k] for k in (1, 2, 3, 4)] == pytest.approx([1.618, 1.755, 1.811, 1.862], abs=0.01)


def test_the_search_steps_over_a_failure_below_the_threshold():
    tried = []

    def prove(tau):
        tried.append(tau)
        return Proof("proved" if tau <= 1.803 and tau != 1.799 else "unknown")

    assert thresholds.largest(prove, 1.6)[0] == 1.803
    assert tried[0] == 1.799 and tried[-1] == 1.808
    with pytest.raises(RuntimeError, match="was certified: the cause"):
        thresholds.largest(lambda tau: Proof("unknown", "the cause"), 1.6)


def test_quick_mode_writes_proofs_and_tables_that_can_replace_the_pages(tmp_path):
    out, copy = tmp_path / "out", shutil.copytree(script.HERE, tmp_path / "page")
    script.main(["--quick", "--out", str(out)])
    tables = sorted(out.glob("*.md"))
    assert len(tables) == 3
    found = [*listed("<!-- thresholds -->\n\n" + tables[-1].read_text(encoding="utf-8"))]
    assert [float(tau) for _, _, tau, _ in found] == pytest.approx(
        [1.618, 1.618, 1.755, 1.755], abs=0.01
    )
    proofs = {(m, k, float(tau)): verify.load_proof(out / file) for m, k, tau, file in found}
    script.update(copy, proofs, tables)
    page = (copy / "README.md").read_text(encoding="utf-8")
    assert [*listed(page)] == found
    assert page.count("| breast cancer |") == 4 and "| a9a |" not in page
    assert len([*(copy / "certificates").iterdir()]) == 4
