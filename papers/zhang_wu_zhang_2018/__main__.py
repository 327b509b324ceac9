"""Reproduce Zhang, Wu and Zhang: python -m papers.zhang_wu_zhang_2018 [NAME ...] [--data FOLDER]"""

import argparse
import os
import warnings
from pathlib import Path

from papers.zhang_wu_zhang_2018 import figure1, figure2, sigma_sweep, sparse_group, table1, table2
from papers.zhang_wu_zhang_2018.common import Settings
from splitting import ConvergenceWarning

SCRIPTS = {
    s.__name__.rpartition(".")[2]: s
    for s in (table1, figure1, sigma_sweep, table2, figure2, sparse_group)
}


def main(argv=None):
    parser = argparse.ArgumentParser(
        prog="python -m papers.zhang_wu_zhang_2018", description=__doc__
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(SCRIPTS)}")
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("SPLITTING_DATA") or None,
        help="default: SPLITTING_DATA",
    )
    parser.add_argument("--out", type=Path, default=Path("results"), help="default: results")
    parser.add_argument("--quick", action="store_true", help="small cases only")
    options = parser.parse_args(argv)
    if unknown := set(options.names) - set(SCRIPTS):
        parser.error(f"no script is called {', '.join(sorted(unknown))}")
    if options.data is not None and not options.data.is_dir():
        parser.error(f"--data is not a folder: {options.data}")
    options.out.mkdir(parents=True, exist_ok=True)
    # The tables mark unfinished runs themselves.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for name in options.names or SCRIPTS:
            SCRIPTS[name].run(Settings(options.data, options.out, options.quick))


if __name__ == "__main__":
    main()
