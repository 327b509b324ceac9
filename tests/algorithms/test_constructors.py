"""However a method's constructor is written, it follows the estimate of a missing majorant."""

import inspect
from abc import ABCMeta
from dataclasses import InitVar, dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

from splitting import ADMM, Problem, composite, prox, smooth
from splitting.algorithms import Algorithm
from splitting.algorithms.core.arguments import constructor_call

QUARTIC = smooth.Function(lambda v: np.sum((v - 2) ** 4) / 4, lambda v: (v - 2) ** 3)
PROBLEM = composite(QUARTIC, prox.L1(), shape=2)


class Step(Algorithm):
    def step(self, u):
        block = self.problem.y
        return self.problem.complete(block.prox.prox(u.y - self.t * block.gradient(u.y), self.t))


class Plain(Step):
    def __init__(self, problem, length):
        self.t = length / problem.y.lipschitz
        super().__init__(problem)


class Setup:
    def __init__(self, problem, length):
        self.problem, self.t = problem, length / problem.y.lipschitz


class FromMixin(Setup, Step):
    pass


class Registry(ABCMeta):
    pass


class WithMetaclass(Plain, metaclass=Registry):
    pass


@dataclass
class Fields(Step):
    problem: Problem
    length: float

    @property
    def t(self):
        return self.length / self.problem.y.lipschitz


@dataclass
class MoreFields(Fields):
    label: str = ""


@dataclass
class PostInit(Step):
    problem: Problem
    length: InitVar[float]

    def __post_init__(self, length):
        self.t = length / self.problem.y.lipschitz
        super().__init__(self.problem)


@dataclass
class Settings:
    problem: Problem
    length: float

    def __post_init__(self):
        self.t = self.length / self.problem.y.lipschitz


@dataclass
class SettingsLast(Step, Settings):
    pass


@pytest.mark.parametrize(
    "method", [Plain, FromMixin, WithMetaclass, Fields, MoreFields, PostInit, SettingsLast]
)
def test_each_kind_of_constructor_gives_the_same_run(method):
    result = method(PROBLEM, 0.9).solve()
    assert_allclose(result.y, 1, atol=1e-4)
    assert result.iterations == Plain(PROBLEM, length=0.9).solve().iterations


def test_a_subclass_may_rebuild_itself():
    estimates = []

    class Explicit(Plain):
        def with_estimates(self, problem):
            estimates.append(problem.y.lipschitz)
            return Plain(problem, 0.9)

    assert Explicit(PROBLEM, 0.9).solve(start=np.full(2, 50.0)).status == "converged"
    assert len(set(estimates)) > 1


def test_the_outermost_call_is_remembered_and_keeps_its_signature():
    problem = composite(smooth.Quadratic(1.0), prox.L1(), shape=2)
    assert constructor_call(ADMM(problem, tau=1.0)) == ((problem,), {"tau": 1.0})
    assert list(inspect.signature(ADMM).parameters) == ["problem", "sigma", "tau", "check"]
