"""What commit 89be366 pickled or traced still opens and works. store.py wrote the files."""

import gzip
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import refimpl
from tests.released.problems import CLASSES, FAULTS, FEATURES, LABELS, QUARTIC, arguments

STORED = Path(__file__).parent / "stored"


def load(name):
    """Each object, with the text that it printed when it was stored."""
    return pickle.loads(gzip.decompress((STORED / f"{name}.pickle.gz").read_bytes()))


RESULTS, FITS, REPORTS = map(load, ("results", "fits", "reports"))


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole(name):
    result, printed = RESULTS[name]
    assert result.fun == pytest.approx(QUARTIC.fun(result.x))
    assert isinstance(result.status, refimpl.Status)
    assert isinstance(result.certificate, refimpl.Certificate)
    assert result.certificate.first_order == result.success == (name != "maxiter")
    assert len(result.history["fun"]) == result.nit + 1
    assert (result.report is not None and result.report.ok) == name.endswith("check=True")
    assert set(printed.split()) <= set(str(result).split())
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


@pytest.mark.parametrize("name", FITS)
def test_a_fit_prints(name):
    fit, printed = FITS[name]
    assert fit.success
    assert set(printed.split()) <= set(str(fit).split())


def test_the_fits_still_predict():
    nmf, nnls = FITS["nmf"][0], FITS["nnls"][0]
    assert np.abs(nmf.W @ nmf.H - np.abs(FEATURES)).mean() < 0.2
    misfit = FEATURES @ (nnls.x - [1.0, -1.0, 2.0])
    assert nnls.result.fun == pytest.approx(misfit @ misfit / 2)
    for name, labels in (("logistic", LABELS), ("multinomial", CLASSES)):
        fit = FITS[name][0]
        assert np.mean(fit.predict(FEATURES) == labels) > 0.6
        np.testing.assert_allclose(fit.predict_proba(FEATURES).sum(axis=1), 1.0)


def problem_of(method, fault):
    """A pickle holds no functions, so the problem comes from a new run that is sure to fail."""
    keywords = arguments(method) | FAULTS.get(fault, {})
    declared = keywords.pop("options", {})
    options = {"f_low": 1e9, "maxiter": 0}
    report = refimpl.minimize(**keywords, tol=1e-3, options=options, check="report").report
    problem = report.violations[0].problem
    return replace(problem, **{"f_low": None} | declared)


@pytest.mark.parametrize("name", REPORTS)
def test_a_report_prints_and_its_violations_replay(name):
    report, printed = REPORTS[name]
    assert report.ok == (not report.violations)
    assert report.summary() in printed
    problem = problem_of(*name.split(", "))
    for violation in report.violations:
        assert violation.contract in str(report)
        assert f"likely culprit: {violation.culprit}" in str(violation)
        assert violation.replay(problem).outcome == "violated"


@pytest.mark.parametrize("path", sorted(STORED.glob("*.jsonl.gz")), ids=lambda path: path.name)
def test_a_trace_verifies(path, tmp_path):
    plain = tmp_path / path.stem
    plain.write_bytes(gzip.decompress(path.read_bytes()))
    report = refimpl.verify(plain)
    assert report.ok
    assert report.tallies["step.arc"].held >= 3


@pytest.mark.parametrize("path", sorted(STORED.glob("vectors/*.gz")), ids=lambda path: path.name)
def test_the_reference_still_takes_the_steps_of_a_vector(path, tmp_path):
    """These are some of the files from that commit's `refimpl vectors`."""
    plain = tmp_path / path.stem
    plain.write_bytes(gzip.decompress(path.read_bytes()))
    assert refimpl.compare(plain).ok
