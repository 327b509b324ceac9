import subprocess
import sys

import pytest

from splitting import __version__, algorithms, cli, verify
from tests import data


def test_compare_on_the_bundled_data(tmp_path, capsys):
    assert cli.main(["compare", "--certify", "--plot", str(tmp_path / "a.png")]) == 0
    lines = capsys.readouterr().out.splitlines()
    first, second = (line.split() for line in lines if line.startswith("majorized"))
    assert float(first[4]) == pytest.approx(float(second[4])) and int(first[2]) < int(second[2])
    assert "(3.12)" in lines[-1] and "holds" in lines[-1]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_compare_on_a_file_reaches_the_known_optimum(capsys):
    file = str(data.path("libsvm/heart_scale.xz"))
    assert cli.main(["compare", file, "--gamma", "0.001", "--sigma", "0.01"]) == 0
    optimum = data.logistic_case("heart_scale", 0.001, 1)[-1]
    assert capsys.readouterr().out.count(f"{optimum:.7f}") == 2


def test_the_version_is_printed(capsys):
    with pytest.raises(SystemExit) as caught:
        cli.main(["--version"])
    assert (caught.value.code, capsys.readouterr().out) == (0, f"splitting {__version__}\n")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("compare missing.txt", "missing.txt"),
        ("compare --sigma 0", "--sigma must be positive"),
        ("compare --gamma nan", "--gamma must be finite"),
        ("compare --gamma much", "invalid float"),
        ("compare --plot no/such/a.png", "--plot"),
        ("verify --examples 0", "--examples"),
        ("prove --tau 0", "--tau must be positive"),
        ("prove --time-limit -1", "--time-limit must be"),
        ("prove --memory -1", "--memory must be"),
        ("prove --method RelaxedADMM --tau 1", "has no τ"),
        ("prove --save no/such/a.json", "--save"),
        ("prove --check missing.json", "missing.json"),
        ("prove --check README.md", "README.md is not a valid proof"),
        ("prove --check a.json --tau 1", "no other option"),
        ("", "required"),
    ],
)
def test_an_error_is_one_line(arguments, cause, capsys):
    assert cli.main(arguments.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_verify_prints_the_table_and_fails_with_a_false_claim(capsys, monkeypatch):
    arguments = ["verify", "--examples", "8", "--method", "SGSIPADMM"]
    assert cli.main(arguments) == 0
    assert "Proposition 4.1" in capsys.readouterr().out
    monkeypatch.setattr(verify.Lemma32, "sides", lambda self, run, k: (1, 0))
    assert cli.main(arguments) == 1


def test_each_method_of_the_commands_exists():
    assert set(cli.COMMAND_METHODS) <= set(algorithms.__all__)


@pytest.mark.parametrize("name", ["ForwardBackward", "PDHG", "RelaxedADMM"])
def test_verify_and_prove_take_each_baseline(name, capsys):
    assert cli.main(["verify", "--examples", "4", "--method", name]) == 0
    assert cli.main(["prove", "--method", name]) == 0
    assert "Proved: " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("", 0, "Proved: Proposition 3.1 (3.12)"),
        ("--tau 1.62", 1, "Refuted"),
        ("--time-limit 0", 1, "Unknown: the time ran out"),
        ("--method ADMM --tau 1.7 --memory 1", 1, "Unknown"),
        ("--method ADMM --tau 1.7 --memory 2", 0, "converge"),
    ],
)
def test_prove_saves_only_a_proof(options, code, words, tmp_path, capsys):
    file = tmp_path / "proof.json"
    assert cli.main(["prove", *options.split(), "--save", str(file)]) == code
    printed = capsys.readouterr().out
    assert words in printed and file.exists() == (code == 0)
    if code == 0:
        assert cli.main(["prove", "--check", str(file)]) == 0
        assert capsys.readouterr().out == printed


def test_the_module_runs():
    done = subprocess.run(
        [sys.executable, "-m", "splitting", "compare", "missing"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
