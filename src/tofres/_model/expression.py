"""Arithmetic on parameters. Expressions are parsed into functions, and never executed as code.

The functions take complex arrays too, which is how their derivatives are found.
"""

import ast
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from tofres._base.errors import InputError, suggest

Formula = Callable[[Mapping[str, Any]], Any]
_LONGEST = 500
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "sqrt": (1, np.sqrt),
    "exp": (1, np.exp),
    "log": (1, np.log),
    "sin": (1, np.sin),
    "cos": (1, np.cos),
    "abs": (1, lambda x: np.where(np.real(x) < 0, -x, x)),
    "min": (2, lambda x, y: np.where(np.real(x) < np.real(y), x, y)),
    "max": (2, lambda x, y: np.where(np.real(x) > np.real(y), x, y)),
}


class Expression(NamedTuple):
    names: tuple[str, ...]
    evaluate: Formula
    function: Callable[..., Any] | None = None  # of the names' values in turn, if it is just that


def margins(text: str) -> list[Expression]:
    """For a constraint such as "a < b < 2 * c": what must not be negative, for each sign."""
    parts = re.split(r"(<=?|>=?|≤|≥)(?=(?:[^`]*`[^`]*`)*[^`]*$)", text[: _LONGEST + 1])
    if len(parts) < 3 or len(text) > _LONGEST:
        raise InputError(
            f"The constraint {text[:80]!r} is no inequality. Write it like "
            "'oxide.thickness < 0.5 * film.thickness'. To make two things equal, tie them."
        )
    for side in parts[::2]:
        parse(side, "A side of a constraint")
    return [
        parse(f"({right}) - ({left})" if sign[0] in "<≤" else f"({left}) - ({right})", "constraint")
        for left, sign, right in zip(parts[:-2:2], parts[1::2], parts[2::2], strict=True)
    ]


def parse(text: str, owner: str) -> Expression:
    """A name that is no plain word goes in backquotes, as in `my layer`.thickness."""
    quoted: dict[str, str] = {}
    names: list[str] = []

    def hide(match: re.Match[str]) -> str:
        quoted[key := f"_quoted_{len(quoted)}"] = match[1]
        return key

    def refuse(why: str) -> InputError:
        return InputError(f"{owner} = {text[:80]!r}: {why}")

    def dotted(node: ast.expr) -> str:
        if isinstance(node, ast.Name):
            return quoted.get(node.id, node.id)
        if isinstance(node, ast.Attribute):
            return f"{dotted(node.value)}.{quoted.get(node.attr, node.attr)}"
        raise refuse("use only numbers, names, + - * / ** and brackets.")

    def apply(function: Callable[..., Any], nodes: list[ast.expr]) -> Formula:
        parts = [build(node) for node in nodes]
        return lambda values: function(*(part(values) for part in parts))

    def build(node: ast.expr) -> Formula:
        if isinstance(node, ast.Constant) and type(node.value) in (int, float):
            number = np.float64(str(node.value))
            return lambda _: number
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            return apply(_OPERATORS[type(node.op)], [node.left, node.right])
        if isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
            return apply(_OPERATORS[type(node.op)], [node.operand])
        if isinstance(node, ast.Call):
            if (called := dotted(node.func)) not in _FUNCTIONS:
                raise refuse(f"unknown function '{called}'. {suggest(called, _FUNCTIONS)}")
            count, function = _FUNCTIONS[called]
            if len(node.args) != count or node.keywords:
                raise refuse(f"{called} takes {count} argument{'s' * (count > 1)}.")
            return apply(function, node.args)
        if (name := dotted(node)) == "pi":
            return lambda _: np.pi
        names.append(name)
        return lambda values: values[name]

    if len(text) > _LONGEST:
        raise refuse(f"it is over {_LONGEST} characters. Split it up under [parameters].")
    try:
        formula = build(
            ast.parse(re.sub("`([^`]*)`", hide, text).replace("^", "**").strip(), mode="eval").body
        )
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refuse("this is not arithmetic. Put a name with spaces in `backquotes`.") from None
    return Expression(tuple(dict.fromkeys(names)), formula)
