"""Seeded linear models with the names of several fields, typed in several ways, and damaged.

The printers share no code with the reader. A model is a list of equations, and an equation is
`mass * state' = sum of coefficient * variable`, where a variable may be a noise or the constant 1.
"""

import random
import re
from typing import NamedTuple

import sympy as sp


class Name(NamedTuple):
    plain: str
    unicode: str
    latex: str


def names(text):
    """Each word is plain|unicode|latex, and a spelling that is left out is the plain one."""
    parts = [(word.split("|") + ["", ""])[:3] for word in text.split()]
    return [Name(plain, unicode or plain, latex or plain) for plain, unicode, latex in parts]


# Each field has its states and its parameters.
FIELDS = {
    "engineering": (
        names(r"x v theta|θ|\theta i_L T e x_1|x₁|x_1 DeltaT|ΔT|\mathrm{DeltaT} q"),
        names(
            r"m c k mass||\mathrm{mass} kp||k_p omega_n|ωn|\omega_n zeta|ζ|\zeta R L J_m "
            r"omega0|ω₀|\omega_0 Ta||T_a tau|τ|\tau R_th||R_{th} k1|k₁|k_1 gain||\mathrm{gain}"
        ),
    ),
    "pharmacology": (
        names(r"A C Cp||C_p depot||\mathrm{depot} centr||\text{centr} A_1|A₁|A_1 Ce||C_e"),
        names(
            r"ka||k_a CL||\mathrm{CL} V Q k_el||k_{el} k12|k₁₂|k_{12} k21|k₂₁|k_{21} F "
            r"Vmax||V_{max} ke0||k_{e0} lambda|λ|\lambda kout||k_{\mathrm{out}}"
        ),
    ),
    "neuroscience": (
        names(r"v w g V_m I_syn||I_{syn} ge||g_e r"),
        names(
            r"taum|τm|\tau_m tau_s|τₛ|\tau_s gL||g_L Cm||C_m El||E_l a b tau_w|τ_w|\tau_{w} "
            r"Rin||R_{in} alpha|α|\alpha beta|β|\beta"
        ),
    ),
}
INPUT = Name("u", "u", "u")
NOISE = Name("xi", "ξ", r"\xi")
ONE = Name("1", "1", "1")
DEFINED = Name("z", "z", "z")
STYLES = ("plain", "unicode", "latex", "mixture")


class Term(NamedTuple):
    sign: int
    number: int
    factors: list
    divisor: Name | None
    variable: Name


class Equation(NamedTuple):
    state: Name
    mass: Name | None
    terms: list


def draw(rng):
    states, parameters = FIELDS[rng.choice(sorted(FIELDS))]
    states = rng.sample(states, rng.randint(1, 3))

    def term(variable):
        *factors, divisor = rng.sample(parameters, rng.randint(1, 3))
        divisor = rng.choice([divisor, None])
        return Term(rng.choice([-1, 1]), rng.choice([1, 1, 2, 3]), factors, divisor, variable)

    model = []
    for state in states:
        variables = [state, *(x for x in states if x != state and rng.random() < 0.5)]
        variables += [x for x in (ONE, NOISE) if rng.random() < 0.3]
        variables += [INPUT] * (state == states[-1])
        mass = rng.choice([None, rng.choice(parameters)])
        model.append(Equation(state, mass, list(map(term, variables))))
    return model


def symbol(name):
    """Spellings of one name differ only in underscores."""
    return sp.Symbol(str(name).replace("_", ""))


def matrix(model):
    """Return A, B, the drift and N side by side."""
    columns = [*(equation.state for equation in model), INPUT, ONE, NOISE]
    M = sp.zeros(len(model), len(columns))
    for i, (_, mass, terms) in enumerate(model):
        for sign, number, factors, divisor, variable in terms:
            above = sp.Mul(sign * number, *(symbol(x.plain) for x in factors))
            below = sp.Mul(*(symbol(x.plain) for x in (divisor, mass) if x))
            M[i, columns.index(variable)] += above / below
    return M


