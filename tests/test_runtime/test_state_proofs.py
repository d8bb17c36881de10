"""The lower bounds and certificates of problems with a state cost or state bounds."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from transcription import Transcription

from runtime import NumericProjector, SolveWarning, solve

MASS = [[0, 1], [0, 0]], [0, 1]
JERK = np.eye(3, k=1), [0, 0, 1]
LAGS = [[-1, 0], [1, -1]], [1, 0]
CRANE = [[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, -4, 0]], [0, 1, 0, -0.4]
MOTOR = [[0, 1, 0], [0, -1, 8000], [0, -10_000, -1.5e6]], [0, 0, 4e5]
SWAY = [None, None, -0.03, None], [None, None, 0.03, None]


def assert_brackets(result, cost, doubt=1e-12):
    assert result.success
    assert result.lower_bound <= cost * (1 + doubt)
    assert result.cost == pytest.approx(cost, rel=1e-6 + doubt)
    assert result.cost - result.lower_bound <= 1e-6 * result.cost


@pytest.mark.parametrize(("distance", "spare"), [(10, 1), (1000, 5), (1e4, 5)])
def test_a_short_ramp_in_a_long_cruise(distance, spare):
    """Each ramp has the speed 1 - (1 - t/T)^3 (1 + 3t/T) for T = 1.25 spare, and costs 9.6/T^3."""
    p = NumericProjector(*JERK, distance + spare)
    result = solve(p, [0, 0, 0], [distance, 0, 0], state_bounds=(None, [None, 1, None]))
    assert_brackets(result, 19.2 / (1.25 * spare) ** 3)


@pytest.mark.parametrize(("xf", "options"), [([None, 0.97], {}), ([0, 1], {"Qf": [0, 2000]})])
def test_a_state_that_leaves_its_cap_just_before_the_end(xf, options):
    options |= {"state_bounds": ([-9, -9], [1, 9])}
    coarse, fine = (
        Transcription(*LAGS[:1], [[1], [0]], 10, [0, 0], xf, steps, **options).cost()
        for steps in (2000, 4000)
    )
    result = solve(NumericProjector(*LAGS, 10), [0, 0], xf, **options)
    assert_brackets(result, (4 * fine - coarse) / 3, doubt=abs(coarse / fine - 1))


def test_a_saturated_regulator():
    options = {"bound": 1, "Q": 1, "R": 0.01}
    cost = Transcription(MASS[0], [[0], [1]], 20, [80, 0], [0, 0], 4000, **options).cost()
    assert_brackets(solve(NumericProjector(*MASS, 20), [80, 0], [0, 0], **options), cost, 1e-6)


def test_a_fast_regulator_is_exact():
    """It falls at the bound until x = 1/w, where the feedback u = -w x takes over."""
    w = 1e4
    result = solve(NumericProjector(0, 1, 100), [1], [None], 1, Q=w * w)
    assert result.switch_times == pytest.approx([1 - 1 / w], abs=1e-9)
    assert_brackets(result, w * w * (1 - w**-3) / 6 + (1 - 1 / w) / 2 + 1 / (2 * w))


def test_an_unstable_plant_along_a_bound():
    """x' = 10 x + u is pulled down to 1/2, and held there with u = -5 over 400 time constants."""
    result = solve(NumericProjector(10, 1, 40), [1], [None], state_bounds=(0.5, 2))
    cost = Transcription([[10]], [[1]], 40, [1], [None], 8000, state_bounds=(0.5, 2)).cost()
    assert_brackets(result, cost, doubt=1e-3)


def test_a_stiff_motor_ends_at_rest():
    limits = [None, -12, None], [None, 12, None]
    result = solve(NumericProjector(*MOTOR, 0.1), [0, 0, 0], [1, 0, 0], 12, state_bounds=limits)
    assert result.success
    near_the_end = result.state(0.1 - np.geomspace(1e-9, 0.1, 1000))
    assert (np.abs(result.state(0.1) - [1, 0, 0]) <= 1e-8 * np.abs(near_the_end).max(axis=1)).all()


def test_no_switch_is_lost():
    p = NumericProjector(*MASS, 1)
    t = np.linspace(0, 1, 20_001)
    for bound in np.linspace(2.5, 3.9, 29):
        result = solve(p, [0, 1], [0, 0], bound, Q=1)
        seen = t[np.flatnonzero(np.diff(np.abs(result.control(t)[0]) < bound))]
        assert result.switch_times == pytest.approx(seen, abs=2 * t[1])


def test_solving_again_from_a_state_on_its_bound_costs_what_was_left():
    def from_state(x, tf):
        return solve(NumericProjector(*CRANE, tf), x, [2, 0, 0, 0], 0.45, state_bounds=SWAY)

    first = from_state([0, 0, 0, 0], 6)
    for start in (1.2, 3.8, 4.4):
        t = np.linspace(start, 6, 20_001)
        left = np.trapezoid(first.control(t)[0] ** 2, t) / 2
        assert from_state(first.state(start), 6 - start).cost == pytest.approx(left, rel=1e-4)


