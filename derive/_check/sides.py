"""The sides of an equation, and what a left side says about the formula on its right."""

from __future__ import annotations

import re
from typing import NamedTuple

import sympy as sp

from .._base.errors import DeriveError, error_at
from .._plant.model import Model, T
from .._read.code.statements import Span
from .._read.grammar import values as read
from .._read.grammar.derivatives import BRACED
from .._read.grammar.names import match
from .._read.grammar.scope import Scope, unqualified
from .comparison import MATRICES_IN_T
from .time_name import IN_T

# This exceeds any name with its scripts and arguments, and keeps the patterns from running away.
MAX_LABEL = 200
EQUALS = r"&?\s?(?:(?<![<>=!]):?=(?!=)|\\(?:equiv|triangleq|coloneqq)\b)\s?&?"
MISMATCH = "this left side is not the quantity that is being checked"

_USUAL_NAMES = {
    "phi": r"phi|f|a|stm|transition",
    "input_matrix": r"b|g|gam|gamma|γ|input",
    "gramian": r"w|q|gramian|cov",
    "covariance": r"q|p|sigma|cov|covariance|var|variance",
    "jacobian": r"j|jac|jacobian",
    "inverse_gramian": r"[wq]inv|inv[wq]",
    "inverse_jacobian": r"jinv|invj",
    "projector": r"p|pu|u",
    "control": r"u|ustar|uopt",
    "energy": r"e|j|energy|cost",
}
_DECORATION = re.compile(
    r"\\(?:left|right|[bB]ig|displaystyle|math[a-z]+|boldsymbol|bm|text|operatorname|rm|cal"
    r"|(?:wide)?(?:hat|tilde)|bar|overline|underline|vec|q?quad)(?![A-Za-z])|\\[,;:! \[(]|[$&~]"
)
_SCRIPT = (
    rf"_(?:{BRACED}|\\[A-Za-z]+(?:{BRACED})?|\w)|\^(?:{BRACED}|-1|\(-1\)|\\[a-z]+|[*\w])|[*'⁻¹]"
)
_CALL = r"\((?:[^()]|\([^()]*\))*\)"
_LABEL = re.compile(
    rf"(?P<stem>\\?[^\W\d][\w.]*|\{{\\?\w+\}})(?P<rest>(?:{_SCRIPT}|{_CALL})*)",
)
_ENCLOSED = re.compile(r"[(\[{](?P<inner>.*)[)\]}]\^(?:\{-1\}|-1|\(-1\))|inv\((?P<called>.*)\)")
_EXPONENTIAL = re.compile(
    r"(?:\{?e\}?\^|\\?expm?)[({]\{?[AF]\}?(?:_c)?(?:\*|\\cdot)?"
    r"(?P<time>(?:\\Delta|Δ)?\\?[^\W\d]\w*(?:_\{\w+\})?)[)}]"
)
_LEAST_ENERGY = re.compile(
    r"\\[dt]?frac(?:12|\{1\}\{2\})\\int_\{?0\}?\^(?:\{?(?:T|t_f|t_\{f\})\}?)"
    r"(?:\\?\|)?u(?:\^\{?\*\}?)?(?:\(t\))?(?:\\?\|)?\^\{?2\}?(?:\(t\))?\{?d\}?t"
)
_INVERTING = ("^{-1}", "^-1", "^(-1)", "⁻", "¹")
_OPTIMAL = re.compile(r"\*|\^\{?(?:\*|\\star|\\ast|\\circ|\{?opt\}?)\}?")
_INDEX = r"[kni](?:[-+]1)?"
_START = r"t_?\{?(?:0|[kni](?:-1)?)\}?|\\?tau|s"
_FINISH = r"t(?:_?\{?(?:1|f|[kni](?:\+1)?)\}?)?|T"


class Label(NamedTuple):
    """A left side that names something, such as W^{-1}(T)."""

    name: str
    arguments: tuple[str, ...] = ()
    inverted: bool = False
    # This is set if the name is transposed, raised to a power or differentiated.
    altered: bool = False


def usual_name(quantity: str, name: str) -> bool:
    """Tell whether a variable has a name that people give to this quantity."""
    spelt = unqualified(name).lower().replace("_", "")
    return bool(re.fullmatch(rf"(?:{_USUAL_NAMES[quantity]})(?:[dkt]|mat|matrix)?", spelt))


def _compact(text: str) -> str:
    text = re.sub(r"(\\[A-Za-z]+)\s+(?=[A-Za-z])", r"\1{}", _DECORATION.sub("", text))
    return re.sub(r"\s", "", text).replace("\\Delta{}", "\\Delta").replace("\\cdot{}", "*")


def states_the_energy(text: str) -> bool:
    """Tell whether this is the integral that defines the energy, with its half."""
    return len(text) <= MAX_LABEL and bool(_LEAST_ENERGY.fullmatch(_compact(text)))


