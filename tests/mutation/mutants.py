"""Small changes to a module, made in memory: no file is ever written."""

import ast
import inspect
import math
import sys
from collections import Counter
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, is_dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import pytest

FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
OPERATORS: dict[type, tuple[type, ...]] = {
    ast.Lt: (ast.LtE, ast.GtE),
    ast.LtE: (ast.Lt, ast.Gt),
    ast.Gt: (ast.GtE, ast.LtE),
    ast.GtE: (ast.Gt, ast.Lt),
    ast.Eq: (ast.NotEq,),
    ast.NotEq: (ast.Eq,),
    ast.Is: (ast.IsNot,),
    ast.IsNot: (ast.Is,),
    ast.In: (ast.NotIn,),
    ast.NotIn: (ast.In,),
    ast.Add: (ast.Sub,),
    ast.Sub: (ast.Add,),
    ast.Mult: (ast.Div,),
    ast.Div: (ast.Mult,),
    ast.Pow: (ast.Mult,),
    ast.BitAnd: (ast.BitOr,),
    ast.BitOr: (ast.BitAnd,),
}
_PAIRS = {"min": "max", "any": "all", "minimum": "maximum", "argmin": "argmax", "floor": "ceil"}
OPPOSITES = _PAIRS | {b: a for a, b in _PAIRS.items()}
WORDS = {"pass": "fail", "fail": "pass", "inconclusive": "pass", "partial": "full"}
WORDS |= {"full": "partial", "peak": "av", "qp": "peak", "av": "qp"}


@dataclass(frozen=True)
class Mutant:
    # The function, constant or dataclass that it changes, and what it does there. No line number,
    # so that it outlasts edits elsewhere.
    key: str
    module: ModuleType
    name: str
    # From the start of its statement. Empty for a constant or a default.
    lines: range
    definition: ast.stmt
    old: ast.AST
    new: ast.AST

    def apply(self, patch: pytest.MonkeyPatch) -> None:
        space, changed = vars(self.module), _swapped(self.definition, self.old, self.new)
        owner, _, name = self.name.rpartition(".")
        if isinstance(changed, FUNCTIONS):
            live = inspect.getattr_static(space[owner] if owner else self.module, name)
            for wrapped in ("fget", "func", "__func__"):
                live = getattr(live, wrapped, live)
            # Inside a class, so that it keeps super()'s cell, even if that call is what went.
            shell = ast.parse("class Shell: pass").body[0]
            cells = ast.parse("\n".join(live.__code__.co_freevars)).body
            shell.body = [_with(changed, decorator_list=[], body=cells + changed.body)]
            made = vars(_run(shell, dict(space))["Shell"])[name]
            for part in ("__code__", "__defaults__", "__kwdefaults__"):
                patch.setattr(live, part, getattr(made, part))
        elif isinstance(changed, ast.ClassDef):
            made = _run(changed, dict(space))[name]
            patch.setattr(space[name].__init__, "__defaults__", made.__init__.__defaults__)
        else:
            _rebind(self.module, changed, patch)


def _swapped(node: Any, old: ast.AST, new: ast.AST) -> Any:
    """A copy, as the mutants of a module share its tree."""
    if isinstance(node, list):
        return [_swapped(each, old, new) for each in node]
    if node is old:
        return ast.fix_missing_locations(new)
    if not isinstance(node, ast.AST):
        return node
    if not getattr(node, "lineno", 0) <= old.lineno <= getattr(node, "end_lineno", math.inf):
        return node
    return _with(node, **{name: _swapped(each, old, new) for name, each in ast.iter_fields(node)})


def _run(statement: ast.stmt, space: dict) -> dict:
    exec(compile(ast.Module([statement], []), "mutant", "exec"), space)
    return space


@cache
def _parsed(module: ModuleType) -> list[ast.stmt]:
    return ast.parse(Path(module.__file__).read_text()).body


def _rebind(module: ModuleType, changed: ast.stmt, patch: pytest.MonkeyPatch) -> None:
    """Set a constant and those that follow from it, also where they are imported or defaults."""
    before = dict(vars(module))
    after = _run(changed, dict(before))
    for later in _parsed(module):
        if later.lineno > changed.lineno and _constant(later):
            _run(later, after)
        elif isinstance(later, FUNCTIONS) and later.args.defaults and not later.decorator_list:
            made = _run(later, dict(after))[later.name]
            patch.setattr(before[later.name], "__defaults__", made.__defaults__)
    others = [m for name, m in sys.modules.items() if name.startswith(("controller", "tests"))]
    for name in [name for name in before if after[name] is not before[name]]:
        for other in others:
            if vars(other).get(name) is before[name]:
                patch.setattr(other, name, after[name])


