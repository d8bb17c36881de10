"""The value of an expression of Python, from its syntax tree. Nothing is ever executed."""

from __future__ import annotations

import ast
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import accumulate
from typing import Any

import sympy as sp

from ..._base.errors import DeriveError
from ..grammar import arithmetic as do
from ..grammar import arrays, integrals
from ..grammar.arithmetic import FUNCTIONS, Value, is_matrix
from ..grammar.arrays import Array1D, Selection, plain
from ..grammar.language import Algebra, Syntax
from ..grammar.names import match, transliterated
from ..grammar.operations import CALLS, CONVERSIONS, Operations
from ..grammar.scope import UnknownNameError
from ..grammar.tokens import LIBRARIES, OBJECTS
from .interpreter import UNSET, Interpreter
from .statements import control_flow

LISTS = ast.List | ast.Tuple
_PRODUCTS = {ast.Mult: do.multiply, ast.Div: do.divide, ast.Pow: do.power}
_CONSTANTS = {"pi": sp.pi, "e": sp.E, "E": sp.E, "I": sp.I}
_SYMPY_MATRICES = {"Matrix", "ImmutableMatrix", "ImmutableDenseMatrix"}
_WRAPPERS = {*CONVERSIONS, *_SYMPY_MATRICES, "array", "asarray", "float64", "int64"}
_BLOCKS = {"block", "bmat"}
_BUILTINS = {*FUNCTIONS, *CALLS, *_WRAPPERS, *_BLOCKS, *integrals.NAMES, "empty", "Phi"}
_FLOATS = {"float", "float32", "float64", "float_", "double", "longdouble", "f", "d", "f4", "f8"}
_FLOATS |= {"complex", "complex64", "complex128", "object", "dtype"}


def dotted(node: ast.AST) -> str:
    """Return a name such as dt or self.dt in ASCII, or else nothing."""
    if isinstance(node, ast.Attribute) and (owner := dotted(node.value)):
        return f"{owner}.{transliterated(node.attr)}"
    return transliterated(node.id) if isinstance(node, ast.Name) else ""


def called(node: ast.Call) -> tuple[str, str]:
    """Return the owner and the name of what is called. An owner with no name is a question mark."""
    if isinstance(node.func, ast.Attribute):
        return dotted(node.func.value) or "?", node.func.attr
    return "", dotted(node.func)


def indexed(node: ast.expr) -> tuple[ast.expr, list[ast.expr]]:
    """Take F[i, j] or F[i][j] apart, into F and the indices."""
    indices: list[ast.expr] = []
    while isinstance(node, ast.Subscript):
        indices[:0] = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        node = node.value
    return node, indices


