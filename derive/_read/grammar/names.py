"""The one rule for names, in equations, matrices, flags and formulas.

A name is a word of Latin and Greek letters, digits and subscripts, and is kept in ASCII. Spellings
that differ only in underscores are one name, so a flag or a formula may use any of them. Within a
system they are merged if that is sure, and else refused.
"""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable

from ..._base.errors import DeriveError
from ..._base.letters import GREEK

# From this ratio of difflib, a name is worth suggesting. It is that library's own default.
WORTH_SUGGESTING = 0.6

GREEK_LETTER = r"(?:[Α-ΝΞΠ-ΡΣ-Ωα-ξπρσ-ω]|\\\[[A-Z][a-z]+(?:[A-Z][a-z]+)?\])"
LETTER = rf"(?:[A-Za-z]|{GREEK_LETTER})"
LOWERED = "[₀-₉ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓ]+"
# Unicode's subscripts end a word, so ω₀x is two.
WORD = rf"{LETTER}(?:{LETTER}|[0-9_])*(?:{LOWERED}(?:_\w+)?)?"
_TWO_FORMS = ("φϕ", "θϑ", "εϵ")


def greek_name(letter: str) -> str | None:
    """Return omega for ω, and for Mathematica's \\[Omega]."""
    if found := re.fullmatch(r"\\\[(Curly|Capital)?([A-Z][a-z]+)\]", letter):
        return found[2] if found[1] == "Capital" else found[2].lower()
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] != ["GREEK"] or len(words) != 4 or words[3].lower() not in GREEK:
        return None
    return words[3].title() if words[1] == "CAPITAL" else words[3].lower()


def subscript(text: str) -> str:
    """Return what a subscript adds to its name: x₁ is x1, and ωₙ is omega_n."""
    text = transliterated(unicodedata.normalize("NFKC", text))
    return text if text[:1].isdigit() and text.replace("_", "").isdigit() else f"_{text}"


def transliterated(word: str) -> str:
    """Spell a word in ASCII. A Greek letter is set off from other letters: ΔT is Delta_T."""
    word = re.sub(rf"(?<!_)({LOWERED})", lambda found: subscript(found[0]), word)
    word = re.sub(rf"({GREEK_LETTER})(?={LETTER})", r"\1_", word)
    word = re.sub(rf"(?<=[A-Za-z0-9])(?={GREEK_LETTER})", "_", word)
    return re.sub(GREEK_LETTER, lambda found: greek_name(found[0]) or found[0], word)


def two_forms(text: str) -> tuple[str, str] | None:
    """Find two forms that get one name, as \\phi and \\varphi do, or k_{1,2} and k_{12}."""
    commands = set(re.findall(r"\\[a-z]+", text))
    pairs = [(rf"\var{x}", rf"\{x}") for x in sorted(GREEK) if {rf"\var{x}", rf"\{x}"} <= commands]
    pairs += [(a, b) for a, b in map(list, _TWO_FORMS) if a in text and b in text]
    indexed = re.findall(r"[A-Za-z]_\{\d,\d\}", text)
    pairs += [(x, x.replace(",", "")) for x in indexed if x.replace(",", "") in text]
    return pairs[0] if pairs else None


def match(name: str, names: Iterable[str]) -> str | None:
    """Return the one of `names` that is `name`, perhaps but for underscores (omega_0 is omega0)."""
    alike = [other for other in names if other.replace("_", "") == name.replace("_", "")]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def key(name: str) -> str:
    """Return what all spellings of a name share. An underscore counts between digits, or last."""
    return re.sub(r"(?<!\d)_(?=[^_])|_(?=[A-Za-z])", "", name)


def first_spellings(names: Iterable[str]) -> dict[str, str]:
    """Map each name of a system to its first spelling.

    Only an index is merged, as in x_1 and x1. Ld and L_d may well be meant to differ.
    """
    first: dict[str, str] = {}
    spellings = {name: first.setdefault(key(name), name) for name in names}
    for name, other in spellings.items():
        if len({re.sub(r"(?<=[A-Za-z])_(?=\d)", "", x) for x in (name, other)}) > 1:
            raise DeriveError(
                f"{other} and {name} are two spellings of one name; use one spelling or, if they "
                "are meant to differ, rename one of them"
            )
    return spellings


def nearest(name: str, names: Iterable[str]) -> str:
    """List `names` for a message, with the closest one if that is near."""
    names = sorted(names)
    if not names:
        return "there are none"

    def likeness(other: str) -> float:
        spelt = name.lower().replace("w", "omega") if name[:1] == "w" else name.lower()
        spelt = "tf" if name == "T" else spelt
        return difflib.SequenceMatcher(None, spelt, other.lower()).ratio()

    best = max(names, key=likeness)
    listed = ", ".join(names)
    if likeness(best) < WORTH_SUGGESTING:
        return f"the known names are {listed}"
    return f"the nearest is {best} (known: {listed})"
