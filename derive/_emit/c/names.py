"""Names that are safe in C and in C++."""

from __future__ import annotations

import re
from collections.abc import Sequence

import sympy as sp
from sympy.printing.c import reserved_words, reserved_words_c99
from sympy.printing.cxx import reserved

from ..._base.errors import DeriveError
from ..._plant.model import Names

_IDENTIFIER = re.compile("[A-Za-z][A-Za-z0-9_]*")
_INCLUDED = ("float", "math", "stddef", "string", "strings", "features")  # also by those headers
_KEYWORDS = {*reserved_words, *reserved_words_c99, *(x for xs in reserved.values() for x in xs)}
_KEYWORDS |= {"asm", "char8_t", "co_await", "co_return", "co_yield", "concept", "consteval"}
_KEYWORDS |= {"constinit", "decltype", "requires", "typeof", "typeof_unqual", "xor", "xor_eq"}
# The macros of the standard headers and of compilers, which would replace a field's name.
_MACROS = re.compile(
    r"(FLT|DBL|LDBL|FP|MATH|HUGE|SEEK|EXIT|S?CHAR|UCHAR|U?SHRT|U?INT\d*|U?L?LONG)_[A-Z0-9_]*[A-Z0-9]"
    r"|M_(E|LOG2E|LOG10E|LN2|LN10|PI|PI_2|PI_4|1_PI|2_PI|2_SQRTPI|SQRT2|SQRT1_2)(l|f\d*x?)?"
    r"|I|S?NAN(F\d*X?|L)?|INFINITY|NULL|EOF|EDOM|ERANGE|HUGE|MAXFLOAT|DECIMAL_DIG|RAND_MAX|BUFSIZ"
    r"|(BIG|LITTLE|PDP)_ENDIAN|BYTE_ORDER|DOMAIN|SING|OVERFLOW|UNDERFLOW|[TP]LOSS"
    r"|complex|imaginary|errno|math_errhandling|noreturn|stdin|stdout|stderr|linux|unix|i386"
)


def prefix(stem: str) -> str:
    """What the names in the header STEM.h begin with."""
    if not _IDENTIFIER.fullmatch(stem):
        raise DeriveError(
            f"the names in a header begin with the stem of its file, and {stem!r} is no C "
            "identifier; use a letter and then letters, digits and underscores, as in plant.h"
        )
    if stem.lower() in _INCLUDED:
        raise DeriveError(f"{stem}.h would hide a header of the C library; choose another name")
    return stem


def is_reserved(name: str) -> bool:
    return name in _KEYWORDS or bool(_MACROS.fullmatch(name))


def fields(parameters: Sequence[sp.Symbol], name: str) -> dict[sp.Symbol, str]:
    """A C name for each parameter: its own if that is free, else with underscores added."""
    names = Names(parameters)
    result = {}
    for symbol in parameters:
        own = symbol.name
        if not _IDENTIFIER.fullmatch(own):
            raise DeriveError(f"the parameter {own!r} cannot have that name in C; rename it")
        is_ours = own.startswith((f"{name}_", f"{name.upper()}_"))
        is_taken = is_ours or is_reserved(own)
        result[symbol] = names.fresh(own) if is_taken else own
    return result
