"""The types of C++ whose arithmetic is modelled. A variable of any other type is not read."""

from __future__ import annotations

import re

INTEGER_TYPES = {"int", "long", "short", "unsigned", "size_t", "std::size_t"}
_REAL = r"(?:double|float|Scalar|scalar_t|[Rr]eal|real_t|ftype|float(?:32|64)_t|T)"
MATRIX_TYPE = (
    rf"(?:Eigen::)?(?:(?:Matrix|Vector|RowVector)[2-9X][df]?|Matrix\s*<\s*{_REAL}\s*,[^<>]*>)"
)
_MODELLED = re.compile(
    rf"auto|{_REAL}|{MATRIX_TYPE}|arma::mat\d*|std::(?:array|vector)\s*<\s*{_REAL}\b[^<>]*>"
)
_ALIAS = re.compile(
    r"using\s+(?P<new>\w+)\s*=\s*(?P<old>.*)|typedef\s+(?P<first>.*?)\s*\b(?P<second>\w+)",
    re.DOTALL,
)


def is_modelled(kind: str) -> bool:
    return kind in INTEGER_TYPES or bool(_MODELLED.fullmatch(kind))


def eigen_shape(kind: str) -> tuple[int, int] | None:
    """Return the rows and columns that a type such as Matrix3d or Matrix<double, 2, 2> has."""
    if found := re.search(r"Matrix\s*<[\w\s:]+,\s*(\d{1,9})\s*,\s*(\d{1,9})\s*[,>]", kind):
        return int(found[1]), int(found[2])
    if found := re.search(r"(Matrix|RowVector|Vector)([2-9])[df]?$", kind):
        size = int(found[2])
        return (1 if found[1] == "RowVector" else size, 1 if found[1] == "Vector" else size)
    return None


class TypeAliases:
    """The names that typedef and using have given to types."""

    def __init__(self) -> None:
        self._types: dict[str, str] = {}

    def read(self, statement: str) -> bool:
        """Note an alias, and return whether the statement was one."""
        if found := _ALIAS.fullmatch(statement):
            old = self.resolved(found["old"] or found["first"] or "")
            self._types[found["new"] or found["second"]] = old
        return bool(found)

    def resolved(self, kind: str) -> str:
        return re.sub(r"(?<!:)\b\w+", lambda word: self._types.get(word[0], word[0]), kind)
