import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ffgate.blocks import PID, Limiter


def test_pi_step_response_is_the_textbook_ramp_in_both_actions():
    pid = PID(2, 10, direct=[False, True], initial=50)
    outputs = np.array([pid.step(1, 0, 0.5) for _ in range(20)])
    move = 2 * (1 + 0.5 * np.arange(20) / 10)
    assert_allclose(outputs, np.c_[50 + move, 50 - move])


def test_pid_matches_python_control():
    time = np.arange(0, 20, 0.002)
    pv = np.sin(time)
    s = control.tf("s")
    expected = control.forced_response(-1.5 * (1 + 1 / (8 * s) + 2 * s / (0.2 * s + 1)), time, pv)
    pid = PID(1.5, 8, 2)
    assert_allclose([pid.step(0, x, 0.002)[0] for x in pv], expected.outputs, atol=1e-3)


def test_neither_the_first_pv_nor_a_setpoint_step_kicks_the_derivative():
    pid = PID(1, np.inf, 5)
    assert pid.step(80, 80, 1) == 0
    assert pid.step(81, 80, 1) == 1


def test_external_reset_settles_at_what_was_applied():
    pid = PID(2, 10, initial=90)
    for _ in range(400):
        output = pid.step(5, 0, 1, feedback=80)
    assert output == pytest.approx(80 + 2 * 5)
    assert pid.step(0, 0.1, 1, feedback=80) < 80


def test_own_limits_stop_windup():
    pid = PID(2, 10)
    for _ in range(400):
        assert pid.step(5, 0, 1, high=10) == 10
    assert pid.step(0, 0.1, 1, high=10) < 10


def test_reset_is_bumpless_with_a_standing_error():
    pid = PID(3, 10, 2)
    pid.step(0, 50, 1)
    pid.reset(42, setpoint=10, pv=4)
    assert pid.step(10, 4, 0) == pytest.approx(42)
    assert pid.step(10, 4, 1) == pytest.approx(42 + 3 * 6 / 10)


def test_limiter_ramps_at_its_rate_and_stops_at_its_limit():
    limiter = Limiter(0, 10, rate=[4, np.inf], initial=0)
    outputs = [limiter.step(99, dt).tolist() for dt in (0, 0.5, 1, 2)]
    assert outputs == [[0, 10], [2, 10], [6, 10], [10, 10]]


def test_limiter_started_outside_only_moves_inwards():
    limiter = Limiter(0, 80, initial=90)
    assert [limiter.step(x, 1)[0] for x in (90, 95, 85, 95, 70, 95)] == [90, 90, 85, 85, 70, 80]


def test_limiter_without_a_start_limits_its_first_input():
    assert Limiter(20, 80, rate=1).step(5, 1) == 20


@pytest.mark.parametrize(
    "make", [lambda: Limiter(5, 1), lambda: Limiter(rate=0), lambda: PID(1, 0)]
)
def test_impossible_parameters_are_refused(make):
    with pytest.raises(ValueError, match="must"):
        make()