def test_a_start_within_the_tolerance_of_a_bound_is_on_it():
    result = solve(NumericProjector(*MASS, 1), [5e-11, 0], [-1, 0], state_bounds=(None, [0, None]))
    assert result.cost == pytest.approx(6, rel=1e-6)


def test_coasting_costs_nothing():
    result = solve(NumericProjector(*MASS, 1), [0, 0.3], [0.3, 0.3], state_bounds=(-1, 1))
    assert (result.status, result.cost, result.lower_bound) == ("optimal", 0, 0)


def margin_of(certificate, p, x0, xf, state_bounds, bound):
    """From the weights and the density alone, with a costate that SciPy integrates."""
    times, weights, density, _ = certificate
    lower, upper = np.array(np.broadcast_arrays(*state_bounds), float)

    def most(w, given=np.nan):
        limit = np.where(np.isnan(given), np.where(w > 0, upper, lower), given)
        assert np.abs(w[np.isnan(limit)]).max(initial=0) < 1e-9 * np.abs(weights).max()
        return w @ np.nan_to_num(limit)

    def slope(t, y):
        eta = density(np.clip(t, *inside))
        return [*(-y[:-2] @ p.A - eta), -np.abs(y[:-2] @ p.B).sum(), -most(eta)]

    y = np.zeros(len(x0) + 2)
    total = 0
    for k in range(len(times) - 1, 0, -1):
        y[:-2] += weights[k]
        total += most(weights[k], np.array(xf, float) if times[k] == p.tf else np.nan)
        inside = np.nextafter(times[k - 1], np.inf), np.nextafter(times[k], -np.inf)
        y = solve_ivp(slope, times[[k, k - 1]], y, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    *costate, pull, by_density = y
    return np.dot(costate, x0) - bound * pull - by_density - total


@pytest.mark.parametrize(
    ("system", "tf", "ends", "upper", "bound"),
    [
        (MASS, 1, ([0, 1], [0, -1]), [0.1, None], 4),
        (MASS, 1, ([0, 0], [1, 0]), [None, 0.99], None),
        (JERK, 1, ([0, 0, 0], [1, 0, 0]), [None, 0.99, None], None),
        (JERK, 1, ([0, 0, 0], [1, 0, 0]), [None, 1.2, 3], None),
        (LAGS, 10, ([0, 0], [None, 1.01]), [1, None], None),
        (CRANE, 3, ([0, 0, 0, 0], [2, 0, 0, 0]), SWAY[1], None),
    ],
)
def test_a_certificate_holds_when_it_is_checked(system, tf, ends, upper, bound):
    p = NumericProjector(*system, tf)
    with pytest.warns(SolveWarning, match="infeasible"):
        result = solve(p, *ends, bound, state_bounds=(None, upper))
    certificate = pickle.loads(pickle.dumps(result)).certificate
    assert result.lower_bound == np.inf
    assert margin_of(certificate, p, *ends, (None, upper), bound or 1e6) > 0


def test_a_state_that_must_cross_its_bound_names_the_derivative():
    with pytest.warns(SolveWarning, match="infeasible"):
        result = solve(NumericProjector(*JERK, 1), [0, 0, 1], None, state_bounds=(None, [0, 9, 9]))
    assert result.certificate == (0, 0, "upper", 2)


def test_a_start_just_inside_a_bound_is_not_refuted():
    """It can brake in time, at the cost of half of Bryson and Denham's problem."""
    result = solve(NumericProjector(*MASS, 1), [-1e-5, 1], None, state_bounds=(None, [0, None]))
    assert_brackets(result, 2 / 9e-5)


@pytest.mark.parametrize("tf", [5, 30, 40])
def test_a_plant_that_runs_away_is_refuted(tf):
    """x' = x + u from 2 is at least 1 + exp(t), which passes 5 at t = 1.39."""
    with pytest.warns(SolveWarning, match="infeasible: .*upper bound of x1"):
        solve(NumericProjector(1, 1, tf), [2], None, 1, state_bounds=(None, 5))


@pytest.mark.parametrize("tf", [10, 18])
def test_a_plant_that_runs_away_has_a_cost(tf):
    result = solve(NumericProjector(1, 1, tf), [2], None, 1, Q=1)
    assert_brackets(result, tf + np.expm1(tf) + np.expm1(2 * tf) / 4)


@pytest.mark.parametrize("tf", [25, 28, 29, 30, 31])
def test_a_state_that_runs_away_does_not_hide_another(tf):
    """x1 falls for ever at no cost, while x2 needs u2 = 1/tf - 1 against its drift."""
    p = NumericProjector(np.diag([1, 0]), np.eye(2), tf)
    result = solve(p, [-0.5, 0], None, drift=[0, 1], state_bounds=(None, [5, 1]))
    assert_brackets(result, (tf - 1) ** 2 / (2 * tf))
