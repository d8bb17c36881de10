"""Pickles name one function of derive, and the names in released pickles still open."""

import io
import pickle
import subprocess
import sys
from pathlib import Path

import cloudpickle
import pytest
import sympy as sp
from reference import Reference, distance

from derive import DeriveError, System, _stored
from derive._base.errors import LimitError
from derive._exact.clock import _Expired
from derive._read.grammar.scope import TimeInDoubtError, UnknownNameError

STORED = Path(__file__).parent.parent / "stored"
K = sp.Symbol("k", positive=True)


class Plant(System):
    pass


class OwnError(DeriveError):
    pass


class Strict(pickle.Unpickler):
    def find_class(self, module, name):
        is_data = module.partition(".")[0] in ("sympy", "builtins", "copyreg")
        assert is_data or (module, name) == ("derive._stored", "restore")
        return super().find_class(module, name)


@pytest.fixture(params=[pickle, cloudpickle])
def copy(request):
    return lambda x: Strict(io.BytesIO(request.param.dumps(x))).load()


@pytest.fixture(scope="module")
def lag():
    return System([[-K]], "b", values={"b": 2}, assume="k < 5", timeout=50)


def test_a_system(copy, lag):
    again = copy(lag)
    assert (repr(again), again.phi, again.conditions) == (repr(lag), lag.phi, lag.conditions)
    assert (again._timeout, again._model) == (50, lag._model)


def test_verdicts(copy, lag):
    wrong = lag.check(phi="exp(k*t)")
    weak = type(wrong)("agrees numerically", "", sp.ImmutableMatrix(), weak_points=("at k = 0",))
    assert copy([wrong, weak]) == [wrong, weak]
    assert copy(wrong.mismatches[0]).where == wrong.mismatches[0].where


def test_a_compiled_class_and_its_projectors(copy, lag):
    Projector = lag.compile()
    p = Projector(k=1, tf=2)
    assert copy(Projector) is type(copy(p)) is Projector
    assert copy(p).parameters == p.parameters


def test_errors(copy, lag):
    with pytest.raises(DeriveError) as caught:
        lag.check(phi="exp(-k*t) + what + other")
    caught.value.add_note("a note")
    for error in (caught.value, DeriveError("bad"), LimitError("large")):
        again = copy(error)
        assert (type(again), again.args, vars(again)) == (type(error), error.args, vars(error))


def test_a_users_subclass_stays_one():
    for x in (Plant(-1, 1), OwnError("bad")):
        assert type(cloudpickle.loads(cloudpickle.dumps(x))).__name__ == type(x).__name__


def test_a_record_of_this_version_opens_and_a_newer_one_is_refused():
    assert _stored.restore("limit error", 1, {"args": ("large",)}).args == ("large",)
    for kind, version in (("error", _stored.VERSION + 1), ("a new kind", 1)):
        with pytest.raises(DeriveError, match="newer version"):
            _stored.restore(kind, version, {})


def test_the_stored_files_open_and_hold_every_released_name():
    names = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    for path in STORED.glob("*/*.pickle"):
        Watching(io.BytesIO(path.read_bytes())).load()
    ours = {name for name in names if name.startswith("derive.")}
    assert ours == {*_stored.RELEASED, "derive._stored.restore"}


def test_stored_objects_of_derive_still_work():
    old = pickle.loads((STORED / "version2" / "derive.pickle").read_bytes())
    exact = Reference([[0, 1], [-4, -1]], [0, 1], 3).gramian()
    for p in old["projector"], old["class"](k=4, tf=3):
        assert distance(p.gramian(), exact) < 1e-9
    now = System("[0 1; -k -1]", "[0; 1]").check(phi="[1 t; 0 1]")
    assert (type(old["verdict"]), old["verdict"].status) == (type(now), now.status)
    assert [x.where for x in old["verdict"].mismatches] == [x.where for x in now.mismatches]
    kinds = [DeriveError, LimitError, UnknownNameError, TimeInDoubtError]
    assert list(map(type, old["errors"])) == kinds
    assert old["errors"][1].args == ("large",)
    assert type(old["interruption"]) is _Expired


def test_a_module_that_has_moved_opens_in_a_fresh_process():
    code = r"import pickle; pickle.loads(b'cderive._read.scope\nUnknownNameError\n.')"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
