"""The grammar of scalars, matrices and formulas, by recursive descent.

It is written by hand because white space, brackets and bars change their meaning with the context,
and because each ambiguity has to be refused at its position. No text is ever evaluated as Python.
"""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from ..._plant.model import TF, T
from . import arithmetic as do
from . import integrals, products
from .arithmetic import FUNCTIONS, Value, is_matrix
from .cursor import CLOSERS, END
from .language import Syntax
from .names import match
from .parser_base import ParserBase
from .tokens import Token

_STARTS = {"number", "name", "function", "(", "[", "{", "frac", "int", "begin", "|"}
_WRAPPERS = {"array", "asarray", "matrix", "Matrix", "ImmutableMatrix", "ImmutableDenseMatrix"}
_WRAPPERS |= {"float64", "int64"}
_BLOCKS = {"eye", "zeros", "ones", "diag"}
_TIMES = {"t", "t_f", "tf", "tau"}
_IN_ARGUMENT = "ambiguous: is this in the function's argument? Add brackets"
_RELATIONS = ("<", "<=", ">", ">=", "!=")


class Parser(ParserBase):
    """This reads one text. Its `context`, the innermost construct, decides what spaces mean."""

    only_commas_separate = True  # In a row that has commas, spaces separate nothing.

    # A formula's language may give these four another meaning.
    def _add(self, *terms: Value) -> Value:
        return do.add(*terms)

    def _apply(self, function: Callable[..., sp.Expr], *arguments: Value) -> Value:
        return do.apply(function, *arguments)

    def _row(self, starts: list[Token], cells: list[Value], blocks: bool) -> sp.Matrix:
        return self.run(starts[0], do.row, cells, blocks)

    def _matrix(self, rows: list[sp.Matrix], of_scalars: bool) -> Value:
        return sp.ImmutableMatrix(sp.Matrix.vstack(*rows))

    def whole(self, bare_rows: bool = False) -> Value:
        """Read the entire text. With `bare_rows`, a matrix needs no brackets round it."""
        if bare_rows and not self.latex:
            return self._rows(self.peek(), END, nested=False)
        value = self.sum()
        self.take(",", ";")
        self.expect(END)
        return value

    def relations(self) -> list[tuple[sp.Expr, str, sp.Expr]]:
        """Read chains such as 0 < zeta < 1, which may begin with a list, as in k, m > 0."""
        found: list[tuple[sp.Expr, str, sp.Expr]] = []
        while not found or self.take(",", ";"):
            left = [self._side()]
            while self.take(","):
                left.append(self._side())
            if self.peek().kind not in _RELATIONS:
                message = "expected <, <=, >, >= or !=; to give a value, use --set"
                raise self.fail(self.peek(), message)
            while token := self.take(*_RELATIONS):
                right = self._side()
                found += [(x, token.kind, right) for x in left]
                left = [right]
        self.expect(END)
        return found

    def _side(self) -> sp.Expr:
        return self.run(self.peek(), do.scalar, self.sum())

    def sum(self) -> Value:
        first = self.peek()
        terms = [self._product()]
        while (token := self.peek()).kind in ("+", "-"):
            if self.context == "spaces" and token.spaced and not self.peek(1).spaced:
                break
            self.next()
            terms.append(self._product() if token.kind == "+" else self._product() * -1)
        return self.run(first, self._add, *terms) if terms[1:] else terms[0]

    def _product(self) -> Value:
        value = self._signed()
        divided = False
        while True:
            if token := self.take("*", "/"):
                divided = token.kind == "/"
                operation = do.divide if divided else do.multiply
                value = self._combine(token, operation, value, self._signed())
            elif self._juxtaposed():
                token = self.peek()
                if divided:
                    raise self.fail(
                        token, "ambiguous: is this inside the denominator? Add brackets"
                    )
                value = self._combine(token, do.multiply, value, self._power())
            else:
                return value

    def _combine(self, token: Token, operation: Callable[..., Value], a: Value, b: Value) -> Value:
        """NumPy's arrays, Mathematica's lists and MATLAB's dotted signs work entry by entry."""
        lists = not self.latex and ("array(" in self.source or "{" in self.source)
        entrywise = lists or token.text[0] == "."
        if entrywise and is_matrix(a) and (is_matrix(b) or operation is do.power):
            raise self.fail(
                token, "ambiguous: entry by entry, or as matrices? Write the result out"
            )
        return self.run(token, operation, a, b)

    def _juxtaposed(self) -> bool:
        """Tell whether a factor follows with no sign. If that could be misread, refuse."""
        token = self.peek()
        last = self.last
        if token.kind not in _STARTS or (token.kind == "|" and self.context == "bars"):
            return False
        if self.context == "spaces" and token.spaced:
            return False
        if token.kind == "number" and not (self.latex and last.kind in (")", "}")):
            raise self.fail(token, "expected an operator or a separator before this number")
        if token.kind == "frac" and self.mixed_number():
            raise self.fail(token, "ambiguous: a mixed number or a product? Write + or \\cdot")
        is_mathematica = self.context == "braces"
        calls = ("[",) if is_mathematica else ("(", "[")
        if last.kind == "name" and token.kind in calls and not (token.spaced or self.latex):
            raise self.fail(last, f"{last.text} is not a known function; for a product, write *")
        if self.scope.closed:
            return True
        greek = any(not self.source[x.position].isascii() for x in (last, token))
        if not (self.latex or is_mathematica or greek or token.text == "pi"):
            hint = "; in a row with commas, only commas separate" * (self.context == "commas")
            raise self.fail(token, f"expected an operator such as * before this{hint}")
        if not is_mathematica:
            products.require_factor(self)
        return True

    def _signed(self) -> Value:
        if token := self.take("+", "-"):
            with self.inside(self.context):
                return self._signed() * (1 if token.kind == "+" else -1)
        return self._power()

    def _power(self) -> Value:
        value = self._atom()
        # With one state, A, B and the end states are matrices of one entry.
        base = self.last
        name = base.text
        is_free_name = base.kind == "name" and not self.scope.closed
        is_1x1 = match(name, self.scope.defaults) and not match(name, self.names)
        while token := self.take("'", "^", "**"):
            transposable = is_matrix(value) or bool(is_1x1)
            if token.kind == "'" or (transposable and self.take_script("T")):
                if not transposable:
                    raise self.fail(token, "only a matrix can be transposed")
                if token.text == "'" and value.has(sp.I):
                    raise self.fail(token, "' conjugates a complex matrix in MATLAB; write .'")
                value = value.T if is_matrix(value) else value
                continue
            with self.inside(self.context):
                exponent = self.argument() if self.latex and token.kind == "^" else self._exponent()
            if is_free_name and _may_be_exponential(value, exponent):
                remedy = f"write exp(...), or ({name})^... if {name} is a name of yours"
                raise self.fail(base, f"ambiguous: is this the exponential? If so, {remedy}")
            value = self._combine(token, do.power, value, exponent)
            if self.peek().kind == "_":
                raise self.fail(self.peek(), "write the subscript first, as in \\omega_n^2")
            if self.peek().kind == "^":
                raise self.fail(self.peek(), "ambiguous: a^b^c needs brackets")
        return value

    def _exponent(self) -> Value:
        if token := self.take("+", "-"):
            return self._exponent_body() * (1 if token.kind == "+" else -1)
        return self._exponent_body()

    def _exponent_body(self) -> Value:
        value = self._atom()
        if token := self.take("**"):
            language = self.scope.language
            if language and (language.syntax is Syntax.MATLAB or language.is_snippet):
                raise self.fail(token, "ambiguous: a**b**c needs brackets")
            with self.inside(self.context):
                return self.run(token, do.power, value, self._exponent())
        glued = self.peek().kind == "name" and not self.peek().spaced
        if glued and not self.latex and self.source[self.last.position].isascii():
            raise self.fail(self.peek(), "ambiguous: is this in the exponent? Add brackets")
        return value

    def argument(self, split: bool = False) -> Value:
        """Read a LaTeX argument: a group or one character.

        Digits are `split` only in a fraction.
        """
        token = self.peek()
        if token.kind == "number" and len(token.text) > 1 and self.source[token.position].isascii():
            if not (split and token.text.isdigit()):
                raise self.fail(token, f"ambiguous: LaTeX takes one digit; write {{{token.text}}}")
            self.split_digit()
        elif token.kind not in ("{", "(", "number", "name", "frac"):
            raise self.fail(token, "expected an argument in braces")
        return self._atom(callable_=False)

    def _atom(self, callable_: bool = True) -> Value:
        token = self.next()
        if token.kind == "number":
            return self.run(token, do.number, token.text)
        if token.kind == "name":
            return self._name(token, callable_)
        if token.kind == "function":
            return self._function(token)
        if token.kind == "frac":
            with self.inside("group"):
                return self.run(token, do.divide, self.argument(True), self.argument(True))
        if token.kind == "int":
            return integrals.latex(self, token)
        if token.kind == "|":
            return self.run(token, do.apply, sp.Abs, self._group(token, "bars"))
        if token.kind == "(" or (token.kind == "{" and self.latex):
            return self._group(token)
        if token.kind == "[" and self.latex and not self.ahead({";", ","}, {"]"}):
            return self._group(token)
        if token.kind in ("[", "{", "begin"):
            return self._rows(token, CLOSERS[token.kind], self.before(token) == token.kind)
        found = "the text ends" if token.kind == END else f"found {token.text!r}"
        raise self.fail(token, f"expected a value, but {found}")

    def _group(self, opener: Token, context: str = "group") -> Value:
        with self.inside(context):
            value = self.sum()
            self.close(opener)
        return value

    def _arguments(self) -> list[Value]:
        opener = self.next()
        with self.inside("braces" if opener.kind == "[" and not self.latex else "group"):
            values = [self.sum()]
            while self.take(","):
                values.append(self.sum())
            self.close(opener)
        return values

    def _name(self, token: Token, callable_: bool) -> Value:
        name = token.text
        scope = self.scope
        called = callable_ and self.peek().kind == "("
        if callable_ and (known := match(name, scope.functions)):
            if name not in scope.values:
                self.take_script("-")  # The paper writes u^-.
            if self.peek().kind == "(":
                several = len(scope.functions[known].arguments) > 1
                arguments = self._arguments() if several else [self._group(self.next())]
                return self.run(token, scope.functions[known].at, *arguments)
            if not match(name, scope.values):
                raise self.fail(token, f"{name} needs its argument, as in {name}(t)")
        if called and name in integrals.NAMES:
            return integrals.plain(self, token)
        if called and name in _BLOCKS:
            return self.run(token, do.special_matrix, name, *self._arguments())
        if called and name in _WRAPPERS:
            value = self._group(self.next())
            if name == "int64" and not isinstance(value, sp.Integer):
                raise self.fail(token, "int64 would cut this value off")
            return value
        if name in ("Sqrt", "Exp", "Log", "Sin", "Cos", "Tan") and self.peek().kind == "[":
            return self.run(token, do.apply, FUNCTIONS[name.lower()], *self._arguments())
        if name == "Pi" and self.context == "braces":
            return sp.pi
        raised = self.peek().kind in ("^", "**")
        value = self.run(token, scope.lookup, name, raised)
        if called and self.peek(1).text in _TIMES and self.peek(2).kind == ")":
            raise self.fail(token, f"{name} is not a function of time here; for a product, write *")
        return value

    def _function(self, token: Token) -> Value:
        function = FUNCTIONS[token.text]
        exponent = sp.S.One
        with self.inside(self.context):
            if token.text == "sqrt" and self.latex and self.peek().kind != "(":
                degree = self._group(self.next()) if self.peek().kind == "[" else sp.Integer(2)
                exponent = self.run(token, do.divide, exponent, degree)
                return self.run(token, do.power, self.argument(), exponent)
            if self.take("^"):
                exponent = self.argument() if self.latex else self._exponent_sign()
                if exponent == -1 and "a" + token.text in FUNCTIONS:
                    function = FUNCTIONS["a" + token.text]
                    exponent = sp.S.One
            if self.peek().kind == "(" or (self.latex and self.peek().kind in ("[", "{")):
                arguments = self._arguments()
            elif self.latex or self.source[token.position] == "√":
                arguments = [self._bare_argument()]
            else:
                raise self.fail(token, f"{token.text} is a function: write {token.text}(...)")
        takes_time = token.text in ("sin", "cos", "sinh", "cosh", "exp") and self.last.kind in (
            ")",
            "|",
        )
        after = self.peek().text
        timed = after in _TIMES or self.scope.values.get(after) in (T, TF)
        if takes_time and self.latex and timed and not _times_in(arguments[0]):
            raise self.fail(self.peek(), _IN_ARGUMENT)  # An example is \cos(a + b)t.
        value = self.run(token, self._apply, function, *arguments)
        return value if exponent == 1 else self.run(token, do.power, value, exponent)

    def _exponent_sign(self) -> Value:
        return -self._atom(callable_=False) if self.take("-") else self._atom(callable_=False)

    def _bare_argument(self) -> Value:
        """Read the argument in \\sin 2\\omega t: numbers and names, up to whatever cannot be in it.

        A frequency takes the time after it, as in \\sin\\omega\\,t and \\sin\\omega(t - \\tau).
        """
        if self.peek().kind == "|" or not self.latex:
            return self._atom()
        value = self._power()
        while self.peek().kind != "function" and self._juxtaposed():
            token = self.peek()
            factor = self.run(token, do.scalar, self._power())
            timed = not _times_in(value) and _is_a_time(factor)
            plain = token.kind == "name" and token.text not in ("e", "\\e", *self.scope.functions)
            if not timed and (not plain or self.widely_spaced(token)):
                raise self.fail(token, _IN_ARGUMENT)
            value = self.run(token, do.multiply, value, factor)
        if self.peek().kind in ("/", "*") and self.peek(1).kind != "function":
            raise self.fail(self.peek(), _IN_ARGUMENT)
        return value

    def _rows(self, opener: Token, closer: str, nested: bool) -> Value:
        """Read a matrix. A `nested` list is one row, even if it was printed over several lines."""
        if closer == "end":
            separator = "&"
            breaks = {"\\\\"}
        else:
            separator = ","
            breaks = {";"} if nested or closer == "}" else {";", "\n"}
        rows: list[tuple[Token, sp.Matrix]] = []
        with self.inside("cells"):
            while True:
                self.context = "cells"
                while self.take(*breaks):
                    pass
                self.at = self._index(0)  # This skips empty lines.
                if self.peek().kind in (closer, END):
                    break
                if closer != "end":
                    commas = self.only_commas_separate and self.ahead({","}, breaks | {closer})
                    if closer == "}":
                        self.context = "braces"
                    else:
                        self.context = "commas" if commas else "spaces"
                self.breaks.append("\n" in breaks)
                starts = [self.peek()]
                cells = [self.sum()]
                while self.take(separator) or (self.context == "spaces" and self.peek().spaced):
                    if separator == "," and self.peek().kind in (*breaks, closer, END):
                        break
                    starts.append(self.peek())
                    cells.append(self.sum())
                if self.peek().kind not in breaks:
                    self.close(opener, closer, consume=False)
                self.breaks.pop()
                blocks = closer == "end" or any(x.text in _BLOCKS for x in starts)
                rows.append((starts[0], self._row(starts, cells, blocks)))
            self.close(opener, closer)
        if not rows:
            raise self.fail(opener, "the matrix is empty")
        _, top_row = rows[0]
        for number, (first, row) in enumerate(rows, 1):
            if row.cols != top_row.cols:
                raise self.fail(first, do.ragged_row_message(number, row.cols, top_row.cols))
        return self._matrix([row for _, row in rows], not any(map(is_matrix, cells)))


def _may_be_exponential(base: Value, exponent: Value) -> bool:
    """A charge e is squared, and a modulus E has a root. Other powers look like Euler's number."""
    if base == sp.Symbol("e"):
        return not (isinstance(exponent, sp.Integer) and exponent > 0)
    return base == sp.Symbol("E") and bool(exponent.free_symbols)


def _times_in(x: Value) -> set[sp.Symbol]:
    return {symbol for symbol in x.free_symbols if symbol.name in _TIMES}


def _is_a_time(x: Value) -> bool:
    """Tell whether x is a sum or difference of times and numbers, such as t or t - tau."""
    if not x.free_symbols or x.free_symbols != _times_in(x):
        return False
    terms = sp.Add.make_args(x)
    return all(term.is_Symbol or (-term).is_Symbol or term.is_number for term in terms)
