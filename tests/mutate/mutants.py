"""Mutants: copies of a driver's module with one deliberate mistake each."""

import ast
import importlib
import pkgutil
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

TIME_CONSTANT = re.compile(r"[A-Z_]+_(MS|US|S)")
FLOORS = re.compile(r"[A-Z_]+_FLOORS")
SHARED = {"PwmBacklight": "bld.plugin.pwm"}
"""The parts of the plugin API that are a driver, by the name with which a plugin uses them."""
WAITS = re.compile(r"Waits|Iter(ator|able)\[float\]")


class Mutant(NamedTuple):
    name: str
    """Without a line number, so that `equivalent.toml` outlives edits."""
    module: str
    path: Path
    line: int
    source: bytes


def mutants_of(package):
    """Every mutant of a plugin's package. The twin is the judge, and is left as it is."""
    root = importlib.import_module(package)
    parts = [info.name for info in pkgutil.iter_modules(root.__path__)]
    names = [f"{package}.{part}" for part in parts if not part.startswith("twin")]
    modules = [root, *map(importlib.import_module, names)]
    text = "".join(Path(each.__file__).read_text() for each in modules if each.__file__)
    modules += [importlib.import_module(SHARED[name]) for name in SHARED if f"{name}(" in text]
    for module in modules:
        if module.__file__:
            yield from mutants_in(module)


def mutants_in(module):
    path = Path(module.__file__)
    source, short_name = path.read_bytes(), module.__name__.rpartition(".")[2]
    tree, seen = ast.parse(source), Counter()
    for place, node in _walk(tree, short_name):
        for what, old, new in _mistakes(node, tree, vars(module), short_name):
            name = f"{place}: {what}"
            seen[name] += 1
            name += f" ({seen[name]})" if seen[name] > 1 else ""
            yield Mutant(name, module.__name__, path, old.lineno, _replace(source, old, new))


def _mistakes(node, tree, names, module):
    """What can go wrong at a node, as (description, the node to replace, its new text)."""
    match node:
        case ast.Call(func=ast.Name("Field")):
            yield from _moved_or_inverted(node, names)
        case ast.Call(func=ast.Name("Choice")):
            yield from _swapped(node, names)
        case ast.BinOp(op=ast.LShift(), right=ast.Constant(bit)) if module == "registers":
            yield f"move from bit {bit}", node.right, str(bit + 1)
        case ast.Call(func=ast.Attribute(attr="sleep"), args=[wait]):
            yield from _dropped(wait)
        case ast.Call(func=ast.Attribute(attr="before_enable" | "before_pwm_off" as delay)):
            yield f"drop {delay}", node, f"({ast.unparse(node)} and None)"
        case ast.Call(func=ast.Name("Linear"), args=[_, _, floor]):
            yield "drop the floor", floor, "1"
        case ast.Assign(targets=[ast.Name(name)], value=table) if FLOORS.fullmatch(name):
            for cell in ast.walk(table):
                if isinstance(cell, ast.Constant):
                    yield f"double {cell.value}", cell, str(2 * cell.value)
        case ast.Assign(targets=[ast.Name("lag_ms") | ast.Attribute(attr="lag_ms")]):
            yield from _dropped(node.value)
        case ast.FunctionDef(returns=ast.expr() as hint) if WAITS.search(ast.unparse(hint)):
            for wait in _waits(node):
                yield from _dropped(wait)
        case ast.Assign(targets=[target]) if node in tree.body and module != "settings":
            # A time that is only part of a wait, or that a deadline is made from.
            for name, value in zip(_items(target), _items(node.value), strict=False):
                if _is_time(name, value) and _is_in_arithmetic(name.id, tree):
                    yield f"drop {name.id}", value, "0"


def _moved_or_inverted(call, names):
    field = eval(ast.unparse(call), names)
    register, bits, *values = call.args
    high, low = field.bits
    if (high, low) == (7, 0):
        yield "move", register, str(field.register + 1)
    else:
        step = 1 if high < 7 else -1
        yield "move", bits, str((high + step, low + step))
    if high == low and not values and field.access == "read-write":
        choice = "__import__('bld.plugin').plugin.Choice(True, False)"
        yield "swap False and True", bits, f"{high}, {choice}"


def _swapped(call, names):
    values = eval(f"[{', '.join(map(ast.unparse, call.args))}]", names)
    for at in range(len(values) - 1):
        first, second = values[at : at + 2]
        if first != second:
            swapped = [*values[:at], second, first, *values[at + 2 :]]
            yield f"swap {first} and {second}", call, f"Choice(*{swapped!r})"


def _waits(function):
    """What a function yields, or returns as the one item of a tuple."""
    for node in ast.walk(function):
        if isinstance(node, ast.Yield) and node.value:
            yield node.value
        elif isinstance(node, ast.Return):
            tuples = (part for part in ast.walk(node) if isinstance(part, ast.Tuple))
            yield from (part.elts[0] for part in tuples if len(part.elts) == 1)


def _dropped(wait):
    if ast.unparse(wait) != "0":
        # Still worked out, in case that has an effect of its own.
        yield f"drop {ast.unparse(wait)}", wait, f"0 * ({ast.unparse(wait)})"


def _items(node):
    return node.elts if isinstance(node, ast.Tuple) else [node]


def _is_time(name, value):
    named = isinstance(name, ast.Name) and TIME_CONSTANT.fullmatch(name.id)
    return named and isinstance(value, ast.Constant) and value.value


def _is_in_arithmetic(name, tree):
    sums = (node for node in ast.walk(tree) if isinstance(node, ast.BinOp | ast.IfExp))
    return any(getattr(part, "id", None) == name for node in sums for part in ast.walk(node))


def _walk(node, place):
    """Each node with the function or constant that it is in.

    Annotations are left out: a `Choice` there lists what a key allows, and its order is no code.
    """
    match node:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            place += f".{name}"
        case ast.Assign(targets=[ast.Name(name)]) if "." not in place:
            place += f".{name}"
    yield place, node
    for child in ast.iter_child_nodes(node):
        if child is not getattr(node, "annotation", None):
            yield from _walk(child, place)


def _replace(source, node, text):
    lines = source.splitlines(keepends=True)
    start = sum(map(len, lines[: node.lineno - 1])) + node.col_offset
    end = sum(map(len, lines[: node.end_lineno - 1])) + node.end_col_offset
    return source[:start] + text.encode() + source[end:]
