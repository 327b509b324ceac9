"""Proofs by machine, in the manner of performance estimation, from the user's own step.

The work goes in this order:

1. `trace` runs the step and the claim on formal vectors, and records each prox and gradient.
2. `naming` turns the trace into a `Statement`: an inequality, with the points of each function.
3. `certificate` poses a semidefinite program in the weights of the interpolation inequalities,
   and `sdp` solves it exactly. If there is no solution, `refuting` looks for a counterexample.
4. `guards` compares the trace with real runs, and holds the user's code to a rule on memory.
5. `document` words the theorem, and `checker` verifies it on its own. For a built-in method,
   `retrace` then traces it again from those words, which `reading` parses.
6. `printing` shows the proof.

`prove` does this for a given claim, and `discover` for a Lyapunov function with unknown weights,
which must meet the inequalities in `conditions`.
"""
