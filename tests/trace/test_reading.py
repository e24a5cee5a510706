"""A trace reads the same however it is spelled, and a bad one gets its line and its cause."""

import gzip
import json
import re
import tracemalloc
from pathlib import Path
from typing import get_args
from unittest import mock

import numpy as np
import pytest
from scipy import sparse

import refimpl.reference
from refimpl import cli
from spec.trace import TraceError, verify
from spec.trace.codec import classes, encode, schema
from spec.trace.entries import Header
from spec.trace.lines import dumps, read_lines, spelled
from spec.trace.reader import Trace, line_types
from spec.trace.spelling import PIECE

FROZEN = Path(__file__).parent / "version-1"
SAMPLE = (FROZEN / "newton-cg.jsonl").read_text()
LINES = SAMPLE.splitlines(keepends=True)
FLOAT = r"-?\d+\.\d+(?:e-?\d+)?"


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "trace.jsonl"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def contents(path):
    with Trace(path) as trace:
        return [encode(trace.header), *map(encode, trace)]


@pytest.mark.parametrize("path", sorted(FROZEN.glob("*.jsonl")), ids=lambda path: path.stem)
def test_the_frozen_traces_still_verify(path):
    """These files are never written again. If one fails, the release breaks its users' files."""
    report = refimpl.reference.verify(path)
    assert report.ok
    assert sum(tally.held > 0 for tally in report.tallies.values()) >= 3


def test_the_manual_lists_every_type_and_key():
    """A key that the manual lists stays for good. One that is added needs a default."""
    text = (Path(__file__).parents[2] / "docs" / "traces.md").read_text(encoding="utf-8")
    listed = dict(re.findall(r"^\| `([A-Z]\w+)` \|([^|]*)\|", text, re.M))
    kinds = [Header, *line_types()]
    for kind in kinds:
        hints = [each for hint, _ in schema(kind).values() for each in (hint, *get_args(hint))]
        kinds += [part for hint in hints for part in classes(hint)]
        inherited = [base for base in kind.__mro__[1:] if base.__name__ in listed]
        keys = {
            key for k in (kind, *inherited) for key in re.findall(r"`(\w+)`", listed[k.__name__])
        }
        assert keys == set(schema(kind)), kind


def respelled(spell):
    return re.sub(FLOAT, lambda match: spell(float(match[0])), SAMPLE)


def backwards(value):
    if isinstance(value, dict):
        return {key: backwards(value[key]) for key in reversed(value)}
    return value


