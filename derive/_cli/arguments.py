"""The command line's grammar. It imports nothing heavy, so that --help is quick."""

from __future__ import annotations

import argparse
import difflib
import math
import re
from contextlib import suppress
from typing import Any, NoReturn

from .._base.errors import DeriveError
from .._base.limits import TIMEOUT
from .._read.presets import PRESETS

COMMANDS = {
    "check": "Say whether a formula is proved, is wrong, or agrees numerically.",
    "solve": "Find the control of least energy within bounds.",
    "verify": "Check the formulas of the paper by Burachik, Caldwell and Kaya.",
    "reproduce": "Recompute the figures and the table of that paper.",
}
FORMULAS = {
    "phi": "the transition matrix, in t",
    "input-matrix": "the input matrix Bd of a zero-order hold, in t",
    "gramian": "the Gramian, in tf",
    "covariance": "the covariance Qd that the noise causes, in tf",
    "jacobian": "the shooting Jacobian, in tf",
    "inverse-jacobian": "its inverse",
    "inverse-gramian": "the inverse of the Gramian",
    "control": "the control of least energy from --x0 to --xf, in t",
    "energy": "its energy, half the integral of |u|^2",
    "projector": "P(u)(t), in u(t), integral(F, (tau, 0, tf)) and the end states",
}
_SYSTEMS = "systems:\n" + "".join(f"  {name:20}{x.summary}\n" for name, x in PRESETS.items())
_SYSTEMS += f"  {'system':20}--equation, --A and --B, or a .toml, .json, .mat, .m or .npz FILE\n"
_MORE = "\nother commands, each with its own --help:\n"
_MORE += "".join(f"  {name:20}{summary}\n" for name, summary in COMMANDS.items())
_EXAMPLES = {
    "": "oscillator --zeta 0.5",
    "check": 'check double-integrator --phi "[1 t; 0 1]"',
    "solve": "solve double-integrator --tf 1 --x0 0,1 --xf 0,0 --bound 2.5",
}
DEFAULT_POINTS = 1001
# An option is suggested for an unknown one if difflib's ratio for the two is at least this.
MIN_SIMILARITY = 0.75


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise DeriveError(f"{message}\nSee {self.prog} --help")


class Once(argparse.Action):
    """An option that is refused the second time, since either value could be the one meant."""

    def __call__(self, _: Any, namespace: Any, value: Any, option: str | None = None) -> None:
        if getattr(namespace, self.dest) is not self.default:
            raise argparse.ArgumentError(self, "is given twice")
        setattr(namespace, self.dest, value)


def _seconds(text: str) -> float:
    try:
        if 0 < float(text) <= math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a positive number, not {text!r}")


def _count(text: str) -> int:
    with suppress(ValueError):
        if int(text) > 0:
            return int(text)
    raise argparse.ArgumentTypeError(f"must be a positive whole number, not {text!r}")


def _system_options(parser: Parser) -> None:
    parser.add_argument("system", metavar="SYSTEM", help="one of the systems below")
    parser.add_argument(
        "file", metavar="FILE", nargs="?", help="for 'system': the file that holds it"
    )
    add = parser.add_argument_group("the system; whatever is not given stays a symbol").add_argument
    for name in "AB":
        add(f"--{name}", metavar="MATRIX", help="a matrix such as '[0 1; -k/m 0]', or a file")
    add("--equation", action="append", metavar="E", help="in their place, such as \"m*x'' = u\"")
    add("--inputs", action="append", metavar="NAMES", help="of the equations (u, or u1,u2,...)")
    add("--at", action="append", metavar="NAME=X", help="linearize them about this equilibrium")
    add("--drift", metavar="V", help="the constant term in x' = A x + B u + drift + N w")
    add("--noise", action="append", metavar="N", help="the matrix N, or the equations' noises")
    for preset, entry in PRESETS.items():
        for name in entry.parameters:
            add(f"--{name}", metavar="X", help=f"a parameter of the {preset}")
    add("--tf", metavar="X", help="the horizon; inf gives the stationary Gramian or covariance")
    add("--set", action="append", default=[], metavar="NAME=X", help="give a parameter a value")
    add("--assume", action="append", default=[], metavar="'k,m>0'", help="state an inequality")


