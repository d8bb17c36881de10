"""What a formula has beyond the common grammar: indices, methods, and each language's rules."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial

import sympy as sp

from ..._base.errors import DeriveError
from . import arithmetic as do
from . import arrays, constructors
from .arithmetic import Value, is_matrix
from .arrays import LIBRARY, Array1D, Selection, entrywise
from .cursor import END
from .language import CODE_SIGNS, MATHEMATICAL, Algebra, Syntax, not_modelled
from .names import match
from .parser import Parser
from .scope import Scope
from .tokens import Token

# These calls change a value's type, and not the value.
_CONVERSIONS = {"double", "float", "float32", "sym", "S", "tensor", "constant", "simplify"}
_IDENTITY_METHODS = {"copy", "clone", "eval", "finished", "simplify", "expand", "double", "float"}
_EIGEN_CONSTANTS = {"Identity": "eye", "Zero": "zeros", "Ones": "ones"}
_EIGEN_CONSTANT = re.compile(r"(Identity|Zero|Ones)(?::(\d+):(\d+))?")
_INTEGER_SIGNS = {"+", "-", "*", "/", "(", ")", "\n", "abs"}
# Like the elementary functions, these mean the same in every language that has them.
_UNIVERSAL = {"pow", "expm1", "log1p", "fabs", "factorial"}
_UNCLEAR = (
    "ambiguous: entry by entry, or as matrices? The language is unclear; write @ for the matrix "
    "product, or .* for the entrywise one"
)


class FormulaParser(Parser):
    def __init__(self, label: str, text: str, scope: Scope) -> None:
        super().__init__(label, text, scope)
        assert scope.language is not None
        self.syntax = scope.language.syntax
        self.algebra = Algebra.MATRICES if self.latex else scope.language.algebra
        self.foreign = scope.language.foreign
        self.only_commas_separate = self.syntax is not Syntax.MATLAB
        # Each product that is being read has the index of its first token here.
        self._products: list[int] = []
        # Each index that is being read has the value of MATLAB's end here.
        self._ends: list[int] = []
        self._in_block = False  # This is set within np.block(...).

    def is_integer(self, start: int = 0) -> bool:
        """Tell whether C++ gives an integer's type to what was read from token `start` on."""
        return all(
            x.text.isdigit() or x.text in _INTEGER_SIGNS or x.text in self.scope.integers
            for x in self.tokens[start : self.at]
        )

    def _refuse_if_foreign(self, token: Token, what: str) -> None:
        if self.foreign:
            raise self.fail(token, not_modelled(what, self.foreign))

    def _is_list(self, value: Value) -> bool:
        return any(value is x for x in self.scope.lists)

    def _add(self, *terms: Value) -> Value:
        if self._is_list(terms[0]) and self._is_list(terms[1]):
            raise DeriveError("+ joins Python's lists; make them arrays")
        if self.foreign and any(map(is_matrix, terms)):
            if self.foreign not in MATHEMATICAL:
                raise DeriveError(not_modelled("a sum of matrices", self.foreign))
            return do.add(*terms)
        if self.algebra in (Algebra.ARRAYS, Algebra.MATLAB):
            return entrywise(do.add, *terms)
        return do.add(*terms)

    def _product(self) -> Value:
        self._products.append(self.at)
        value = super()._product()
        self._products.pop()
        return value

    def _combine(self, token: Token, operation: Callable[..., Value], a: Value, b: Value) -> Value:
        if self.foreign:
            return self._combine_foreign(token, operation, a, b)
        counts = isinstance(a, sp.Integer) or isinstance(b, sp.Integer)
        if token.text == "*" and counts and (self._is_list(a) or self._is_list(b)):
            raise self.fail(token, "* repeats a Python list; make it an array")
        compiled = self.syntax in (Syntax.CPP, Syntax.PYTHON_OR_CPP)
        if token.text == "^" and self.syntax is Syntax.PYTHON:
            raise self.fail(token, "^ is not a power in Python; write **")
        if operation is do.power and self.syntax is Syntax.CPP:
            raise self.fail(token, f"{token.text} is not a power in C++; write pow(x, n)")
        if token.text == "/" and compiled and self.is_integer(self._products[-1]):
            return self._integer_quotient(token, a, b)
        if token.text == "\\":
            return self._left_quotient(token, do.unboxed(a), b)
        if token.text == "@":
            return self.run(token, arrays.matmul, a, b)
        a = do.unboxed(a)
        b = do.unboxed(b)
        if self.algebra is Algebra.ARRAYS or token.text in (".*", "./", ".^"):
            return self.run(token, entrywise, operation, a, b)
        if operation is do.power and a == sp.E and is_matrix(b) and token.text == "^":
            return self.run(token, self.scope.exponential, b)
        both = is_matrix(a) and (is_matrix(b) or operation is do.power)
        if self.algebra is Algebra.UNCLEAR and both:
            raise self.fail(token, _UNCLEAR)
        return self.run(token, operation, a, b)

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
        self.scope.notes.append(f"In C++ {a}/{b} divides integers, so it was read as {int(exact)}.")
        return sp.Integer(int(exact))

    def _apply(self, function: Callable[..., sp.Expr], *arguments: Value) -> Value:
        if not is_matrix(do.unboxed(arguments[0])):
            return do.apply(function, *arguments)
        if self.foreign:
            raise DeriveError(not_modelled("a function of a matrix", self.foreign))
        if self.algebra in (Algebra.ARRAYS, Algebra.MATLAB):
            if function is sp.exp:
                self.scope.notes.append("exp acts on each entry; the matrix exponential is expm.")
            return entrywise(partial(do.apply, function), *arguments)
        if function is sp.exp and self.latex and len(arguments) == 1:
            return self.scope.exponential(arguments[0])
        if function is sp.exp:
            raise DeriveError("ambiguous: exp of each entry, or the matrix exponential? Write expm")
        return do.apply(function, *arguments)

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
                value = self.run(token, arrays.selected, value, self.selection(value))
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
        if self.last.kind != "name" or token.spaced:
            return False
        return token.kind == "[" or (token.kind == "(" and self.syntax is not Syntax.PYTHON)

    def selection(self, M: sp.Matrix) -> Selection:
        """Read the subscripts that follow: [i, j] or [i][j] from 0, or MATLAB's (i, j) from 1."""
        opener = self.peek()
        self._refuse_if_foreign(opener, "an index")
        first = 0 if opener.kind == "[" or self.syntax is Syntax.CPP else 1
        vector = isinstance(M, Array1D) or M.cols == 1 or (opener.kind == "(" and M.rows == 1)
        subscripts: list[list[Value | None]] = []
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
        if len(subscripts) == 1 and vector:
            subscripts.insert(int(M.cols == 1 < M.rows), [sp.Integer(first)])
        elif len(subscripts) == 1 and opener.kind == "[" and self.algebra is not Algebra.MATRICES:
            subscripts.append([None, None])
        if len(subscripts) != 2:
            raise self.fail(opener, "write two indices, for the row and the column")
        rows, columns = (
            self.run(opener, _indices, bounds, size, first)
            for bounds, size in zip(subscripts, M.shape, strict=True)
        )
        flat = self.algebra is Algebra.ARRAYS and any(len(x) == 1 for x in subscripts)
        return Selection(rows, columns, flat)

    def _subscript(self) -> list[Value | None]:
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
        name = token.text[1:]
        self._refuse_if_foreign(token, f"the method {token.text}")
        if self.peek().kind != "(":
            raise self.fail(token, f"the attribute {token.text} is not known")
        arguments = self._call()
        if name in _IDENTITY_METHODS and not arguments:
            return value
        if name == "exp" and not arguments and self.algebra is Algebra.MATRICES:
            return self.run(token, self.scope.exponential, value)
        if name in do.FUNCTIONS and self.algebra is Algebra.ARRAYS:
            return self.run(token, self._apply, do.FUNCTIONS[name], value, *arguments)
        if name == "pow" and self.algebra is not Algebra.ARRAYS:
            name = "matrix_power"
        if name == "multiply":  # SymPy's method is the matrix product, unlike NumPy's function.
            name = "matmul"
        return self._library(token, name, [value, *arguments])

    def _library(self, token: Token, name: str, arguments: list[Value]) -> Value:
        if name == "dot" and self.syntax not in (Syntax.MATLAB, Syntax.CPP):
            name = "matmul"
        if name not in LIBRARY:
            raise self.fail(token, f"{name} is not a known function")
        if len(arguments) != LIBRARY[name].arguments:
            raise self.fail(token, f"wrong number of arguments for {name}")
        return self.run(token, LIBRARY[name].apply, *arguments)

    def _name(self, token: Token, callable_: bool) -> Value:
        name = token.text
        scope = self.scope
        if name == "end" and self._ends and self.syntax in (Syntax.MATLAB, Syntax.PLAIN):
            return sp.Integer(self._ends[-1])
        if name in scope.variables:
            scope.used.add(name)
            value = scope.variables[name]
            if isinstance(value, DeriveError):
                raise value
            self._refuse_call(token, value)
            return value
        if self.latex and (found := _EIGEN_CONSTANT.fullmatch(name)) and found[2]:
            sizes = map(sp.Integer, found.groups()[1:])
            return self.run(token, do.special_matrix, _EIGEN_CONSTANTS[found[1]], *sizes)
        if callable_ and not match(name, scope.names):
            if name == "Phi" and self.peek().kind in ("(", "^"):
                return self._transition(token)
            if self.peek().kind == "(" and name not in _UNIVERSAL:
                self._refuse_if_foreign(token, f"the function {name}")
            if self.peek().kind == "(" and (value := self._builtin(token)) is not None:
                return value
        return super()._name(token, callable_)

    def _refuse_call(self, token: Token, value: Value) -> None:
        if not is_matrix(value) and self.peek().kind == "(" and not self.peek().spaced:
            raise self.fail(token, f"{token.text} is not a function; for a product, write *")

    def _transition(self, token: Token) -> Value:
        """Read the system's own Phi(s), as in the integral that defines the Gramian."""
        transposed = bool(self.take("^"))
        if (transposed and not self.take_script("T")) or self.peek().kind != "(":
            raise self.fail(token, "Phi needs its argument, as in Phi(t)")
        time = self.run(token, do.scalar, self._group(self.next()))
        value = self.run(token, self.scope.exponential, self.scope.dynamics * time)
        return arrays.transpose(value) if transposed else value

    def _builtin(self, token: Token) -> Value | None:
        """Return the value of a library's function, or None if this name is not one."""
        name = token.text
        if name in LIBRARY or name == "dot":
            return self._library(token, name, self._call())
        if name in _CONVERSIONS and not self.latex:
            # The product is a new value, which no longer counts as a list.
            return self._group(self.next()) * 1
        if name in ("expm", "matrix_exp"):
            return self.run(token, self.scope.exponential, self._group(self.next()))
        if name in ("blkdiag", "block_diag"):
            return self.run(token, arrays.block_diagonal, *self._arguments())
        if name in ("block", "bmat"):
            self._in_block = True
            value = self._group(self.next())
            self._in_block = False
            return arrays.plain(value)
        if name in ("matrix", "mat", "asmatrix"):
            return arrays.plain(self._group(self.next()))
        if name == "Matrix" and self.peek(1).kind == "[" and self.peek(2).kind != "[":
            value = arrays.plain(self._group(self.next()))
            return value.T if value.rows == 1 else value  # SymPy makes a column of a flat list.
        if found := _EIGEN_CONSTANT.fullmatch(name):
            sizes = self._call() or [sp.Integer(x) for x in found.groups()[1:] if x]
            if not sizes:
                raise self.fail(token, "the size of this matrix is not known; give it in brackets")
            return self.run(token, do.special_matrix, _EIGEN_CONSTANTS[found[1]], *sizes)
        if name in ("eye", "identity", "zeros", "ones"):
            return constructors.constant(self, token, self.algebra)
        if name == "diag" and not self.latex:
            return constructors.diagonal(self, token, self.algebra, self.syntax)
        return None

    def _group(self, opener: Token, context: str = "group") -> Value:
        if self.syntax is Syntax.PYTHON and opener.kind == "(" and self._is_tuple():
            return self._rows(opener, ")", nested=True)
        with self.inside(context):
            value = self.fraction()
            self.close(opener)
        return value

    def _is_tuple(self) -> bool:
        """A bracket with a comma in it is a tuple, unless it holds the arguments of a call."""
        called = self.at > 1 and self.tokens[self.at - 2].kind == "name"
        return not called and self.ahead({","}, {")"}) is not None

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

    def _rows(self, opener: Token, closer: str, nested: bool) -> Value:
        """In Python a line break within brackets means nothing."""
        value = super()._rows(opener, closer, nested or self.syntax is Syntax.PYTHON)
        if self.syntax is Syntax.PYTHON and ";" not in self.source:
            self.scope.lists.append(value)
        return value

    def _row(self, starts: list[Token], cells: list[Value], blocks: bool) -> sp.Matrix:
        lists = all(x.kind in ("[", "(", "{") for x in starts)
        if self._in_block and lists and all(map(is_matrix, cells)):
            parts = self.run(starts[0], do.row, [arrays.plain(x).T for x in cells], True)
            return parts.T
        shapes = {x.shape for x in cells if is_matrix(x)}
        if self.syntax is Syntax.MATLAB and lists and cells[1:] and shapes and min(shapes)[0] == 1:
            raise self.fail(
                starts[0], "ambiguous: MATLAB puts these side by side; write ; for rows"
            )
        if self.latex and len(shapes) == 1:  # In print, 0 is a block like those beside it.
            cells = [sp.zeros(*min(shapes)) if x is sp.S.Zero else x for x in cells]
        beside = self._in_block or (self.syntax is Syntax.MATLAB and not lists)
        row = super()._row(starts, cells, blocks or beside)
        self.run(starts[0], arrays.require_size, *row.shape)
        return row

    def _matrix(self, rows: list[sp.Matrix], of_scalars: bool) -> Value:
        value = super()._matrix(rows, of_scalars)
        arrays.require_size(*value.shape)
        flat = of_scalars and len(rows) == 1 and self.algebra is Algebra.ARRAYS
        return Array1D(value.tolist()) if flat else value


def _indices(bounds: list[Value | None], size: int, first: int) -> list[int]:
    """Return what an index or a range selects. MATLAB counts from 1, and includes a range's end."""
    if not all(x is None or (not is_matrix(x) and x.is_Integer) for x in bounds):
        raise DeriveError("an index must be a whole number")
    numbers = [None if x is None else int(x) for x in bounds]
    arrays.require_size(1, max(abs(x or 0) for x in numbers))
    if first == 0:
        numbers = [x + size if x is not None and x < 0 else x for x in numbers]
    start = 0 if numbers[0] is None else numbers[0] - first
    stop = start + 1 if len(numbers) == 1 else size if numbers[1] is None else numbers[1]
    if not 0 <= start < stop:
        raise DeriveError(f"this selects no entry; indices start at {first} here")
    return list(range(start, stop))