def _constant(node: ast.stmt) -> str | None:
    target = node.targets[0] if isinstance(node, ast.Assign) else getattr(node, "target", None)
    name = getattr(getattr(target, "elts", [target])[0], "id", "")
    return name if name.isupper() else None


def _with(node: ast.AST, **fields: object) -> ast.AST:
    changed = copy(node)
    vars(changed).update(fields)
    return changed


def _changes(node: ast.AST) -> Iterator[ast.AST]:
    match node:
        case ast.Compare(ops=ops):
            for at, op in enumerate(ops):
                for other in OPERATORS[type(op)]:
                    yield _with(node, ops=[*ops[:at], other(), *ops[at + 1 :]])
        case ast.BinOp(op=op) | ast.AugAssign(op=op):
            yield from (_with(node, op=other()) for other in OPERATORS.get(type(op), ()))
        case ast.BoolOp(values=values):
            for at in range(len(values)):
                rest = values[:at] + values[at + 1 :]
                yield _with(node, values=rest) if len(rest) > 1 else rest[0]
        case ast.UnaryOp(operand=operand):
            yield operand
        case ast.IfExp(body=body, orelse=orelse):
            yield from (body, orelse)
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(value=int(value)):
            yield ast.Constant(value + 1)
        case ast.Constant(value=float(value)):
            yield ast.Constant(float(f"{value * 1.1:.9g}") or 1.0)
        case ast.Constant(value=str(value)) if value in WORDS:
            yield ast.Constant(WORDS[value])
        case ast.Name(id=name) if name in OPPOSITES:
            yield _with(node, id=OPPOSITES[name])
        case ast.Attribute(attr=name) if name in OPPOSITES:
            yield _with(node, attr=OPPOSITES[name])
        case ast.Call(func=ast.Name(id="abs"), args=[inner]):
            yield inner
        case ast.Call(func=ast.Name(id="replace" | "Evidence"), keywords=keywords):
            yield from (_with(node, keywords=[k for k in keywords if k != x]) for x in keywords)
    match node:
        case ast.Expr(value=ast.Call() | ast.Await()) | ast.AugAssign() | ast.Raise():
            yield ast.Pass()
        case ast.Assign(targets=[ast.Attribute() | ast.Subscript()]) | ast.Return(value=None):
            yield ast.Pass()
        case ast.If():
            yield _with(node, test=ast.Constant(False))


def _nodes(node: ast.AST, statement: ast.AST) -> Iterator[tuple[ast.AST, ast.AST]]:
    """All but message texts, annotations and decorators, each with its statement."""
    if isinstance(node, ast.JoinedStr):
        return
    statement = node if isinstance(node, ast.stmt) else statement
    yield node, statement
    for field, value in ast.iter_fields(node):
        if field not in ("annotation", "returns", "decorator_list", "exc"):
            for child in value if isinstance(value, list) else [value]:
                if isinstance(child, ast.AST):
                    yield from _nodes(child, statement)


def _definitions(module: ModuleType) -> Iterator[tuple[str, ast.stmt, list[ast.stmt]]]:
    for node in _parsed(module):
        if isinstance(node, FUNCTIONS):
            yield node.name, node, [node]
        elif isinstance(node, ast.ClassDef):
            methods = [each for each in node.body if isinstance(each, FUNCTIONS)]
            yield from ((f"{node.name}.{each.name}", each, [each]) for each in methods)
            if is_dataclass(vars(module)[node.name]):
                yield node.name, node, [f for f in node.body if isinstance(f, ast.AnnAssign)]
        elif name := _constant(node):
            yield name, node, [node]


def _brief(old: ast.AST, new: ast.AST) -> str:
    """Such as `a < b -> a <= b`, cut down to the words around the change."""
    a, b = (
        ast.unparse(getattr(n, "test", n) if type(n) is ast.If else n).split() for n in (old, new)
    )
    while len(a) > 4 and len(b) > 3 and a[:4] == b[:4]:
        a, b = a[1:], b[1:]
    return f"{' '.join(a)[:50].strip()} -> {' '.join(b)[:50].strip()}"


def mutants_of(module: ModuleType) -> Iterator[Mutant]:
    seen: Counter[str] = Counter()
    for name, definition, parts in _definitions(module):
        for old, statement in (pair for part in parts for pair in _nodes(part, part)):
            for new in _changes(old):
                key = f"{module.__name__.removeprefix('controller.')}:{name}: {_brief(old, new)}"
                seen[key] += 1
                key += f" #{seen[key]}" if seen[key] > 1 else ""
                runs = isinstance(definition, FUNCTIONS) and statement is not definition
                last = getattr(old, "test", old).end_lineno
                lines = range(statement.lineno, last + 1) if runs else range(0)
                yield Mutant(key, module, name, lines, definition, old, new)