SPELLINGS = {
    "byte-order mark": "\ufeff" + SAMPLE,
    "UTF-16": SAMPLE.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16, big-endian": ("\ufeff" + SAMPLE).encode("utf-16-be"),
    "CRLF": SAMPLE.replace("\n", "\r\n"),
    "CR": SAMPLE.replace("\n", "\r"),
    "blank lines": "\n \n" + SAMPLE.replace("\n", "  \n\t\n"),
    "no last newline": SAMPLE.rstrip(),
    "key order": "".join(json.dumps(backwards(json.loads(line))) + "\n" for line in LINES),
    "own keys": SAMPLE.replace('{"type"', '{"_note":"caf\xe9 1. inf","type"').encode("latin-1"),
    "%.17g": respelled(lambda x: f"{x:.17g}"),
    "%+.16E": respelled(lambda x: f"{x:+.16E}"),
    "%a": respelled(float.hex),
    "Fortran": respelled(lambda x: f"{x:.16E}".replace("E", "D")),
    "bare points": respelled(lambda x: re.sub(r"^0(?=\.[1-9])|(?<=\.)0$", "", repr(x))),
    "in quotes": respelled(lambda x: f'"{x!r}"'),
    "True": SAMPLE.replace("true", "True"),
    **{f"{word} for true": SAMPLE.replace("true", word) for word in ("T", ".TRUE.", '"T"', '"1"')},
    "integers in quotes": re.sub(r"(?<=[:,\[])(\d+)(?=[,\]}])", r'"\1"', SAMPLE),
    "long lines": SAMPLE.replace(",", "," + " " * 70).replace("}\n", " " * PIECE + "}\n"),
    "1 for true": SAMPLE.replace("true", "1"),
    **{
        word: SAMPLE.replace('"inf"', word)
        for word in ("inf", "Inf", "Infinity", "+INF", "1e999", "Inf32", '"Infinity"')
    },
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_reads_the_same(name, save):
    assert SPELLINGS[name] != SAMPLE
    assert contents(save(SPELLINGS[name])) == contents(FROZEN / "newton-cg.jsonl")


@pytest.mark.parametrize(
    ("text", "number"),
    [("1.5f-3", 1.5e-3), ("1.0-100", 1e-100), ("007", 7), ("0x1p", None), ("1_0", None)],
)
def test_rare_numbers(text, number):
    assert spelled(text) == number


def test_floats_round_trip(save):
    x = np.random.default_rng(0).integers(0, 2**64, 2000, np.uint64).view(float)
    x = np.r_[x[np.isfinite(x)], 5e-324, -0.0]
    [(_, fields)] = read_lines(save(dumps({"x": x.tolist()})))
    assert np.array(fields["x"]).tobytes() == x.tobytes()
    assert np.isnan(spelled("-nan(ind)"))


def edited(line, old, new):
    assert re.search(old, LINES[line - 1])
    return "".join([*LINES[: line - 1], re.sub(old, new, LINES[line - 1], count=1), *LINES[line:]])


STEP = 1 + next(i for i, line in enumerate(LINES) if "CappedCGRun" in line)
END = len(LINES)
BAD = [
    ("", 1, "the file is empty"),
    (gzip.compress(SAMPLE.encode()), 1, "gzip"),
    (SAMPLE.encode("utf-16-le"), 1, "NUL bytes"),
    ("".join(LINES[1:]), 1, "starts with a line"),
    (json.dumps(json.loads(LINES[0]), indent=1), 1, "spans several lines"),
    ("[" * 100_000, 1, "nested too deeply"),
    (edited(1, '"version":1', '"version":2'), 1, "version 2, and this release reads 1"),
    (edited(1, r'"tol":[^,]*', '"tol":-1'), 1, "must not be negative"),
    (edited(1, r'"x0":\[[^,]*', '"x0":[nan'), 1, "must be finite"),
    (edited(1, r'"lower":\[[^,]*', '"lower":[nan'), 1, r"lower\[0\] is not below"),
    (edited(1, r'"A":\[\[[^\]]*\],', '"A":['), 1, "A has 2 rows, not 3"),
    (edited(1, r'"R":[^}]*', '"R":-1'), 1, "R >= 0"),
    (edited(1, r'"method":"[^"]*"', '"method":5'), 1, "method must be a string"),
    (edited(1, r'"options":{', '"options":{"trace":"elsewhere",'), 1, "trace must be a number"),
    (edited(1, r'"options":{[^}]*}', '"options":[]'), 1, "options must be an object"),
    ("".join(LINES[:3]), 3, "truncated"),
    ("".join(LINES[:2]) + LINES[2][:-9], 3, "truncated"),
    (LINES[0] + LINES[-1], 2, "before its first iterate"),
    (SAMPLE + "\n" + LINES[0], END + 2, "follows the End"),
    (edited(2, "^.*", "iteration 1: f = 3"), 2, "not JSON"),
    (edited(2, "]", ",]"), 2, "No comma may come before"),
    ("// a note\n" + SAMPLE, 1, "no comments"),
    (edited(2, "^.*", "[1, 2]"), 2, "one JSON object"),
    (edited(2, "^.*", '{"x":[1,2,3]}'), 2, "lacks 'type'"),
    (edited(2, "^.*", '{"type":"iterate"}'), 2, "Did you mean 'Iterate'"),
    (edited(2, "^.*", '{"type":"Evaluation","f":1}'), 2, "lacks 'x'"),
    (edited(2, "^.*", '{"type":"Evaluation","x":[1,2,3],"v":[1,2,3]}'), 2, "both 'v' and 'hv'"),
    (edited(STEP, "^.*", '{"type":"Iterate","x":[1,2,3]}'), STEP, "but not both"),
    (edited(STEP, '"alpha"', '"alpah"'), STEP, "no key 'alpah'. Did you mean 'alpha'"),
    (edited(STEP, '"alpha"', '"_alpha"'), STEP, "NewtonCGStep lacks 'alpha'"),
    (edited(STEP, '"alpha"', '"alpha":1,"alpha"'), STEP, "comes twice"),
    (edited(STEP, r'"x":\[', '"x":[1,'), STEP, "after.x has 4 entries, not 3"),
    (edited(STEP, r'"x":\[[^,]*', '"x":[null'), STEP, r"after.x\[0\] must be a number"),
    (edited(STEP, r'"x":\[[^\]]*\]', '"x":1'), STEP, "must be a list"),
    (edited(STEP, r'"block":{[^}]*}', '"block":1'), STEP, "must be an object"),
    (edited(STEP, r'"indices":\[[^\]]*', '"indices":[2,3'), STEP, "counted from 0"),
    (edited(STEP, r'"indices":\[[^\]]*', '"indices":[0'), STEP, "inner.g has 2 entries, not 1"),
    (edited(STEP, r'"kind":"\w+"', '"kind":"sol"'), STEP, "one of 'gradient', 'SOL'"),
    (edited(STEP, r'"products":\d+', '"products":2.5'), STEP, "a whole number"),
    (edited(3, r'"theta":[^,]*', '"theta":1'), 3, "out of range"),
    (edited(END, "true", '"yes"'), END, "true or false"),
]


@pytest.mark.parametrize(("content", "line", "cause"), BAD, ids=[case[2] for case in BAD])
def test_a_bad_trace_gets_its_line_and_cause(content, line, cause, save):
    with pytest.raises(TraceError, match=f"^line {line}: .*{cause}") as caught:
        verify(save(content))
    assert caught.value.line == line


def test_the_limits_hold(save):
    with pytest.raises(TraceError, match="line 1: it is longer than the limit, 100 "):
        verify(save(SAMPLE), max_line=100)
    flood = [f'{{"type":"Evaluation","x":[{i},0,0],"f":0}}\n' for i in range(100)]
    with pytest.raises(TraceError, match="exceed the limit, 4000 bytes"):
        verify(save("".join([LINES[0], *flood])), max_line=1000)


def test_false_and_the_algorithm_are_read_as_fortran_and_quoted(save):
    text = (FROZEN / "newton-mr.jsonl").read_text().replace('"success":true}', '"success":false}')
    expected = contents(save(text))
    assert contents(save(text.replace(":false", ":F").replace('thm":2', 'thm":"2"'))) == expected


def with_sparse(**changes):
    header = json.loads(LINES[0])
    A = sparse.csr_array(header["objective"]["A"])
    rows = {"starts": A.indptr.tolist(), "columns": A.indices.tolist(), "values": A.data.tolist()}
    header["objective"]["A"] = rows | {key: change(rows[key]) for key, change in changes.items()}
    return "".join([json.dumps(header) + "\n", *LINES[1:]])


def test_a_matrix_may_be_sparse(save):
    assert verify(save(with_sparse())).ok
    assert not verify(save(with_sparse(values=lambda v: v[::-1]))).ok
    for changes, cause in (
        ({"columns": lambda c: [3, *c[1:]]}, "below n"),
        ({"columns": lambda c: c[1:]}, "columns, but"),
        ({"starts": lambda s: s[::-1]}, "rise from 0"),
        ({"starts": lambda s: [0, *s]}, "4 rows, not 3"),
        ({"values": lambda v: ["nan", *v[1:]]}, "finite"),
    ):
        with pytest.raises(TraceError, match=cause):
            verify(save(with_sparse(**changes)))


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        ("0,", "entries, not 3"),
        ("1d0,", "entries, not 3"),
        ("[],", "values outside long lists"),
        ("{},", "values outside long lists"),
        ('"a",', "must hold numbers, not 'a'"),
        ("1 ", "not JSON"),
    ],
)
def test_a_long_line_takes_memory_in_proportion(item, cause, save, monkeypatch):
    for module in ("lines", "spelling"):  # a small model of a line at the limit
        monkeypatch.setattr(f"spec.trace.{module}.PIECE", 1000)
    size = 150_000
    path = save(f'{LINES[0]}{{"type":"Iterate","x":[{item * (size // len(item))}0]}}\n')
    tracemalloc.start()
    with pytest.raises(TraceError, match=f"line 2: .*{cause}"):
        verify(path, max_line=2 * size)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 9 * size


