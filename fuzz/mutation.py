"""Cosmic Ray's mutants of a module, each of which can be put in place in a running process."""

import ast
import importlib
import inspect
import re
import sys
from collections import Counter
from dataclasses import dataclass, field
from types import FunctionType, ModuleType

from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes, get_ast

# The rest put `%`, `<<`, `is` and the like between floats. Nearly all of those crash at once,
# which would raise the score and say nothing of the contracts.
ARITHMETIC, ORDER = "(Add|Sub|Mul|Div)", "(Eq|NotEq|Lt|LtE|Gt|GtE)"
OPERATORS = re.compile(
    rf"core/(ReplaceBinaryOperator_(({ARITHMETIC}|Pow)_{ARITHMETIC}|BitAnd_BitOr|BitOr_BitAnd)"
    rf"|ReplaceComparisonOperator_({ORDER}_{ORDER}|Is_IsNot|IsNot_Is)|ReplaceUnaryOperator_Delete_.*"
    r"|AddNot|Replace\w+With\w+|ExceptionReplacer|NumberReplacer|ZeroIterationForLoop)"
)


@dataclass
class Mutant:
    """`key` names it by its text, so that it outlives edits elsewhere in the file."""

    module: ModuleType
    key: str
    line: int
    function: str
    operator: object = field(repr=False)
    node: object = field(repr=False)
    index: int
    text: str = ""  # the changed line, once it is installed

    def install(self):
        """Change the module for good. Call it in a fork."""
        node, tree = self.node, self.node.get_root_node()
        siblings = node.parent.children
        place = next(i for i, sibling in enumerate(siblings) if sibling is node)
        siblings[place] = self.operator.mutate(node, self.index)
        source = tree.get_code()
        self.text = source.splitlines()[self.line - 1].strip()
        fresh = {"__name__": self.module.__name__}
        exec(compile(source, self.module.__file__, "exec"), fresh)
        _graft(self.module, fresh, self.module.__name__)


def _graft(old, fresh, home):
    """Others hold the old functions and classes, so those are given the new code and values."""
    for name, new in fresh.items():
        current = vars(old).get(name)
        if isinstance(new, property):
            new, current = new.fget, current.fget
        if isinstance(new, FunctionType) and new is not current:
            for part in ("__code__", "__defaults__", "__kwdefaults__"):
                setattr(current, part, getattr(new, part))
        elif isinstance(new, type) and new.__module__ == home:
            _graft(current, vars(new), home)
        elif not name.startswith("__") and (name.isupper() or isinstance(new, float | int)):
            users = [m for key, m in sys.modules.items() if key.startswith("refimpl.")]
            for holder in (old, *users):
                if vars(holder).get(name) is current and not hasattr(new, "steps"):
                    setattr(holder, name, new)


def mutants_of(name):
    module = importlib.import_module(name)
    source = inspect.getsource(module)
    lines, skipped, functions = source.splitlines(), *_survey(ast.parse(source))
    names = filter(OPERATORS.fullmatch, plugins.operator_names())
    operators, seen = {name: plugins.get_operator(name)() for name in names}, Counter()
    for node in ast_nodes(get_ast(source)):
        for label, operator in operators.items():
            for index, (start, _) in enumerate(operator.mutation_positions(node)):
                if not any(low <= start < high for low, high in skipped):
                    text = lines[start[0] - 1].partition("  #")[0].strip()
                    key = f"{name.rpartition('.')[2]} | {text} | {label.removeprefix('core/')}"
                    seen[key] += 1
                    where = start[0], functions.get(start[0], "")
                    yield Mutant(module, f"{key} {seen[key]}", *where, operator, node, index)


def _survey(tree):
    """The spans that are no part of an algorithm, and the function that each line's body is in.

    They are annotations, decorators, and the ranges within which options are accepted.
    """
    skipped, functions = [], {}
    for node in ast.walk(tree):
        parts = [getattr(node, "annotation", None), getattr(node, "returns", None)]
        parts += getattr(node, "decorator_list", [])
        if isinstance(node, ast.FunctionDef):
            parts += [node] if node.name == "__post_init__" else []
            functions |= dict.fromkeys(range(node.body[0].lineno, node.end_lineno + 1), node.name)
        for part in filter(None, parts):
            skipped.append(((part.lineno, part.col_offset), (part.end_lineno, part.end_col_offset)))
    return skipped, functions
