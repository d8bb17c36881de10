"""The Greek letters and the accents that names may have, in reading and in print."""

_SMALL = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau"
GREEK = {*_SMALL.split(), "upsilon", "phi", "chi", "psi", "omega"}
GREEK |= {letter.title() for letter in GREEK}
ACCENTS = {
    **{name: name for name in ("tilde", "hat", "bar", "dot", "ddot")},
    **{"widetilde": "tilde", "widehat": "hat", "overline": "bar"},
}