@pytest.mark.parametrize(
    ("place", "error", "words"),
    [
        ("spec.trace.lines.parse", MemoryError, "line 1: there is not enough memory"),
        ("spec.trace.reader.quartic_of", MemoryError, "line 1: there is not enough memory"),
        ("spec.Checker.observe", MemoryError, "line 2: there is not enough memory"),
        ("refimpl.cli.verify", MemoryError, "there is not enough memory"),
        ("refimpl.cli.verify", KeyError, "cannot be judged (KeyError"),
    ],
)
def test_no_failure_to_judge_looks_like_a_fault(place, error, words, monkeypatch, capsys):
    monkeypatch.setattr(place, mock.Mock(side_effect=error))
    assert cli.main(["verify", str(FROZEN / "newton-cg.jsonl")]) == 2
    assert words in capsys.readouterr().err


def test_reading_streams(save):
    steps = (
        f'{{"type":"Evaluation","x":[{i},0,0],"f":0}}\n{{"type":"Iterate","x":[{i},0,0]}}\n'
        for i in range(1000)
    )
    with Trace(save("".join([LINES[0], *steps, LINES[-1]]))) as trace:
        tracemalloc.start()
        count = sum(1 for _ in trace)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert count == 1001
    assert peak < 200_000  # keeping the evaluations would take three times that
