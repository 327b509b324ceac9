"""The source of a user's function or class, and the values of the outside names that it uses."""

import ast
import builtins
import inspect
import linecache
import symtable
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

Write = Callable[[object], str]


class Unwritable(Exception):
    """No source would rebuild this value."""


def source_of(value: type | FunctionType, write: Write) -> tuple[str, dict[str, object]]:
    """The text of a `def`, a `class` or a lambda, and the values to define before it, by name.

    Defaults and class constants may come from a scope that is gone, so `write` gives their values.
    """
    try:
        node = _class(value, write) if isinstance(value, type) else _function(value, write)
        text = ast.unparse(node)
        names = set(_outside_names(symtable.symtable(text, "<script>", "exec")))
    except OSError, SyntaxError, TypeError, ValueError, StopIteration:
        raise Unwritable from None
    scope = _scope(value)
    names -= {getattr(node, "name", ""), "__class__", "__name__", *_written_names(node)}
    if any(name not in scope and not hasattr(builtins, name) for name in names):
        raise Unwritable
    return text, {name: scope[name] for name in sorted(names) if name in scope}


def _function(function: FunctionType, write: Write) -> Any:
    code = function.__code__
    nodes = [node for node in _nodes(code) if _is_source(node, code)]
    node = max(nodes, key=lambda node: (node.lineno, node.col_offset))  # the innermost lambda
    if isinstance(node, ast.FunctionDef):
        node.decorator_list = []  # this is the function inside them
    _fix_signature(node, function, write)
    return node


def _class(kind: type, write: Write) -> ast.AST:
    # A notebook keeps the source of methods, but `inspect` cannot find that of their class.
    codes = [method.__code__ for method in _methods(kind)]
    classes = [node for code in codes for node in _nodes(code) if _defines_method(node, kind, code)]
    node = classes[0] if classes else _class_without_methods(kind)
    if not isinstance(node, ast.ClassDef):
        raise Unwritable
    for part in node.body:
        match part:
            case ast.FunctionDef(name=name) if inspect.isfunction(vars(kind).get(name)):
                _fix_signature(part, inspect.unwrap(vars(kind)[name]), write)
            case ast.Assign(targets=[ast.Name(name)]) | ast.AnnAssign(target=ast.Name(name)):
                if isinstance(vars(kind).get(name), int | float | str):
                    part.value = _expression(vars(kind)[name], write)
    return node


def _class_without_methods(kind: type) -> ast.AST:
    """From its file, or else from the latest cell of a notebook that defines one of its name."""
    with suppress(OSError, TypeError):
        return ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0]
    entries: list[Any] = list(linecache.cache.values())
    cells = ["".join(entry[2]) for entry in entries if len(entry) == 4 and entry[1] is None]
    for cell in reversed(cells if kind.__module__ == "__main__" else []):
        with suppress(SyntaxError):
            for node in ast.parse(cell).body:
                if isinstance(node, ast.ClassDef) and node.name == kind.__qualname__:
                    return node
    raise Unwritable


def _nodes(code: CodeType) -> Iterator[Any]:
    return ast.walk(ast.parse("".join(linecache.getlines(code.co_filename))))


def _is_source(node: ast.AST, code: CodeType) -> bool:
    """Whether `code` was compiled from this node."""
    if isinstance(node, ast.FunctionDef):
        first = min([node.lineno, *(part.lineno for part in node.decorator_list)])
        return (node.name, first) == (code.co_name, code.co_firstlineno)
    if not isinstance(node, ast.Lambda) or code.co_name != "<lambda>":
        return False
    body = node.body
    span = body.lineno, body.end_lineno, body.col_offset, body.end_col_offset
    return node.lineno == code.co_firstlineno and span in code.co_positions()


def _defines_method(node: Any, kind: type, code: CodeType) -> bool:
    is_named = isinstance(node, ast.ClassDef) and node.name == kind.__name__
    return is_named and any(_is_source(part, code) for part in node.body)


def _fix_signature(node: ast.FunctionDef | ast.Lambda, function: Any, write: Write) -> None:
    """Put in the defaults' values, and drop annotations, whose names may never be defined."""
    arguments, keywords = node.args, function.__kwdefaults__ or {}
    arguments.defaults = [_expression(value, write) for value in function.__defaults__ or ()]
    arguments.kw_defaults = [
        _expression(keywords[argument.arg], write) if argument.arg in keywords else None
        for argument in arguments.kwonlyargs
    ]
    for argument in ast.walk(arguments):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    if isinstance(node, ast.FunctionDef):
        node.returns = None


def _expression(value: object, write: Write) -> ast.expr:
    node = ast.parse(write(value), mode="eval").body
    vars(node)["is_written"] = True
    return node


def _written_names(node: ast.AST) -> set[str]:
    """The names that only `write` has brought in, and so has defined already."""
    written = [part for part in ast.walk(node) if hasattr(part, "is_written")]
    inside = {name for part in written for name in ast.walk(part)}
    names = [name for name in ast.walk(node) if isinstance(name, ast.Name)]
    return {name.id for name in names} - {name.id for name in names if name not in inside}


def _outside_names(table: symtable.SymbolTable) -> Iterator[str]:
    yield from (s.get_name() for s in table.get_symbols() if s.is_global() and s.is_referenced())
    for child in table.get_children():
        yield from _outside_names(child)


def _methods(kind: type) -> list[FunctionType]:
    """The functions written in a class's body, inside any decorators."""
    parts = list(vars(kind).values())
    parts += [getattr(part, name, None) for part in parts for name in ("fget", "func", "__func__")]
    functions = [inspect.unwrap(part) for part in parts if inspect.isfunction(part)]
    return [f for f in functions if f.__code__.co_qualname.startswith(f"{kind.__qualname__}.")]


def _scope(value: type | FunctionType) -> dict[str, object]:
    """What the names in a function or class mean."""
    if isinstance(value, type):
        functions = _methods(value)
        module = sys.modules.get(value.__module__)
        scope = dict(functions[0].__globals__ if functions else getattr(module, "__dict__", {}))
        scope |= {base.__name__: base for base in value.__bases__}
    else:
        functions = [value]
        scope = dict(value.__globals__)
    for function in functions:
        cells = function.__closure__ or ()
        for name, cell in zip(function.__code__.co_freevars, cells, strict=True):
            with suppress(ValueError):  # an empty cell
                scope[name] = cell.cell_contents
    return scope
