"""What a formula has beyond the common grammar: indices, methods, MATLAB and C++."""

from __future__ import annotations

import re
from collections.abc import Callable

import sympy as sp

from ..._base.errors import DeriveError
from . import arithmetic as do
from . import arrays
from .arithmetic import Value, is_matrix
from .arrays import Array1D, Selection, entrywise
from .bindings import Variables
from .cursor import END
from .language import CODE_SIGNS, MATHEMATICAL, Algebra, Syntax, not_modelled
from .names import match
from .operations import CALLS, CONVERSIONS, Operations, Subscript
from .parser import Parser
from .scope import Scope
from .tokens import Token

_EIGEN_CONSTANTS = {"Identity": "eye", "Zero": "zeros", "Ones": "ones"}
_EIGEN_CONSTANT = re.compile(r"(Identity|Zero|Ones)(?::(\d+):(\d+))?")
_INTEGER_SIGNS = {"+", "-", "*", "/", "(", ")", "\n", "abs"}
# Like the elementary functions, these mean the same in every language that has them.
_UNIVERSAL = {"pow", "expm1", "log1p", "fabs", "factorial"}


class FormulaParser(Parser):
    def __init__(
        self, label: str, text: str, scope: Scope, variables: Variables | None = None
    ) -> None:
        self.variables = Variables() if variables is None else variables
        super().__init__(label, text, scope, variables=self.variables)
        assert scope.language is not None
        self.syntax = scope.language.syntax
        self.algebra = Algebra.MATRICES if self.latex else scope.language.algebra
        self.foreign = scope.language.foreign
        self.operations = Operations(scope, self.syntax, self.algebra)
        self.only_commas_separate = self.syntax is not Syntax.MATLAB
        # Each product that is being read has the index of its first token here.
        self._products: list[int] = []
        # Each index that is being read has the value of MATLAB's end here.
        self._ends: list[int] = []

    def is_integer(self, start: int = 0) -> bool:
        """Tell whether C++ gives an integer's type to what was read from token `start` on."""
        return all(
            x.text.isdigit() or x.text in _INTEGER_SIGNS or x.text in self.variables.integers
            for x in self.tokens[start : self.at]
        )

    def _refuse_if_foreign(self, token: Token, what: str) -> None:
        if self.foreign:
            raise self.fail(token, not_modelled(what, self.foreign))

    def _add(self, *terms: Value) -> Value:
        if self.foreign and self.foreign not in MATHEMATICAL and any(map(is_matrix, terms)):
            raise DeriveError(not_modelled("a sum of matrices", self.foreign))
        return do.add(*terms) if self.foreign else self.operations.add(*terms)

    def _product(self) -> Value:
        self._products.append(self.at)
        value = super()._product()
        self._products.pop()
        return value

    def _combine(self, token: Token, operation: Callable[..., Value], a: Value, b: Value) -> Value:
        if self.foreign:
            return self._combine_foreign(token, operation, a, b)
        compiled = self.syntax in (Syntax.CPP, Syntax.PYTHON_OR_CPP)
        if operation is do.power and self.syntax is Syntax.CPP:
            raise self.fail(token, f"{token.text} is not a power in C++; write pow(x, n)")
        if token.text == "/" and compiled and self.is_integer(self._products[-1]):
            return self._integer_quotient(token, a, b)
        if token.text == "\\":
            return self._left_quotient(token, do.unboxed(a), b)
        if token.text == "@":
            return self.run(token, arrays.matmul, a, b)
        if token.text in (".*", "./", ".^"):
            return self.run(token, entrywise, operation, do.unboxed(a), do.unboxed(b))
        is_exponential = token.text == "^" and a == sp.E and is_matrix(do.unboxed(b))
        if is_exponential and self.algebra is not Algebra.ARRAYS:
            return self.run(token, self.scope.exponential, b)
        return self.run(token, self.operations.combine, operation, a, b)

    def _combine_foreign(
        self, token: Token, operation: Callable[..., Value], a: Value, b: Value
    ) -> Value:
        """Allow only the operations that mean the same in every language that has them."""
        as_in_print = self.foreign in MATHEMATICAL
        if token.text in ("\\", "@") or (token.text == "^" and not as_in_print):
            self._refuse_if_foreign(token, token.text)
        scales = operation is not do.power and is_matrix(a) != is_matrix(b)
        if (is_matrix(a) or is_matrix(b)) and not (as_in_print and scales):
            self._refuse_if_foreign(token, "this operation on a matrix")
        value = self.run(token, operation, a, b)
        if not as_in_print and self.is_integer(self._products[-1]) and not value.is_Integer:
            self._refuse_if_foreign(token, "a quotient of integers (write 1.0/2)")
        return value

    def _left_quotient(self, token: Token, a: Value, b: Value) -> Value:
        if is_matrix(a):
            return self.run(token, arrays.solve, a, b)
        if not CODE_SIGNS.search(self.source):
            raise self.fail(token, "ambiguous: MATLAB's backslash, or a command of LaTeX? Write /")
        return self.run(token, do.divide, b, a)

    def _integer_quotient(self, token: Token, a: Value, b: Value) -> Value:
        exact = self.run(token, do.divide, a, b)
        if exact.is_Integer:
            return exact
        if not exact.is_Rational:
            raise self.fail(token, "C++ divides these as integers, which cuts the quotient off")
        if self.syntax is Syntax.PYTHON_OR_CPP:
            message = (
                f"ambiguous: {a}/{b} is {int(exact)} in C++ but not in Python; write {a}.0/{b}"
            )
            raise self.fail(token, message)
        self.scope.note(f"In C++ {a}/{b} divides integers, so it was read as {int(exact)}.")
        return sp.Integer(int(exact))

    def _apply(self, function: Callable[..., sp.Expr], *arguments: Value) -> Value:
        if is_matrix(do.unboxed(arguments[0])):
            if self.foreign:
                raise DeriveError(not_modelled("a function of a matrix", self.foreign))
            if function is sp.exp and self.latex and len(arguments) == 1:
                return self.scope.exponential(arguments[0])
        return self.operations.apply(function, *arguments)

    def _atom(self, callable_: bool = True) -> Value:
        value = super()._atom(callable_)
        while callable_ and not self.latex:
            token = self.peek()
            if token.text == ".T":
                self.next()
                value = arrays.transpose(value)
            elif token.kind == "method":
                value = self._method(self.next(), value)
            elif is_matrix(value) and self._indexed():
                value = self.run(token, arrays.selected, value, self._selection(value))
                self._refuse_index()
            else:
                if is_matrix(value) and self.syntax is not Syntax.PLAIN:
                    self._refuse_index()
                break
        return value

    def _refuse_index(self) -> None:
        if self.peek().kind in ("(", "[") and not self.peek().spaced:
            raise self.fail(self.peek(), "only a variable takes an index; for a product, write *")

    def _indexed(self) -> bool:
        token = self.peek()
        return self.last.kind == "name" and not token.spaced and token.kind in ("[", "(")

    def whole_selection(self, M: sp.Matrix) -> Selection:
        selection = self._selection(M)
        self.expect(END)
        return selection

    def _selection(self, M: sp.Matrix) -> Selection:
        """Read the subscripts that follow: [i, j], [i][j] or (i, j)."""
        opener = self.peek()
        self._refuse_if_foreign(opener, "an index")
        subscripts: list[Subscript] = []
        while not subscripts or (opener.kind == self.peek().kind == "[" and not self.peek().spaced):
            if any(len(x) > 1 for x in subscripts):
                raise self.fail(self.peek(), "write both indices in one pair of brackets")
            bracket = self.next()
            with self.inside("group"):
                self._ends.append(len(M) if self.ahead({","}, {")"}) is None else M.rows)
                subscripts.append(self._subscript())
                self._ends[-1] = M.cols
                while self.take(","):
                    subscripts.append(self._subscript())
                self._ends.pop()
                self.close(bracket)
        return self.run(opener, self.operations.selection, M, subscripts, opener.kind)

    def _subscript(self) -> Subscript:
        """Read one index, or the two ends of a range, of which either may be left out."""
        start = None if self.peek().kind == ":" else self.sum()
        if not self.take(":"):
            return [start]
        return [start, None if self.peek().kind in (",", ")", "]") else self.sum()]

    def _call(self) -> list[Value]:
        if self.peek(1).kind != ")":
            return self._arguments()
        self.expect("(")
        self.next()
        return []

    def _method(self, token: Token, value: Value) -> Value:
        self._refuse_if_foreign(token, f"the method {token.text}")
        if self.peek().kind != "(":
            raise self.fail(token, f"the attribute {token.text} is not known")
        return self.run(token, self.operations.method, token.text[1:], value, *self._call())

    def _name(self, token: Token, callable_: bool) -> Value:
        name = token.text
        if name == "end" and self._ends and self.syntax in (Syntax.MATLAB, Syntax.PLAIN):
            return sp.Integer(self._ends[-1])
        if name in self.variables:
            value = self.variables.read(name)
            if not is_matrix(value) and self.peek().kind == "(" and not self.peek().spaced:
                raise self.fail(token, f"{name} is not a function; for a product, write *")
            return value
        if self.latex and (found := _EIGEN_CONSTANT.fullmatch(name)) and found[2]:
            sizes = map(sp.Integer, found.groups()[1:])
            return self.run(token, do.special_matrix, _EIGEN_CONSTANTS[found[1]], *sizes)
        if callable_ and not match(name, self.scope.names):
            if name == "Phi" and self.peek().kind in ("(", "^"):
                return self._transition(token)
            if self.peek().kind == "(" and name not in _UNIVERSAL:
                self._refuse_if_foreign(token, f"the function {name}")
            if self.peek().kind == "(" and (value := self._builtin(token)) is not None:
                return value
        return super()._name(token, callable_)

    def _transition(self, token: Token) -> Value:
        transposed = bool(self.take("^"))
        if (transposed and not self.take_script("T")) or self.peek().kind != "(":
            raise self.fail(token, "Phi needs its argument, as in Phi(t)")
        value = self.run(token, self.operations.transition, self._group(self.next()))
        return arrays.transpose(value) if transposed else value

    def _builtin(self, token: Token) -> Value | None:
        """Return the value of a library's function, or None if this name is not one."""
        name = token.text
        if name in CALLS and not (name == "diag" and self.latex):
            is_numpy = self.algebra is Algebra.ARRAYS
            return self.run(token, self.operations.call, name, self._call(), is_numpy)
        if name in CONVERSIONS and not self.latex:
            return self._group(self.next())
        if name == "Matrix" and self.peek(1).kind == "[" and self.peek(2).kind != "[":
            value = arrays.plain(self._group(self.next()))
            return value.T if value.rows == 1 else value  # SymPy makes a column of a flat list.
        if found := _EIGEN_CONSTANT.fullmatch(name):
            sizes = self._call() or [sp.Integer(x) for x in found.groups()[1:] if x]
            if not sizes:
                raise self.fail(token, "the size of this matrix is not known; give it in brackets")
            return self.run(token, do.special_matrix, _EIGEN_CONSTANTS[found[1]], *sizes)
        return None

    def _group(self, opener: Token, context: str = "group") -> Value:
        with self.inside(context):
            value = self.fraction()
            self.close(opener)
        return value

    def fraction(self) -> Value:
        """Read a sum, or TeX's a \\over b, which takes all of its group."""
        value = self.sum()
        if token := self.take("over"):
            return self.run(token, do.divide, value, self.sum())
        return value

    def whole(self, bare_rows: bool = False) -> Value:
        value = self.fraction()
        self.take(",", ";")
        self.expect(END)
        return value

    def items(self) -> list[Value]:
        """Read the entire text, as values with commas between them."""
        values = [self.sum()]
        while self.take(","):
            values.append(self.sum())
        self.expect(END)
        return values

    def _row(self, starts: list[Token], cells: list[Value], blocks: bool) -> sp.Matrix:
        lists = all(x.kind in ("[", "(", "{") for x in starts)
        shapes = {x.shape for x in cells if is_matrix(x)}
        if self.syntax is Syntax.MATLAB and lists and cells[1:] and shapes and min(shapes)[0] == 1:
            raise self.fail(
                starts[0], "ambiguous: MATLAB puts these side by side; write ; for rows"
            )
        if self.latex and len(shapes) == 1:  # In print, 0 is a block like those beside it.
            cells = [sp.zeros(*min(shapes)) if x is sp.S.Zero else x for x in cells]
        beside = self.syntax is Syntax.MATLAB and not lists
        row = super()._row(starts, cells, blocks or beside)
        self.run(starts[0], arrays.require_size, *row.shape)
        return row

    def _matrix(self, rows: list[sp.Matrix], of_scalars: bool) -> Value:
        value = super()._matrix(rows, of_scalars)
        arrays.require_size(*value.shape)
        flat = of_scalars and len(rows) == 1 and self.algebra is Algebra.ARRAYS
        return Array1D(value.tolist()) if flat else value
