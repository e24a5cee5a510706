"""The `refimpl` command."""

import argparse
import importlib.util
import json
import pkgutil
import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path

from refimpl.reference import Comparison, bench, compare, verify, write_vectors
from refimpl.reference.benchmark.problems import SIZES
from spec.trace.lines import MAX_LINE, NO_MEMORY
from spec.trace.replay import TraceReport
from spec.trace.spelling import unquoted

STATUSES = "Exit status: 0 if all is well, 1 for a fault, 2 if the trace cannot be judged."
BENCH_STATUSES = "Exit status: 0 if all is well, 1 if the solver fails, 2 for a wrong argument."


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="refimpl", description="Hessian-free Newton methods.")
    parser.add_argument("--version", action="version", version=version("refimpl"))
    commands = parser.add_subparsers(required=True, metavar="command")

    demo = commands.add_parser("demo", help="factorise digits, leave a saddle, find a bug")
    demo.add_argument(
        "--output",
        type=Path,
        default=Path("digit-parts.png"),
        help="where to save the picture (default: %(default)s)",
    )
    demo.add_argument("--full", action="store_true", help="print the certificate and each contract")
    demo.set_defaults(run=_demo)

    vectors = commands.add_parser("vectors", help="write problems with our traces on them")
    vectors.add_argument("directory", type=Path, help="where to write them")
    vectors.set_defaults(run=_vectors)

    for name, run, purpose in (
        ("verify", _verify, "run the contracts on a trace"),
        ("compare", _compare, "find the first step of a trace that departs from ours"),
    ):
        command = commands.add_parser(name, help=purpose, description=purpose, epilog=STATUSES)
        command.add_argument("trace", type=Path, help="a JSON Lines file: see docs/traces.md")
        command.add_argument("--json", action="store_true", help="print the outcome as JSON")
        command.add_argument(
            "--max-line",
            type=_positive,
            default=MAX_LINE,
            metavar="N",
            help="the most characters in a line (default: %(default)s)",
        )
        command.set_defaults(run=partial(_judge, run))

    purpose = "time a solver beside one of ours, and check its answers"
    timing = commands.add_parser("bench", help=purpose, description=purpose, epilog=BENCH_STATUSES)
    _bench_arguments(timing)
    timing.set_defaults(run=_bench)

    arguments = parser.parse_args(argv)
    return int(arguments.run(arguments))


def _bench_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("program", nargs="*", help="reads a problem and prints a trace. Put -- before it")
    add("--python", metavar="MODULE:FUNCTION", help="a function, in place of a program")
    add("--reference", default="newton-mr", metavar="METHOD", help="(default: %(default)s)")
    add("--option", type=_option, action="append", metavar="NAME=VALUE", help="of that method")
    add("--problem", action="append", metavar="NAME", help="only this problem or family")
    add("--max-size", type=_positive, default=SIZES[-1], metavar="N", help="of the problems")
    add("--tol", type=float, help="(default: 1e-6, or 1e-3 in float32)")
    add("--dtype", choices=("float64", "float32"), default="float64")
    add("--repeats", type=_positive, default=3, metavar="N", help="(default: %(default)s)")
    add("--timeout", type=float, default=60.0, metavar="SECONDS", help="(default: %(default)s)")
    add("--json", action="store_true", help="print the outcome as JSON")
    add("--profile", type=Path, metavar="FILE", help="save a picture of the performance profiles")


def _option(text: str) -> tuple[str, float]:
    name, _, spelling = text.partition("=")
    if not isinstance(value := unquoted(spelling), bool | float):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=NUMBER, NAME=true or NAME=false")
    return name, value


def _positive(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 2**62:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _vectors(arguments: argparse.Namespace) -> int:
    try:
        index = write_vectors(arguments.directory)
    except OSError as error:
        return _fail(f"cannot write to {error.filename}: {error.strerror}")
    print(f"wrote {len(index)} traces and index.json to {arguments.directory}")
    return 0


def _bench(arguments: argparse.Namespace) -> int:
    if bool(arguments.program) == bool(arguments.python):
        return _fail("bench takes either a program or --python MODULE:FUNCTION")
    if (picture := arguments.profile) is not None:
        if not picture.parent.is_dir():
            return _fail(f"--profile: there is no directory {picture.parent}")
        if importlib.util.find_spec("matplotlib") is None:
            return _fail("--profile needs matplotlib: pip install matplotlib")
    passed = ("reference", "max_size", "tol", "dtype", "repeats", "timeout")
    try:
        outcome = bench(
            arguments.program or _function(arguments.python),
            options=dict(arguments.option or ()),
            problems=arguments.problem,
            callback=lambda row: print(f"{row.problem}: {row.candidate.outcome}", file=sys.stderr),
            **{name: getattr(arguments, name) for name in passed},
        )
        print(json.dumps(outcome.as_json()) if arguments.json else outcome)
        if picture is not None:
            outcome.plot(picture)
    except Exception as error:
        return _fail(_cause(error))
    return 0 if outcome.ok else 1


def _function(name: str) -> Callable[..., object]:
    """As with `python -m`, the module may be in the current directory."""
    sys.path.insert(0, "")
    try:
        function: Callable[..., object] = pkgutil.resolve_name(name)
    except (AttributeError, ImportError, ValueError) as error:
        raise ValueError(f"--python {name}: {error}") from None
    if not callable(function):
        raise ValueError(f"--python {name}: it is no function. Write MODULE:FUNCTION")
    return function


def _verify(arguments: argparse.Namespace) -> TraceReport:
    return verify(arguments.trace, max_line=arguments.max_line)


def _compare(arguments: argparse.Namespace) -> Comparison:
    return compare(arguments.trace, max_line=arguments.max_line)


def _judge(
    run: Callable[[argparse.Namespace], TraceReport | Comparison], arguments: argparse.Namespace
) -> int:
    try:
        outcome = run(arguments)
    except Exception as error:  # left to Python, it would give the status that means a fault
        cause = _cause(error)
        earlier = getattr(error, "report", None)
        if arguments.json:
            print(json.dumps({"ok": False, "error": cause, "line": getattr(error, "line", None)}))
        elif earlier is not None and earlier.violations:  # a solver that went wrong, and then died
            print(earlier.violations[0])
        return _fail(f"{arguments.trace}: {cause}")
    print(json.dumps(outcome.as_json()) if arguments.json else outcome)
    return 0 if outcome.ok else 1


def _cause(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return NO_MEMORY
    if isinstance(error, OSError | TypeError | ValueError):
        return getattr(error, "strerror", None) or str(error)
    return f"it cannot be judged ({type(error).__name__}: {error})"


def _demo(arguments: argparse.Namespace) -> int:
    if not arguments.output.parent.is_dir():
        return _fail(f"--output: there is no directory {arguments.output.parent}")
    try:
        from refimpl.demo import demo
    except ModuleNotFoundError as error:
        return _fail(f'the demo needs {error.name}. In the checkout, run: pip install ".[demo]"')
    return 0 if demo(arguments.output, arguments.full) else 1


def _fail(message: str) -> int:
    print(f"refimpl: {message}", file=sys.stderr)
    return 2
