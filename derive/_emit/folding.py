"""Source text without the branches that known facts rule out. Comments and layout are kept."""

from __future__ import annotations

import ast
import re

Facts = dict[str, bool]  # the truth of conditions, by their text


def folded(source: str, facts: Facts) -> str:
    if not any(fact in source for fact in facts):
        return source
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.If | ast.IfExp):
            test = _simplified(node.test, source, facts)
            if isinstance(test, str):
                result = _replaced(source, node.test, test)
            elif isinstance(node, ast.If):
                result = _branch(source, node, test)
            else:
                result = _replaced(source, node, _text(source, node.body if test else node.orelse))
            if result != source:
                return folded(result, facts)
    return source


def without(source: str, nodes: list[ast.stmt]) -> str:
    """The source less some whole statements."""
    lines = source.split("\n")
    for node in sorted(nodes, key=lambda x: -x.lineno):
        del lines[first_line(node) - 1 : node.end_lineno]
    return _joined(lines)


def first_line(node: ast.stmt) -> int:
    return min(x.lineno for x in (node, *getattr(node, "decorator_list", ())))


def _simplified(test: ast.expr, source: str, facts: Facts) -> bool | str:
    """The truth of a test, or the text of what is left to decide when it runs."""
    text = _text(source, test)
    if isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not):
        truth = _simplified(test.operand, source, facts)
        return not truth if isinstance(truth, bool) else text
    if isinstance(test, ast.BoolOp):
        is_or = isinstance(test.op, ast.Or)
        operands = [_simplified(x, source, facts) for x in test.values]
        if is_or in operands:
            return is_or
        rest = [x for x in operands if isinstance(x, str)]
        if len(rest) < len(operands):
            rest = [f"({x})" if " or " in x else x for x in rest]
            return (" or " if is_or else " and ").join(rest) or not is_or
    return facts.get(text, text)


def _branch(source: str, node: ast.If, truth: bool) -> str:
    """An `if` on one line, with no `elif`, gives way to one of its branches."""
    lines = source.split("\n")
    middle = node.body[-1].end_lineno or 0
    kept = lines[node.lineno : middle] if truth else lines[middle + 1 : node.end_lineno]
    lines[node.lineno - 1 : node.end_lineno] = [line.removeprefix("    ") for line in kept]
    return _joined(lines)


def _joined(lines: list[str]) -> str:
    return re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).rstrip()


def _span(source: str, node: ast.expr) -> slice:
    """Columns count bytes, and the support code is ASCII."""
    starts = [0, *(x.end() for x in re.finditer("\n", source))]
    end = starts[(node.end_lineno or 0) - 1] + (node.end_col_offset or 0)
    return slice(starts[node.lineno - 1] + node.col_offset, end)


def _text(source: str, node: ast.expr) -> str:
    return source[_span(source, node)]


def _replaced(source: str, node: ast.expr, text: str) -> str:
    span = _span(source, node)
    return source[: span.start] + text + source[span.stop :]
