"""The front end for Python, which walks the statements of the syntax tree."""

from __future__ import annotations

import ast
import textwrap
import warnings
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from ..._base.errors import DeriveError, LimitError, error_at
from ..grammar.arithmetic import Value, is_matrix
from ..grammar.arrays import Array1D, plain
from ..grammar.names import transliterated
from ..grammar.tokens import LIBRARIES
from . import effects
from .interpreter import CONSTANTS, NO_ASSIGNMENT, Interpreter, Result, value_or_error
from .python_expressions import LISTS, Expressions, called, dotted, indexed
from .statements import RUN_INSTEAD, control_flow, require_count

_CONTROL = {ast.If: "if", ast.For: "for", ast.While: "while", ast.With: "with", ast.Try: "try"}
_CONTROL |= {ast.Match: "match", ast.Yield: "yield", ast.YieldFrom: "yield"}
_SHOWS = {"print", "pprint", "display"}
_HARMLESS_KEYWORDS = {"axis", "k", "sep", "end", "flush", "atol", "rtol", "dtype", "device"}
# These decorators leave a function's value as it is.
_HARMLESS_DECORATORS = {"staticmethod", "classmethod", "property", "cached_property", "override"}
_HARMLESS_DECORATORS |= {"final", "dataclass", "jit", "njit", "filter_jit", "cache", "lru_cache"}
_HARMLESS_DECORATORS |= {"no_grad", "torch.jit.script", "torch.compile", "tf.function"}
_MODULES = {*LIBRARIES, "tensorflow", "cupy", "autograd", "mpmath", "cmath", "pylab"}
_USUAL_ALIASES = {("numpy", "np"), ("numpy", "jnp"), ("sympy", "sp"), ("scipy", "sp")}
_USUAL_ALIASES |= {("tensorflow", "tf"), ("cupy", "cp"), ("linalg", "la"), ("linalg", "LA")}
# Libraries have these constants, so an imported one is not the time.
_UNREAD_CONSTANTS = {"tau", "inf", "nan", "euler_gamma"}
# These functions return new entries, and these give floats.
_COPIES = {"copy", "clone", "array", "block", "diag", "block_diag", "kron", "inv", "dot", "exp"}
_COPIES |= {"expm", "matmul", "outer", "solve", "sin", "cos", "sqrt", "square", "power", "multiply"}
_FLOATING = {"eye", "identity", "zeros", "ones", "empty", "inv", "solve", "exp", "expm", "sqrt"}
_FLOATING |= {"sin", "cos", "float", "float32", "float64", "double", "Matrix", "sp", "sympy"}


class Program(NamedTuple):
    tree: ast.Module
    text: str  # This is the text that was parsed.


def parse(label: str, source: str) -> Program | DeriveError:
    """Parse code, which may have been pasted with its indentation, or return its syntax error."""
    lines = source.replace("\r", " ").replace("\N{NO-BREAK SPACE}", " ").split("\n")
    failures = []
    for text in (textwrap.dedent("\n".join(lines)), "\n".join(map(str.lstrip, lines))):
        try:
            with warnings.catch_warnings(action="ignore"):
                return Program(ast.parse(text), text)
        except (RecursionError, MemoryError):
            raise LimitError(f"{label}: the nesting is deeper than Python's limit") from None
        except ValueError as error:
            return DeriveError(f"{label}: this is not valid Python: {error}")
        except SyntaxError as error:
            row = min(error.lineno or 1, len(lines))
            rest = text.split("\n")[row - 1][max(error.offset or 1, 1) - 1 :]
            at = len("\n".join(lines[:row])) - len(rest)
            failures.append(error_at(label, source, at, f"this is not valid Python: {error.msg}"))
    return failures[0]


def _names(node: ast.AST) -> set[str]:
    return {dotted(x) for x in ast.walk(node) if isinstance(x, ast.Name | ast.Attribute)} - {""}


def _handed_over(node: ast.AST) -> set[str]:
    """Return the names that are handed to something which may change them."""
    names: set[str] = set()
    for call in (x for x in ast.walk(node) if isinstance(x, ast.Call)):
        owner, name = called(call)
        is_plain = {x.arg for x in call.keywords} <= _HARMLESS_KEYWORDS
        is_plain &= not any(isinstance(x, ast.Starred) for x in call.args)
        if not (is_plain and effects.is_pure(name, owner, len(call.args))):
            names |= _names(call)
    return names