class Typist:
    """This keeps one spelling for each name. A mixture has LaTeX's commands, and * in products."""

    def __init__(self, rng, style):
        self.rng = rng
        self.style = style
        self.has_commands = style in ("latex", "mixture")
        self.times = rng.choice(["", " ", r"\,", r" \cdot "] if style == "latex" else ["*", " * "])
        self.chosen = {}

    def name(self, name):
        spelling = self.rng.choice(name) if self.style == "mixture" else getattr(name, self.style)
        return self.chosen.setdefault(name, spelling)

    def product(self, factors):
        text = factors[0]
        for factor in factors[1:]:
            ends_in_a_command = text.rpartition("\\")[2].isalpha() and "\\" in text
            text += (self.times or " " * ends_in_a_command) + factor
        return text

    def rate(self, state):
        name = self.name(state)
        d = self.rng.choice(["d", r"\mathrm{d}"])
        if self.has_commands:
            fractions = [rf"\frac{{{d}{name}}}{{{d}t}}", rf"\frac{{{d}}}{{{d}t}}{name}"]
            return self.rng.choice([rf"\dot{{{name}}}", f"{name}'", *fractions])
        if self.rng.random() < 0.5:
            return self.rng.choice([f"d{name}/dt", f"d/dt({name})", f"diff({name}, t)"])
        if self.style == "unicode" and len(name) == 1:
            return f"{name}\u0307"
        return self.rng.choice([f"{name}'", f"{name}_dot"] if name.isascii() else [f"{name}′"])

    def term(self, term, last=None):
        factors = [str(term.number)] * (term.number > 1) + list(map(self.name, term.factors))
        variables = [self.name(term.variable)] * (term.variable != ONE) if last is None else last
        if term.divisor and self.has_commands:
            fraction = rf"\frac{{{self.product(factors or ['1'])}}}{{{self.name(term.divisor)}}}"
            return self.product([fraction, *variables])
        divisor = f"/{self.name(term.divisor)}" if term.divisor else ""
        return self.product([*factors, *variables] or ["1"]) + divisor

    def sum(self, signs, texts):
        minus = "−" if self.style == "unicode" else "-"
        pairs = zip(signs, texts, strict=True)
        return " ".join(f"{'+' if sign > 0 else minus} {x}" for sign, x in pairs).removeprefix("+ ")

    def equation(self, equation):
        state, mass, terms = equation
        left = self.product([*([self.name(mass)] if mass else []), self.rate(state)])
        return f"{left} = {self.sum([x.sign for x in terms], map(self.term, terms))}"

    def in_differentials(self, equation):
        state, mass, terms = equation
        left = self.product([*([self.name(mass)] if mass else []), f"d{self.name(state)}"])
        others = [x for x in terms if x.variable != NOISE]
        rate = self.sum([x.sign for x in others], map(self.term, others))
        noises = [x for x in terms if x.variable == NOISE]
        texts = [self.product([f"({rate})", "dt"]), *(self.term(x, ["dW"]) for x in noises)]
        return f"{left} = {self.sum([1, *(x.sign for x in noises)], texts)}"

    def with_a_definition(self, model):
        """The first term of the first equation gets a name, which another equation defines."""
        (state, mass, (first, *others)), *rest = model
        named = Equation(state, mass, [Term(first.sign, 1, [], None, DEFINED), *others])
        return [f"z = {self.term(first)}", *map(self.equation, [named, *rest])]

    def texts(self, model):
        forms = [self.equation, self.equation, self.in_differentials, None]
        form = self.rng.choice(forms)
        return list(map(form, model)) if form else self.with_a_definition(model)


REMARKS = [r" \qquad (2.1)", " (3)", r" \quad \text{N}", " [N]", r"\,\text{for all time}", " (4a)"]
FUNCTIONS = [r"\operatorname{sat}(u)", r"\mathrm{sgn}(u)", "f(u)", "sat(u)", "σ(u)", r"\sigma(u)"]


def damaged(rng, texts, typist):
    """Return the texts with one slip, and whether they still stand for the model."""
    *others, last = texts
    kind = rng.choice(["remark", "function", "star", "glue", "spelling", "derivative", "bracket"])
    if kind == "remark":
        return [*others, last + rng.choice(REMARKS)], True
    if kind == "function":
        head, _, tail = last.rpartition("u")
        is_alone = not tail and not head[-1].isalpha()
        return ([*others, head + rng.choice(FUNCTIONS)], False) if is_alone else (texts, True)
    if kind == "star":
        stars = [i for i, x in enumerate(last) if x == "*"]
        i = rng.choice(stars or [len(last)])
        return [*others, last[:i] + " " + last[i + 1 :]], True
    if kind == "glue":
        return [*others, re.sub(r"(?<= [a-z])\*(?=[a-z]( |$))", "", last)], True
    if kind == "spelling":
        spelt = [x for x in typist.chosen.values() if "_" in x and x.isascii() and "\\" not in x]
        for name in spelt[:1] * (not typist.has_commands):
            last = last.replace(name, name.replace("_", ""), 1)
        return [*others, last], True
    if kind == "derivative":
        return [*others, last + " + u^{(2)}"], False
    return [*others, last.replace("= ", "= (", 1)], True


def case(seed):
    """Return a style, the model, its texts, and its damaged texts with their truth."""
    rng = random.Random(seed)
    model = draw(rng)
    typist = Typist(rng, STYLES[seed % len(STYLES)])
    texts = typist.texts(model)
    return typist.style, model, texts, damaged(rng, texts, typist)
