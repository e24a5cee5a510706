"""The `refimpl` command."""

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="refimpl", description="Hessian-free Newton methods.")
    parser.add_argument("--version", action="version", version=version("refimpl"))
    commands = parser.add_subparsers(required=True, metavar="command")

    demo = commands.add_parser("demo", help="factorise digits, check lemmas, escape a saddle")
    demo.add_argument(
        "--output",
        type=Path,
        default=Path("digit-parts.png"),
        help="where to save the picture (default: %(default)s)",
    )
    demo.set_defaults(run=_demo)

    arguments = parser.parse_args(argv)
    return int(arguments.run(arguments))


def _demo(arguments: argparse.Namespace) -> int:
    if not arguments.output.parent.is_dir():
        return _fail(f"--output: there is no directory {arguments.output.parent}")
    try:
        from refimpl.demo import demo
    except ModuleNotFoundError as error:
        return _fail(f'the demo needs {error.name}. In the checkout, run: pip install ".[demo]"')
    return 0 if demo(arguments.output) else 1


def _fail(message: str) -> int:
    print(f"refimpl: {message}", file=sys.stderr)
    return 2