def _parser(command: str) -> Parser:
    epilog = _SYSTEMS + _MORE * (not command) if command in _EXAMPLES else ""
    parser = Parser(
        prog=f"python -m derive {command}".strip(),
        description=COMMANDS.get(
            command, "Derive the projector of x' = A x + B u, and write its module."
        ),
        epilog=epilog and f"{epilog}\nexample:\n  python -m derive {_EXAMPLES[command]}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.register("action", None, Once)
    add = parser.add_argument
    if command in _EXAMPLES:
        _system_options(parser)
        parser.usage = "%(prog)s SYSTEM [FILE] [options]"
    if command == "":
        add("-o", "--output", metavar="FILE", help="the file (default: generated/NAME.py or .h)")
        add("--target", choices=["python", "c", "matlab"], help="the language of the file")
        add("--short", action="store_true", help="write one short function for Ad, Bd, cd and Qd")
        add("--only", metavar="NAMES", help="with --short: only these of them, such as Ad,Qd")
        add("--precision", choices=["double", "single"], help="of a header; single has no solver")
        add("--x0", metavar="V", help="with --xf, print the least-energy control from this state")
        add("--xf", metavar="V", help="to this one, such as d,0 or d,free")
        add("--full", action="store_true", help="print every formula, however long")
        add("--sampled", action="store_true", help="print only Ad, Bd and Qd, for a step dt")
    elif command == "check":
        group = parser.add_argument_group("the formula, as text, LaTeX or a file; give one")
        one = group.add_mutually_exclusive_group(required=True)
        for name, summary in FORMULAS.items():
            one.add_argument(f"--{name}", metavar="F", help=summary)
        add("--run", metavar="NAME", help="run this function of F, which is then a Python file")
        add("--let", action="append", default=[], metavar="NAME=F", help="define an abbreviation")
        add("--time", metavar="NAME", help="the formula's name for t, or for the horizon")
        add("--x0", metavar="V", help="the first state (default: x0_1,x0_2,...)")
        add("--xf", metavar="V", help="the last state, such as d,free (default: xf_1,xf_2,...)")
        add(
            "--rtol",
            type=float,
            metavar="X",
            help="accept this relative error from rounded decimals",
        )
    elif command == "solve":
        add("--x0", metavar="V", help="the first state, such as 0,1")
        add("--xf", metavar="V", help="the last state; write free for an open entry")
        add("--bound", metavar="V", help="|u| <= V: one value, or one for each input")
        add("--lower", metavar="V", help="u >= V")
        add("--upper", metavar="V", help="u <= V")
        add("--radius", metavar="X", help="bound the Euclidean norm of u instead")
        add("--R", metavar="W", help="the weight of u in the cost: a number, diagonal or matrix")
        add("--Qf", metavar="W", help="the weight of the miss of xf, which is then only an aim")
        add("--Q", metavar="W", help="the weight of x - reference in the cost")
        add("--reference", metavar="V", help="the state that Q pulls toward (zero)")
        add("--state-lower", metavar="V", help="x >= V at every time; free leaves an entry open")
        add("--state-upper", metavar="V", help="x <= V at every time")
        add("--waypoint", dest="waypoints", action="append", metavar="T=V", help="pass V at time T")
        add("--steps", type=_count, metavar="N", help="hold u constant on each of N equal steps")
        add("--discrete", action="store_true", help="with --steps: x(k+1) = A x(k) + B u(k)")
        add("--min-time", action="store_true", help="find the least horizon")
        add("--max-time", metavar="X", help="where that search ends")
        add("--plot", metavar="FILE", help="draw the control and the states (.png, .pdf or .svg)")
        add("--csv", metavar="FILE", help="write the time, the control and the states")
        add("--points", type=int, metavar="N", help=f"rows of --csv and of JSON ({DEFAULT_POINTS})")
    elif command == "reproduce":
        add("-o", "--output", metavar="FOLDER", help="where to write (default: reproduction)")
    if command not in ("check", "verify"):
        add("--force", action="store_true", help="replace files that derive did not write")
    if command != "reproduce":
        add("--format", choices=["text", "json"] + ["latex"] * (not command), help="default: text")
    add(
        "--timeout",
        type=_seconds,
        default=TIMEOUT,
        metavar="S",
        help="seconds of symbolic work (120)",
    )
    return parser


def parse(words: list[str]) -> argparse.Namespace:
    command = words[0] if words and words[0] in COMMANDS else ""
    parser = _parser(command)
    rest = words[bool(command) :]
    joined = []
    options = parser._option_string_actions
    while rest:  # Join each option to its value, which may then start with a minus sign.
        word = rest.pop(0)
        if word in options and options[word].nargs != 0 and rest and rest[0] not in options:
            word = f"{options[word].option_strings[-1]}={rest.pop(0)}"
        elif re.match("--[A-Za-z]", word) and (name := word.partition("=")[0]) not in options:
            lower = {option.lower(): option for option in options}
            close = difflib.get_close_matches(name.lower(), lower, 1, MIN_SIMILARITY)
            hint = f"did you mean {lower[close[0]]}?" if close else "a parameter takes --set NAME=X"
            parser.error(f"unknown option {name}; {hint}")
        joined.append(word)
    arguments = parser.parse_intermixed_args(joined, argparse.Namespace(command=command))
    if command in _EXAMPLES and arguments.system not in (*PRESETS, "system"):
        close = difflib.get_close_matches(arguments.system, [*PRESETS, "system", *COMMANDS], 1)
        hint = (
            f"did you mean {close[0]}?" if close else f"choose {', '.join(PRESETS)} or system FILE"
        )
        parser.error(f"unknown system {arguments.system!r}; {hint}")
    return arguments
