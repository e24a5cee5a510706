import runpy
import sys

import pytest

from refimpl.cli import main


def test_the_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    assert (tmp_path / "digit-parts.png").read_bytes().startswith(b"\x89PNG")
    output = capsys.readouterr().out
    assert len(output.splitlines()) < 25
    assert "curvature" not in output
    assert "gradient[1]: given" in output
    assert "likely culprit: your jac" in output
    assert "L-BFGS-B: success=True, f = 1.000" in output
    assert "refimpl: success=True, f = 0.000" in output


def test_the_full_demo_lists_the_contracts(tmp_path, capsys):
    assert main(["demo", "--full", "--output", str(tmp_path / "parts.png")]) == 0
    output = capsys.readouterr().out
    assert "certificate" in output
    assert "newton_cg.c_sol" in output
    assert " 0 violated" in output


def test_the_demo_says_what_it_lacks(tmp_path, monkeypatch, capsys):
    assert main(["demo", "--output", str(tmp_path / "missing" / "parts.png")]) == 2
    assert "no directory" in capsys.readouterr().err
    monkeypatch.delitem(sys.modules, "refimpl.demo", raising=False)
    monkeypatch.setitem(sys.modules, "sklearn.datasets", None)
    monkeypatch.setattr(sys, "argv", ["refimpl", "demo"])
    with pytest.raises(SystemExit, match="2"):
        runpy.run_module("refimpl", run_name="__main__")
    assert 'pip install ".[demo]"' in capsys.readouterr().err