def _assigned(node: ast.AST) -> set[str]:
    stores = [x for x in ast.walk(node) if isinstance(getattr(x, "ctx", None), ast.Store | ast.Del)]
    return {dotted(indexed(x)[0]) for x in stores if isinstance(x, ast.expr)} - {""}


def _viewed(node: ast.AST) -> set[str]:
    """Return the names whose entries the value of an expression may share."""
    if isinstance(node, ast.BinOp) or (isinstance(node, ast.Call) and called(node)[1] in _COPIES):
        return set()
    return {dotted(node)}.union(*map(_viewed, ast.iter_child_nodes(node)))


def _flattened(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    """If a class has a method, only that counts, since it does not see the class's variables."""
    for statement in body:
        if isinstance(statement, ast.ClassDef):
            methods: list[ast.stmt] = [x for x in statement.body if isinstance(x, ast.FunctionDef)]
            yield from methods or [statement]
        elif not _is_comment(statement):
            yield statement


def _is_comment(statement: ast.stmt) -> bool:
    match statement:
        case ast.Expr(ast.Constant(str())) | ast.AnnAssign(value=None) | ast.Pass() | ast.Global():
            return True
    return False


def _only_shows(statement: ast.stmt) -> bool:
    match statement:
        case ast.Expr(ast.Call() as call):
            return called(call)[1] in _SHOWS
    return isinstance(statement, ast.Assert)


class _Object(NamedTuple):
    """A value, with what decides whether it can be changed in place."""

    value: Value
    node: ast.expr
    viewed: set[str]  # It may share its entries with these variables; "" is one with no name.
    is_floating: bool
    is_list: bool


class PythonFrontEnd:
    """This hands the statements of a program to the interpreter, and finds its result."""

    def __init__(self, interpreter: Interpreter, program: Program) -> None:
        self.interpreter = interpreter
        self.variables = interpreter.variables
        self.tree = program.tree
        self.expressions = Expressions(interpreter, program.text)
        self._fail = self.expressions.fail
        self._aliases: set[str] = set()  # Each of these is a second name, perhaps of an object.

    def result(self) -> Result:
        """Return what the code returns or sets last."""
        try:
            self._refuse_what_is_not_modelled()
            return self._block(list(_flattened(self.tree.body)))
        except RecursionError:
            raise LimitError(f"{self.interpreter.label}: the nesting is too deep") from None

    def _refuse_what_is_not_modelled(self) -> None:
        nodes = list(ast.walk(self.tree))
        require_count(self.interpreter.label, sum(isinstance(x, ast.stmt) for x in nodes))
        functions = [x for x in nodes if isinstance(x, ast.FunctionDef)]
        spellings: dict[str, str] = {}
        for node in nodes:
            if type(node) in _CONTROL:
                raise self._fail(node, control_flow(_CONTROL[type(node)]))
            for decorator in getattr(node, "decorator_list", ()):
                if isinstance(decorator, ast.Call):
                    is_partial = called(decorator)[1] == "partial" and decorator.args
                    decorator = decorator.args[0] if is_partial else decorator.func
                name = dotted(decorator)
                if not {name, name.rpartition(".")[2]} & _HARMLESS_DECORATORS:
                    message = f"the decorator {name} may change the result; {RUN_INSTEAD}"
                    raise self._fail(decorator, message)
            if isinstance(node, ast.arg) or (isinstance(node, ast.expr) and dotted(node)):
                word = node.arg if isinstance(node, ast.arg) else ast.unparse(node)
                if (first := spellings.setdefault(transliterated(word), word)) != word:
                    raise self._fail(node, f"{first} and {word} would be read as one; rename one")
        for second in functions[1:]:
            message = f"this is a second function, after {functions[0].name}; {RUN_INSTEAD}"
            raise self._fail(second, message)

    def _block(self, statements: list[ast.stmt]) -> Result:
        last = next((x for x in statements[::-1] if not _only_shows(x)), None)
        for i, statement in enumerate(statements):
            match statement:
                case ast.FunctionDef():
                    return self._function(statement, statements[i + 1 :])
                case ast.Return(None):
                    break
                case ast.Return(ast.expr() as node):
                    return self._returned(node)
                case _ if _only_shows(statement):
                    self._spoil(statement)
                case ast.Expr(node):
                    # A line that begins with a sign was most likely meant to go on with the last.
                    is_signed = self.interpreter.source[self.expressions.at(statement)] in "+-"
                    if statement is not last or (i > 0 and is_signed):
                        raise self._fail(node, NO_ASSIGNMENT)
                    return self._returned(node)
                case _:
                    self._statement(statement)
        return self.interpreter.last_variable()

    def _function(self, function: ast.FunctionDef, later: list[ast.stmt]) -> Result:
        returns = any(isinstance(x, ast.Return) and x.value for x in function.body)
        for statement in [] if returns else [x for x in later if not _only_shows(x)]:
            raise self._fail(statement, "this follows a function that returns nothing")
        arguments = [x.arg for x in ast.walk(function.args) if isinstance(x, ast.arg)]
        self._spoil(function.args, function)
        self.interpreter.enter(list(map(transliterated, arguments)))
        result = self._block(list(_flattened(function.body)))
        for statement in later:
            at = self.expressions.at(statement)
            self.interpreter.refuse_late_changes(at, _handed_over(statement), _assigned(statement))
        return result

    def _returned(self, node: ast.expr) -> Result:
        if isinstance(node, ast.Tuple) and node.elts:
            names = [dotted(x) or self.expressions.text(x) for x in node.elts]
            is_bare = self.expressions.at(node) == self.expressions.at(node.elts[0])
            if is_bare or any(map(self.interpreter.is_usual_name, names)):
                node = node.elts[self.interpreter.one_of(names)]
        return self.interpreter.result(self.expressions.value(node), dotted(node))

    def _statement(self, statement: ast.stmt) -> None:
        match statement:
            case ast.Import() | ast.ImportFrom():
                self._import(statement)
            case ast.ClassDef():
                self.interpreter.spoil(self.expressions.at(statement), _names(statement))
            case ast.Assign(_, ast.Call() as call) if called(call)[1] in ("symbols", "Symbol"):
                for name in _assigned(statement):
                    self.variables.pop(name, None)
            case ast.Assign(targets, node):
                self._assign(targets, node)
            case ast.AnnAssign(target, _, ast.expr() as node):
                self._assign([target], node)
            case ast.AugAssign(target, sign, node):
                self.interpreter.require_changeable(self.expressions.at(target), dotted(target))
                if self.expressions.is_bare_list.get(dotted(target)):
                    raise self._fail(target, "this extends a Python list; make it an array")
                self._assign([target], ast.copy_location(ast.BinOp(target, sign, node), statement))
            case _:
                word = self.expressions.text(statement).split()[0]
                raise self._fail(statement, f"'{word}' is not read; leave the statement out")

    def _import(self, statement: ast.Import | ast.ImportFrom) -> None:
        """A name from elsewhere, or a renamed one, loses the meaning that we know."""
        functions = {dotted(x.func) for x in ast.walk(self.tree) if isinstance(x, ast.Call)}
        for alias in statement.names:
            path = alias.name.split(".")
            name = alias.asname or path[0]
            module = (getattr(statement, "module", None) or alias.name).partition(".")[0]
            is_renamed = alias.asname not in (None, path[-1])
            is_usual = module in _MODULES and (not is_renamed or (path[-1], name) in _USUAL_ALIASES)
            self.variables.pop(name, None)
            if not is_usual and name in LIBRARIES:
                raise self._fail(alias, f"{name} is not the usual library of that name")
            if name in (_UNREAD_CONSTANTS if is_usual else functions | CONSTANTS):
                self.variables[name] = self._fail(alias, f"this {name} is not one that is known")
                self.variables.used.add(name)

    def _spoil(self, node: ast.AST, place: ast.AST | None = None) -> None:
        assigned = {dotted(x.target) for x in ast.walk(node) if isinstance(x, ast.NamedExpr)}
        self.interpreter.spoil(self.expressions.at(place or node), _handed_over(node), assigned)

    def _assign(self, targets: list[ast.expr], node: ast.expr) -> None:
        """Take every value, and only then store them."""
        if len(targets) > 1 and not any(isinstance(x, LISTS) for x in targets):
            shared = self._object(node)
            shared.viewed.update(map(dotted, targets) if is_matrix(shared.value) else ())
            pairs = [(target, shared) for target in targets]
        else:
            pairs = [pair for target in targets for pair in self._paired(target, node)]
        has_entries = any(isinstance(target, ast.Subscript) for target, _ in pairs)
        has_matrices = any(is_matrix(x.value) for _, x in pairs)
        if has_matrices and ((has_entries and pairs[1:]) or len(pairs) > len(targets) > 1):
            raise self._fail(node, "these values may share their entries; assign one at a time")
        for target, x in pairs:
            self._store(target, x)

    def _paired(self, target: ast.expr, node: ast.expr) -> list[tuple[ast.expr, _Object]]:
        """Give each target of a, b = c, d its value."""
        if not isinstance(target, LISTS):
            return [(target, self._object(node))]
        if isinstance(node, LISTS) and len(node.elts) == len(target.elts):
            return [x for y in zip(target.elts, node.elts, strict=True) for x in self._paired(*y)]
        whole = self._object(node)
        is_flat = isinstance(whole.value, Array1D) and len(whole.value) == len(target.elts)
        unread = self._fail(node, "give each name a value of its own")
        values = list(whole.value) if is_flat else [unread] * len(target.elts)
        whole = whole._replace(is_list=False, viewed=set() if is_flat else whole.viewed)
        return [(x, whole._replace(value=y)) for x, y in zip(target.elts, values, strict=True)]

    def _object(self, node: ast.expr) -> _Object:
        value = value_or_error(lambda: self.expressions.value(node))
        known = self.interpreter.scope.defaults | self.interpreter.scope.values | self.variables
        arrays = {x for x in _names(node) if is_matrix(known.get(x))}
        arrays |= _names(node) & self.interpreter.read_only.keys()
        if isinstance(value, DeriveError):
            self._spoil(node)
            return _Object(value, node, arrays, is_floating=False, is_list=False)
        parts = list(ast.walk(node))
        words = _names(node) | {x.attr for x in parts if isinstance(x, ast.Attribute)}
        is_floating = (
            any(x in _FLOATING or self.expressions.is_floating.get(x) for x in words)
            or any(isinstance(x, ast.Div) or getattr(x, "arg", "") == "dtype" for x in parts)
            or any(isinstance(x, ast.Constant) and isinstance(x.value, float) for x in parts)
            or not all(x.is_Integer for x in plain(value))
        )
        viewed = arrays & _viewed(node)
        if not is_matrix(value) and not any(isinstance(x, ast.Slice) for x in parts):
            # One entry is a copy, but an array with no axes is not.
            function = called(node)[1] if isinstance(node, ast.Call) else ""
            viewed = {""} if function.endswith(("array", "tensor")) else viewed & {dotted(node)}
        is_list = is_matrix(value) and self.expressions.is_list(node)
        return _Object(value, node, viewed, is_floating, is_list)

    def _store(self, target: ast.expr, x: _Object) -> None:
        interpreter = self.interpreter
        at = self.expressions.at(target)
        name = dotted(indexed(target)[0])
        if not name:
            raise self._fail(target, "only a name or its entries can be assigned to")
        interpreter.require_variable(at, name)
        if (owner := name.rpartition(".")[0]) in self._aliases:
            raise self._fail(target, f"{owner} is a second name of an object; use the first")
        self._aliases |= {name} if dotted(x.node) else set()
        if isinstance(target, ast.Subscript):
            self._spoil(target)
            select = partial(self.expressions.selection, target)
            value = interpreter.with_entries(at, name, select, x.value)
            interpreter.bind(name, value, _names(x.node))
            return
        interpreter.bind(name, x.value, _names(x.node))
        interpreter.read_only.pop(name, None)
        self.expressions.is_bare_list[name] = x.is_list
        self.expressions.is_floating[name] = x.is_floating
        if x.viewed and isinstance(x.value, DeriveError):
            cause = str(x.value).partition("\n")[0].partition(": ")[2]
            interpreter.read_only[name] = f"may be a view of an array, and is not read ({cause})"
        elif x.viewed:
            why = "shares its entries with another name; copy it first"
            interpreter.read_only |= dict.fromkeys({name, *x.viewed} - {""}, why)
        elif is_matrix(x.value) and not x.is_floating and not x.is_list:
            interpreter.read_only[name] = "is an array of integers, which would cut this value off"
