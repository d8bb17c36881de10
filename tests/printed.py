"""A reader of reports. It knows only their text, and evaluates that with mpmath."""

import itertools
import re

import mpmath as mp
import numpy as np
import sympy as sp

MOST_POWERS = 5  # of t in a mode
SAME_ROOT = 1e-5  # A rounded pole is this near to the true one.
NAME = r"[A-Za-z]\w*'*"


def distinct_roots(A):
    """Each eigenvalue once, with its multiplicity."""
    factors = sp.Matrix(A).applyfunc(lambda x: sp.Rational(str(x))).charpoly().sqf_list()[1]
    polynomials = [([mp.mpf(c.p) / c.q for c in f.all_coeffs()], count) for f, count in factors]
    return [(z, count) for f, count in polynomials for z in mp.polyroots(f, 500, extraprec=500)]


class Printed:
    """The equations of a report, as numbers. Sums over poles need the true A and B."""

    def __init__(self, report, system=None, **values):
        self.values = {name: mp.mpf(str(x)) for name, x in values.items()}
        report = re.sub(r"\):\n {6}", "): ", re.sub(r"\\\n +", "", report))
        self.report = re.sub(r"\n {6,10}(?![ \[])", " ", report)
        self.lines = []  # the words above, the left side and the right
        self.grids = {}
        above = ""
        for line in self.report.splitlines():
            above = line if line.startswith("  At ") else above
            if found := re.fullmatch(r"  ([\w*]+(?:\(.*?\))*) = (?!\[ )(.*)", line):
                self.lines.append((above, *found.groups()))
        for left, rows in re.findall(r"^  (\S+) = ((?: *\[ .*\]\n)+)", self.report + "\n", re.M):
            cells = [re.split(r" {3,}", x.strip(" []")) for x in rows.splitlines()]
            self.grids.setdefault(left, cells)
        self.equations = {left: right for _, left, right in reversed(self.lines)}
        for condition, body in re.findall(r"^  if (.*) \(.*?\): (.*)$", self.report, re.M):
            if self(condition.replace(" = ", " == ")):
                self.equations |= dict(x.split(" = ") for x in re.split(r", +(?=\S+ = )", body))
        if system is not None:
            self.n, self.m = np.shape(system[1])
            self.B = mp.matrix([[mp.mpf(str(sp.N(x, 60))) for x in row] for row in system[1]])
            self.roots = distinct_roots(system[0])

    def __call__(self, formula, **local):
        if found := re.fullmatch(r"(-?)sum\((.*?)((?:, \w+)+)\)", formula):
            return self._sum(found[2], found[3].split(", ")[1:], local) * (-1 if found[1] else 1)
        if formula.startswith("["):
            rows = formula.strip("[]").split("; ")
            return mp.matrix([[self(x, **local) for x in row.split(", ")] for row in rows])
        source = re.sub(r"\b([A-Za-z]+)_\((.*?)\)\(", r"indexed('\1', \2)(", formula)
        indices = "|".join(name for name, x in local.items() if isinstance(x, int)) or "$^"
        source = re.sub(rf"\b([A-Za-z]+)_({indices})\(", r"indexed('\1', \2)(", source)
        source = re.sub(r"(?<!\(')\b(\w+)('+)\(", lambda x: f"slope({x[1]}, {len(x[2])})(", source)
        names = set(re.findall(r"(?<![\w'.])[A-Za-z]\w*", source.replace("^T", "")))
        scope = {"mpf": mp.mpf, "slope": self._slope, "indexed": self._indexed}
        scope |= {name: self._lookup(name, formula, local) for name in names - scope.keys()}
        source = re.sub(r"(?<![\w.])\d[\d.]*(e[-+]?\d+)?", r"mpf('\g<0>')", source)
        return eval(source.replace("^T", ".T").replace("^", "**"), scope)

    def _lookup(self, name, formula, local):
        is_called = re.search(rf"\b{name}'*\(", formula)
        if not is_called and (name in local or name in self.values):
            return (self.values | local)[name]
        if name in self.equations and is_called:
            return lambda t: self(self.equations[name], t=t)
        if name in self.equations:
            return self(self.equations[name], **local)
        if name in ("B", "i"):
            return self.B if name == "B" else mp.j
        if not any(left.startswith(f"{name}(") for left in (*self.equations, *self.grids)):
            return getattr(mp, name)
        return lambda x: self._function(name, x)

    def _function(self, name, x, **local):
        """A definition at this very point comes before one for any z."""
        general = []
        for above, left, right in self.lines:
            if argument := re.fullmatch(rf"{name}\((.*)\)", left):
                if argument[1] in ("z", "t"):
                    general.append((above, argument[1], right))
                elif abs((at := self(argument[1])) - x) <= SAME_ROOT * abs(at) + mp.mpf(10) ** -40:
                    return self(right, **local)
                elif abs(mp.conj(at) - x) <= SAME_ROOT * abs(at):
                    return self(right).conjugate()
        if f"{name}(z)" in self.grids or f"{name}(z) has the entries" in self.report:
            columns = (
                self.n if "^-1\n" in self.report.partition(f"  {name}(z) = ")[2][:30] else self.m
            )
            return self._entries(f"{name}(z)", name, self.n, columns, z=x)
        if not general and f"{name}(t)" in self.equations:
            return self(self.equations[f"{name}(t)"], t=x)
        for above, variable, right in general:
            if not re.search(r"_\d", name) or name[0] in "EF" or self._is_meant(above, x):
                return self(right, **{variable: x}, **local)
        return None

    def _is_meant(self, words, z):
        repeated = [
            left for above, left, _ in self.lines if "simple" not in above and "_1(" in left
        ]
        if words.startswith("  At a root of "):
            return abs(self(words.removeprefix("  At a root of ")[:-1], z=z)) < 1e-30
        return not any(self._function(left.partition("(")[0], z) is not None for left in repeated)

    def _slope(self, function, order):
        """By Cauchy's formula, which is exact for a polynomial of low degree."""
        points = mp.unitroots(16)

        def slope(z):
            terms = [function(z + w) / w**order for w in points]
            return sum(terms[1:], terms[0]) * mp.factorial(order) / len(points)

        return slope

    def _indexed(self, name, index):
        def function(x):
            found = self._function(f"{name}_{int(index)}", x)
            for left in self.equations if found is None else ():
                if general := re.fullmatch(rf"{name}_([a-z]+)\(z\)", left):
                    return self._function(f"{name}_{general[1]}", x, **{general[1]: int(index)})
            return found

        return function

    def _sum(self, term, variables, local):
        has_powers = "_" in term.partition("(")[0]
        poles = [[(z, k) for z, count in self.roots for k in range(count if has_powers else 1)]]
        terms = []
        for choice in itertools.product(*poles * (len(variables) // (1 + has_powers))):
            values = [x for pair in choice for x in pair[: 1 + has_powers]]
            try:
                terms.append(self(term, **local, **dict(zip(variables, values, strict=True))))
            except (TypeError, AttributeError) as error:  # A coefficient that is not printed is 0.
                assert "NoneType" in str(error) or "None" in repr(error), error
        return sum(terms[1:], terms[0])

    def _entries(self, left, stem, rows, columns, **local):
        cells = self.grids.get(left)
        if cells is None:
            order = sorted if stem in ("w", "W", "Q", "Qd") else list
            places = [[order((i + 1, j + 1)) for j in range(columns)] for i in range(rows)]
            names = [
                [stem + "".join(map(str, x[: 1 + (columns > 1)])) for x in row] for row in places
            ]
            cells = [[self.equations.get(name, "0") for name in row] for row in names]
        return mp.matrix([[self(x, **local) for x in row] for row in cells])

    def matrix(self, left, stem, n, m=None, **local):
        """From its entries, or else from its sum. None if there is neither."""
        sums = [right for _, name, right in self.lines if name == left and "sum(" in right]
        is_listed = re.search(rf"{re.escape(left)}(, which is symmetric,)? has the", self.report)
        if sums:
            M = self(sums[0], **local)
        elif left in self.grids or is_listed:
            M = self._entries(left, stem, n, m or n, **local)
        else:
            return None
        return np.array(M.tolist(), complex)

    def solve_for_multipliers(self):
        rows = re.findall(r"^  (mu\d\*w.*) = (.*)$", self.report, re.MULTILINE)
        names = sorted({name for left, _ in rows for name in re.findall(r"mu\d", left)})
        if "are the entries of W" in self.report:
            W = self(self.equations["W"])
            self.values |= {
                f"w{i + 1}{j + 1}": W[i, j] for i in range(W.rows) for j in range(W.rows)
            }
        if rows:
            units = [{x: mp.mpf(x == name) for x in names} for name in names]
            W = mp.matrix([[self(left, **unit) for unit in units] for left, _ in rows])
            solution = mp.lu_solve(W, mp.matrix([self(right) for _, right in rows]))
            self.values |= dict(zip(names, solution, strict=True))

    def control(self, m, steps):
        self.solve_for_multipliers()
        names = ["u*(t)"] if m == 1 else [f"u{j + 1}*(t)" for j in range(m)]
        times = [self.values["tf"] * k / steps for k in range(steps + 1)]
        return np.array([[complex(self(self.equations[u], t=t)) for t in times] for u in names])
