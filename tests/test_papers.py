import csv

import pytest

from papers.zhang_wu_zhang_2018.__main__ import main
from papers.zhang_wu_zhang_2018.apg import AcceleratedProximalGradient
from splitting import models
from tests.helpers import classification


def test_quick_mode_writes_every_result(tmp_path):
    main(["--quick", "--out", str(tmp_path)])
    tables = ["table1", "table2", "sigma_sweep", "sparse_group"]
    expected = {f"{name}.{kind}" for name in tables for kind in ("md", "csv")}
    assert {path.name for path in tmp_path.iterdir()} == expected | {
        "figure1.png",
        "figure2.png",
        "sparse_group_synthetic.png",
    }
    (row,) = csv.DictReader((tmp_path / "table2.csv").read_text(encoding="utf-8").splitlines())
    assert int(row["MiPA"]) < int(row["LiA"]) < int(row["LA"])


def test_a_missing_set_is_reported_with_its_source(tmp_path, capsys):
    main(["table1", "figure1", "--data", str(tmp_path), "--out", str(tmp_path)])
    assert (
        "rcv1.binary is not in the data folder (--data); get it from https://"
        in capsys.readouterr().err
    )
    assert not list(tmp_path.iterdir())


def test_the_stand_in_for_efla_solves_the_model(rng):
    model = models.fused_logistic(*classification(rng), 0.02, 0.02)
    assert AcceleratedProximalGradient(model.problem).solve(1e-5).objective == pytest.approx(
        model.solve().objective
    )
