"""The worked examples, on problems with published optima."""

import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

from examples.quadratic_program import quadratic_program
from examples.semidefinite_program import semidefinite_program
from splitting import SGSIPADMM, solve
from tests import data
from tests.helpers import minimum

QPS = "HS21 HS35 HS76 HS118 GENHS28 LOTSCHD QAFIRO QPCBLEND QSC205"
QPS += " QSCSD1 DUAL1 PRIMAL1 CVXQP1_S MOSARQP2 AUG3DCQP QE226 QSCRS8 DUALC1 DUALC8 PRIMALC2"
QPS += " PRIMALC5 QSCTAP1 QBANDM QSHIP04S QPCBOEI1 CONT-050 QSCAGR25 QSTANDAT QSCSD6"


@pytest.mark.parametrize(
    ("name", "printed"),
    [("quadratic_program", "[0.25 0.75"), ("semidefinite_program", "objective 2.23606")],
)
def test_the_examples_run(name, printed, capsys):
    runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"), run_name="__main__")
    assert printed in capsys.readouterr().out


@pytest.mark.parametrize("name", QPS.split())
def test_maros_meszaros(name):
    arguments, constant, optimum = data.qp(name)
    result = solve(quadratic_program(*arguments))
    assert abs(result.objective + constant - optimum) <= 1e-5 * (1 + abs(optimum))


@pytest.mark.parametrize("name", ["theta1", "theta2", "mcp100"])
def test_sdplib(name):
    arguments, optimum = data.sdp(name)
    result = SGSIPADMM(semidefinite_program(*arguments)).solve(tol=1e-7)
    assert abs(result.objective - optimum) <= 1e-5 * (1 + abs(optimum))


def test_the_doubly_nonnegative_variant(rng):
    C, Y = (C := rng.normal(size=(6, 6))) + C.T, cp.Variable((6, 6), PSD=True)
    F = np.array([np.diag(unit).ravel() for unit in np.eye(6)])
    plain, nonnegative = (
        SGSIPADMM(semidefinite_program(C, F, np.ones(6), flag)).solve(1e-8)
        for flag in (False, True)
    )
    assert nonnegative.objective == pytest.approx(
        -minimum(-cp.trace(C @ Y), [cp.diag(Y) == 1, Y >= 0])
    )
    assert nonnegative.objective < plain.objective - 0.1
