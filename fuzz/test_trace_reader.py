"""Whatever is done to a trace, the reader gives verdicts or a `TraceError`, and nothing else."""

import json
import tempfile
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from fuzz.harness import examples
from refimpl.reference import verify
from spec.trace import TraceError

FROZEN = sorted((Path(__file__).parents[1] / "tests" / "trace" / "version-1").glob("*.jsonl"))
samples = st.sampled_from(FROZEN)
places = st.integers(0, 10**6)
values = st.sampled_from((0, -1, 1, 1e308, 5e-324, "nan", "-inf", None, [], {}, "")) | st.recursive(
    st.floats() | st.booleans() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("type"), inner),
    max_leaves=4,
)


def outcome(content):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.jsonl")
        path.write_bytes(content)
        try:
            report = verify(path)
        except TraceError as error:
            return error
    json.dumps(report.as_json(), allow_nan=False)
    return report


@examples(30)
@given(samples, places)
def test_no_truncation_goes_unnoticed(sample, place):
    content = sample.read_bytes().rstrip()
    kept = content[: place % len(content)]
    error = outcome(kept)
    assert error.line == max(len(kept.splitlines()), 1)
    assert "truncated" in error.cause or not kept


@examples(60)
@given(samples, places, st.integers(0, 8), st.binary(max_size=4))
def test_damaged_bytes(sample, place, length, patch):
    content = sample.read_bytes()
    start = place % len(content)
    content = content[:start] + patch + content[start + length :]
    assert 1 <= getattr(outcome(content), "line", 1) <= len(content.splitlines())


def slots(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from slots(value[key])


@examples(80)
@given(samples, places, values)
def test_any_value_anywhere(sample, place, value):
    lines = [json.loads(line) for line in sample.read_text().splitlines()]
    everywhere = list(slots(lines))
    holder, key = everywhere[place % len(everywhere)]
    holder[key] = value
    assert (
        1 <= getattr(outcome("\n".join(map(json.dumps, lines)).encode()), "line", 1) <= len(lines)
    )