class Expressions:
    """This evaluates nodes. The parser saw `parsed`, which is the source with less indentation."""

    def __init__(self, interpreter: Interpreter, parsed: str) -> None:
        assert interpreter.scope.language is not None
        self.interpreter = interpreter
        self.scope = interpreter.scope
        self.variables = interpreter.variables
        self.algebra = interpreter.scope.language.algebra
        self.operations = Operations(self.scope, Syntax.PYTHON, self.algebra)
        # These say of each variable whether it is a list and no array, and whether it holds floats.
        self.is_bare_list: dict[str, bool] = {}
        self.is_floating: dict[str, bool] = {}
        self._lines = [line.encode() for line in parsed.split("\n")]
        self._ends = list(accumulate(len(x) + 1 for x in interpreter.source.split("\n")))

    def at(self, node: Any) -> int:
        """Return a node's position in the source. The tree counts columns in bytes."""
        rest = self._lines[node.lineno - 1][node.col_offset :].decode(errors="ignore")
        return self._ends[node.lineno - 1] - 1 - len(rest)

    def text(self, node: Any) -> str:
        """Return a node as it was written, or its first line."""
        end = node.end_col_offset if node.end_lineno == node.lineno else None
        return self._lines[node.lineno - 1][node.col_offset : end].decode(errors="ignore")

    def fail(self, node: ast.AST, message: str) -> DeriveError:
        return self.interpreter.fail(self.at(node), message)

    def _run(self, node: ast.AST, operation: Callable[..., Value], *arguments: Any) -> Value:
        """Run an operation, and point its refusal at `node`."""
        try:
            return operation(*arguments)
        except DeriveError as error:
            error.args = self.fail(node, str(error)).args
            raise

    def value(self, node: ast.expr, raised: bool = False) -> Value:
        """Evaluate a node. `raised` says whether an exponent follows it."""
        match node:
            case ast.Constant(int() | float() | complex()) if not isinstance(node.value, bool):
                return self._run(node, self._number, node)
            case ast.Name() | ast.Attribute():
                return self._name(node, raised)
            case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
                return self.value(operand) * (1 if isinstance(sign, ast.UAdd) else -1)
            case ast.BinOp():
                return self._chain(node)
            case ast.List() | ast.Tuple():
                return self._matrix(node, blocks=self.algebra is not Algebra.ARRAYS)
            case ast.Subscript():
                M = self.value(indexed(node)[0])
                if not is_matrix(M):
                    raise self.fail(node, "only a matrix takes an index")
                return self._run(node, arrays.selected, M, self.selection(node, M))
            case ast.Call():
                return self._call(node)
            case ast.IfExp():
                raise self.fail(node, control_flow("if"))
            case ast.ListComp() | ast.GeneratorExp():
                raise self.fail(node, control_flow("for"))
        raise self.fail(node, f"{self.text(node)[:40]} is not read, since it is not algebra")

    def _all(self, nodes: list[ast.expr]) -> list[Value]:
        return [self.value(x) for x in nodes]

    def _number(self, node: ast.Constant) -> Value:
        if isinstance(node.value, int):
            return do.multiply(sp.Integer(node.value), sp.S.One)
        value = do.number(self.text(node).replace("_", "").rstrip("jJ"))
        return value * sp.I if isinstance(node.value, complex) else value

    def _is_library(self, owner: str) -> bool:
        parts = owner.split(".")
        return parts[0] not in self.variables and set(parts) <= LIBRARIES

    def _is_known(self, name: str) -> bool:
        return name in self.variables or bool(match(name, self.scope.names | self.scope.end_states))

    def _name(self, node: ast.Name | ast.Attribute, raised: bool) -> Value:
        name = dotted(node)
        owner = dotted(node.value) if isinstance(node, ast.Attribute) else ""
        if name in self.variables and owner not in self.variables:
            return self.variables.read(name)
        if isinstance(node, ast.Attribute):
            if node.attr == "T" and (owner in self.variables or owner not in OBJECTS):
                return arrays.transpose(self.value(node.value))
            if self._is_library(owner):
                if node.attr not in _CONSTANTS:
                    raise self.fail(node, f"{name} is not read; write its value")
                return _CONSTANTS[node.attr]
            if not owner or "." in owner or self._is_known(owner):
                self.value(node.value)
                raise self.fail(node, f"the attribute .{node.attr} is not known")
        elif match(name, self.scope.functions) and not match(name, self.scope.values):
            raise self.fail(node, f"{name} needs its argument, as in {name}(t)")
        elif name in FUNCTIONS and not self._is_known(name):
            raise self.fail(node, f"{name} is a function: write {name}(...)")
        return self._run(node, self.scope.lookup, name, raised)

    def is_list(self, node: ast.expr) -> bool:
        node = indexed(node)[0]
        return isinstance(node, LISTS) or self.is_bare_list.get(dotted(node), False)

    def _chain(self, last: ast.BinOp) -> Value:
        """Evaluate a + b + c by a loop, since a long sum is too deep for recursion."""
        steps = [last]
        while isinstance(steps[-1].left, ast.BinOp):
            steps.append(steps[-1].left)
        value = self.value(steps[-1].left, raised=isinstance(steps[-1].op, ast.Pow))
        for step in reversed(steps):
            value = self._run(step.right, self._binary, step, value, self.value(step.right))
        return value

    def _binary(self, node: ast.BinOp, a: Value, b: Value) -> Value:
        lists = [is_matrix(x) and self.is_list(y) for x, y in ((a, node.left), (b, node.right))]
        match node.op:
            case ast.Add() if all(lists):
                raise DeriveError("+ joins Python's lists; make them arrays")
            case ast.Mult() if any(lists) and any(isinstance(x, sp.Integer) for x in (a, b)):
                raise DeriveError("* repeats a Python list; make it an array")
            case ast.Add() | ast.Sub():
                return self.operations.add(a, b if isinstance(node.op, ast.Add) else b * -1)
            case ast.Mult() | ast.Div() | ast.Pow():
                return self.operations.combine(_PRODUCTS[type(node.op)], a, b)
            case ast.MatMult():
                return arrays.matmul(a, b)
            case ast.BitXor():
                raise DeriveError("^ is not a power in Python; write **")
        raise DeriveError("remainders, floor division and operations on bits are not read")

    def _matrix(self, node: ast.List | ast.Tuple, blocks: bool) -> Value:
        """Evaluate a list of entries or of rows. With `blocks`, a row may be a list of matrices."""
        if not node.elts:
            raise self.fail(node, "the matrix is empty")
        rows = [x for x in node.elts if isinstance(x, LISTS) and x.elts]
        if blocks and rows == node.elts:
            parts = [self._run(x, do.row, self._all(x.elts), True) for x in rows]
        else:
            parts = self._all(node.elts)
            kind = Array1D if self.algebra is Algebra.ARRAYS else sp.ImmutableMatrix
            if not any(map(is_matrix, parts)):
                self._run(node, arrays.require_size, 1, len(parts))
                return kind([parts])
            if not all(isinstance(x, kind) and x.rows == 1 for x in parts):
                raise self.fail(node, "a list is read only if it holds entries, or rows of them")
        for number, (item, part) in enumerate(zip(node.elts, parts, strict=True), 1):
            if part.cols != parts[0].cols:
                raise self.fail(item, do.ragged_row_message(number, part.cols, parts[0].cols))
        self._run(node, arrays.require_size, sum(x.rows for x in parts), parts[0].cols)
        return sp.ImmutableMatrix.vstack(*map(plain, parts))

    def selection(self, node: ast.Subscript, M: sp.Matrix) -> Selection:
        if any(isinstance(x, ast.Slice) for x in indexed(node.value)[1]):
            raise self.fail(node, "write both indices in one pair of brackets")
        subscripts = []
        for index in indexed(node)[1]:
            if isinstance(index, ast.Slice) and index.step:
                raise self.fail(index, "a range with a step is not read")
            ends = [index.lower, index.upper] if isinstance(index, ast.Slice) else [index]
            subscripts.append([None if x is None else self.value(x) for x in ends])
        return self._run(node, self.operations.selection, M, subscripts, "[")

    def _keywords(self, node: ast.Call, name: str) -> Value | None:
        """Check the keywords of a call, and return the value of its k=, if it has one."""
        k = None
        for keyword in node.keywords:
            if keyword.arg == "k" and name in ("eye", "diag"):
                k = self.value(keyword.value)
            elif keyword.arg == "dtype":
                owner, _, kind = self.text(keyword.value).strip("'\"").rpartition(".")
                is_borrowed = not self.is_floating.get(owner, True)
                if kind not in _FLOATS or is_borrowed:
                    message = "this dtype may hold integers, which would cut the entries off"
                    raise self.fail(keyword, message)
            elif keyword.arg != "device":
                raise self.fail(keyword, f"{keyword.arg or '**'}= is not read in {name}")
        return k

    def _call(self, node: ast.Call) -> Value:
        owner, name = called(node)
        if isinstance(node.func, ast.Attribute) and not self._is_library(owner):
            value = self.value(node.func.value)
            if self.is_list(node.func.value) or self._keywords(node, name) is not None:
                raise self.fail(node, f"the method .{name} is not read here")
            return self._run(node, self.operations.method, name, value, *self._all(node.args))
        if not owner and name not in self.variables and match(name, self.scope.functions):
            self._keywords(node, "an abbreviation")
            definition = self.scope.functions[match(name, self.scope.functions) or name]
            return self._run(node, definition.at, *self._all(node.args))
        if (owner or not self._is_known(name)) and name in _BUILTINS:
            return self._builtin(node)
        failure = self.fail(node, f"{self.text(node.func)[:40]} is not a known function")
        if name in self.variables and not owner:
            self.variables.read(name)
        with suppress(UnknownNameError):
            self.scope.lookup(name, raised=False)
            raise failure
        # Its result is data from outside the formula, or an abbreviation is yet to be defined.
        raise UnknownNameError(str(failure), match(name, self.scope.pending) or name)

    def _builtin(self, node: ast.Call) -> Value:
        owner, name = called(node)
        k = self._keywords(node, name)
        run = partial(self._run, node)
        match node.args:
            case [body, ast.Tuple([ast.Name() as variable, start, end])] if name in integrals.NAMES:
                with integrals.variable(self.scope, dotted(variable)) as symbol:
                    integrand = self.value(body)
                return run(do.integral, integrand, symbol, *self._all([start, end]))
            case [ast.List([ast.List(), *_]) as rows] if name in _BLOCKS:
                return self._matrix(rows, blocks=True)
            case [ast.List([_, *_] as items)] if name in _BLOCKS:
                parts = self._all(items)
                row = run(do.row, parts, True).tolist()
                is_flat = all(isinstance(x, Array1D) or not is_matrix(x) for x in parts)
                return Array1D(row) if is_flat and name == "block" else sp.ImmutableMatrix(row)
            case [ast.List(items) | ast.Tuple(items)] if name in _SYMPY_MATRICES:
                value = plain(self.value(node.args[0]))  # SymPy makes a column of a flat list.
                return value.T if value.shape == (1, len(items)) else value
            case [time] if name == "Phi":
                return run(self.operations.transition, self.value(time))
            case [argument] if name in _WRAPPERS:
                value = self.value(argument)
                if name != "int64" or isinstance(value, sp.Integer):
                    return value
            case _ if name in FUNCTIONS:
                return run(self.operations.apply, FUNCTIONS[name], *self._all(node.args))
            case _ if name in CALLS or name == "empty":
                is_numpy = owner not in ("sp", "sympy") if owner else self.algebra is Algebra.ARRAYS
                function = "ones" if name == "empty" else name
                value = run(self.operations.call, function, self._all(node.args), is_numpy, k)
                return arrays.entrywise(do.multiply, value, UNSET) if name == "empty" else value
        raise self.fail(node, f"{name} is not read with these arguments")
