from pathlib import Path

from fuzz.harness import gaps
from spec import REGISTRY, Report, Verdict
from spec.engine.contract import Claim
from tests import claims


def test_a_fuzz_run_with_a_gap_fails():
    first, *rest = REGISTRY
    report = Report()
    report.add([Verdict(name, "held", Claim("", 0.0, 1.0)) for name in rest], events=["seen"])
    report.add([Verdict(first, "not applicable", missing="luck")])
    assert gaps(report, {"seen", "unseen"}) == [
        f"contract never applicable: {first}",
        "never occurred: unseen",
    ]


def test_a_claim_that_is_never_violated_is_named():
    (path, line, _), *rest = claims.claims()
    (gap,) = claims.never_violated({(path, last) for path, _, last in rest})
    assert gap.endswith(f"{Path(path).name}:{line}")