def label_of(text: str, scope: Scope) -> Label | None:
    """Return what a side names, or None if it is a formula."""
    if len(text.strip()) > MAX_LABEL:
        return None
    text = _compact(text)
    found = _EXPONENTIAL.fullmatch(text)
    if found and ("A" in text or "F" not in scope.names):
        return Label("Phi", (found["time"],))
    if found := _ENCLOSED.fullmatch(text):
        inner = label_of(found["inner"] or found["called"] or "", scope)
        return inner and inner._replace(inverted=not inner.inverted)
    found = _LABEL.fullmatch(text)
    if not found or found["stem"] in ("e", "{e}") or read.is_function(found["stem"]):
        return None
    label = Label(found["stem"].strip("\\{}"), inverted="¹" in found["stem"])
    for part in re.findall(f"{_SCRIPT}|{_CALL}", found["rest"]):
        if part in _INVERTING:
            label = label._replace(inverted=True)
        elif part.startswith("(") and not re.match(r"\(\{?u", part):
            arguments = tuple(x.text for x in Span(part[1:-1], 0).split(r"[,;|]"))
            label = label._replace(arguments=label.arguments + arguments)
        elif part.startswith("_"):
            label = label._replace(name=label.name + re.sub(r"[\\{}]", "", part))
        elif not part.startswith("(") and not _OPTIMAL.fullmatch(part):
            label = label._replace(altered=True)
    return label


def argument_name(text: str, scope: Scope) -> str | None:
    """Return the name that an argument is, if it is one name."""
    try:
        return read.name_of("", _spaced(text), scope.language)
    except DeriveError:
        return None


def _spaced(text: str) -> str:
    return re.sub(r"\\Delta(?=[A-Za-z])", r"\\Delta ", text).replace("{}", " ")


def names_the_quantity(label: Label, quantity: str) -> bool:
    """Tell whether a name, apart from its arguments, can stand for the quantity."""
    name = unqualified(label.name)
    if label.altered or re.search(r"dot\b|dot_|Dot|^d_?(?:Phi|phi|Gamma|F|W|Q)", name):
        return False
    inverted = label.inverted != bool(re.search(r"[iI]nv(?!ariant)", name))
    if not quantity.startswith("inverse"):
        return not inverted
    return inverted or not re.fullmatch(r"[JWQ](?:_(?!i\b)\w+|[dk])?", name)


def require_matching_left_side(
    flag: str, source: str, side: Span, label: Label, quantity: str, model: Model, scope: Scope
) -> None:
    """Refuse a left side that makes the formula mean something else than the quantity."""
    if not names_the_quantity(label, quantity):
        raise error_at(flag, source, side.start, MISMATCH)
    if not _from_start_to_time(label.arguments, quantity, model, scope):
        wanted = "t" if quantity in IN_T else "the horizon"
        message = f"{MISMATCH}, which runs from time 0 to {wanted}"
        raise error_at(flag, source, side.start, message)


def _from_start_to_time(
    arguments: tuple[str, ...], quantity: str, model: Model, scope: Scope
) -> bool:
    parameters = {x.name for x in model.symbols - model.tf.free_symbols} | {*model.fixed} - {"tf"}
    ends = {name for name in scope.names if name[:1] == "x"}
    texts = [x for x in arguments if not match(argument_name(x, scope) or "", parameters | ends)]
    if all(re.fullmatch(_INDEX, x) for x in texts):
        return quantity != "phi" or len(texts) < 2 or _later(*texts[:2])
    values = [_value(x, scope) for x in texts]
    allowed = {T} if quantity in IN_T else {model.tf}
    if quantity in MATRICES_IN_T and model.tf.is_Symbol:
        allowed.add(model.tf)
    if len(texts) == 1:
        if values[0] is None:
            return argument_name(texts[0], scope) is not None
        # The paper calls the Jacobian J(0).
        at_zero = quantity.endswith("jacobian") and values[0] == 0
        return (
            values[0] in allowed or at_zero or (quantity not in MATRICES_IN_T and texts[0] == "t")
        )
    if len(texts) != 2:
        return False
    if quantity != "phi" and _from_to(texts, values, allowed):
        return True
    return _from_to(texts[::-1], values[::-1], allowed)


def _later(first: str, second: str) -> bool:
    """Tell whether the step `first`, such as k+1, follows the step `second`."""
    return int(first[1:] or 0) - int(second[1:] or 0) == 1


def _from_to(texts: list[str], values: list[sp.Expr | None], lengths: set[sp.Expr]) -> bool:
    """Tell whether these are the start and the end of an interval that has one of these lengths."""
    start, end = values
    if start is not None and end is not None:
        return end - start in lengths
    if start is not None:
        return bool(start == 0 and re.fullmatch(_FINISH, texts[1]))
    if not (re.fullmatch(_START, texts[0]) and re.fullmatch(_FINISH, texts[1])):
        return False
    steps = [re.search(_INDEX, x) for x in texts]
    return steps[0] is None or steps[1] is None or _later(steps[1][0], steps[0][0])


def _value(text: str, scope: Scope) -> sp.Expr | None:
    """Evaluate an argument. If the time has another name, t is only some instant."""
    renamed = any(name != "t" and value == T for name, value in scope.values.items())
    inner = (
        scope.with_values({"t": sp.Symbol("t", real=True)}) if renamed and text != "t" else scope
    )
    if renamed and text == "t":
        return sp.Symbol("t", real=True)
    try:
        return read.scalar("", _spaced(text), inner)
    except DeriveError:
        return None
