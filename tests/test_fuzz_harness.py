from fuzz.harness import gaps
from spec import REGISTRY, Report, Verdict
from spec.engine.contract import Claim


def test_a_fuzz_run_with_a_gap_fails():
    first, *rest = REGISTRY
    report = Report()
    report.add([Verdict(name, "held", Claim("", 0.0, 1.0)) for name in rest], events=["seen"])
    report.add([Verdict(first, "not applicable", missing="luck")])
    assert gaps(report, {"seen", "unseen"}) == [
        f"contract never applicable: {first}",
        "never occurred: unseen",
    ]
