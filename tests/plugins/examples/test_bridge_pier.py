"""The bridge pier, against reference figures and against an implicit solver written without regard to speed."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal

from example_data import pier

MASSES = np.array([346.2, 604.0])
NOMINAL = np.ones((3, 1))


class Takeda:
    """In units of yield displacement and yield force. `trial` leaves the spring as it is, and `move` commits."""

    def __init__(self):
        self.at = self.force = 0.0
        self.peak, self.zero = {1: 1.0, -1: 1.0}, {1: 0.0, -1: 0.0}

    def trial(self, to):
        side = 1 if to >= self.at else -1
        at, force, zero = self.at, self.force, self.zero[side]
        if side * force <= 0:
            unloading = self.peak[-side] ** -0.4
            zero = at - force / unloading
            if side * (to - zero) <= 0:
                return force + unloading * (to - at), side, zero
            at, force = zero, 0.0
        aim = min(1, side * (to - zero) / (self.peak[side] - side * zero))
        return side * min(side * (force + self.peak[side] ** -0.4 * (to - at)), aim), side, zero

    def move(self, to):
        self.force, side, self.zero[side] = self.trial(to)
        self.at, self.peak[side] = to, max(self.peak[side], side * to)
        return self.force


def matrices(kp, kb1):
    stiffness = np.array([[kp + kb1, -kb1], [-kb1, kb1]])
    return stiffness, 0.03611 * np.diag(MASSES) + 0.001174 * stiffness


def newmark(factors, ground, step):
    """The deck's absolute acceleration and the springs' greatest deformations, by average acceleration."""
    kp, kb1, kb2 = np.multiply(factors, [110100, 40000, 6000])
    stiffness, damping = matrices(kp, kb1)
    flexibility = np.linalg.inv(np.diag(MASSES) + step / 2 * damping + step**2 / 4 * stiffness)
    spring, bearing, reach = Takeda(), 0.0, 1118 * (1 - kb2 / kb1)
    u, v, a, rows = np.zeros(2), np.zeros(2), np.full(2, -ground[0]), []
    for shaking in ground[1:]:
        new_a, residual = a, np.full(2, np.inf)
        while abs(residual).max() > 1e-2:
            new_u, new_v = u + step * v + step**2 / 4 * (a + new_a), v + step / 2 * (a + new_a)
            slip = new_u[1] - new_u[0]
            force = min(max(bearing + kb1 * (slip - u[1] + u[0]), kb2 * slip - reach), kb2 * slip + reach)
            restoring = [3374 * spring.trial(new_u[0] * kp / 3374)[0] - force, force]
            residual = MASSES * (new_a + shaking) + damping @ new_v + restoring
            new_a = new_a - flexibility @ residual
        u, v, a, bearing = new_u, new_v, new_a, force
        spring.move(u[0] * kp / 3374)
        rows.append((a[1] + shaking, u[0], slip))
    accel, *deformations = np.transpose(rows)
    return accel, *abs(np.array(deformations)).max(axis=1)


def stand_in(step):
    return pier.ground_motion(step * np.arange(round(40 / step) + 1))


def windowed_rms(accel):
    return np.sqrt((accel.reshape(len(accel), 40, -1) ** 2).mean(axis=2))


@pytest.fixture(scope="module")
def finely_stepped():
    return pier.respond(*NOMINAL, stand_in(0.001), 0.001, 1)


@pytest.fixture(scope="module")
def el_centro(shared_data):
    """In m/s^2, every 2 ms."""
    record = pd.read_csv(shared_data / "elcentro" / "elcentro.csv")
    return np.interp(0.002 * np.arange(15591), record["time_s"], 9.80665 * record["accel_g"])


def test_the_takeda_spring_follows_a_known_path():
    path = [0, 0.5, 4, 3, 0, -2, 0, -0.2, 2, 5]
    known = [0.5, 1, 0.4257, -0.6931, -1, 0.1454, 0.0305, 0.5727, 1]
    plain = Takeda()
    assert [plain.move(to) for to in path[1:]] == pytest.approx(known, abs=1e-4)
    moves, state, forces = np.interp(np.arange(901) / 100, range(10), path), (0.0, 0.0, 1.0, 1.0, 1.0, 1.0), []
    for before, after in itertools.pairwise(moves):
        state = pier.takeda.py_func(before, after, state)
        forces.append(state[0])
    assert forces[99::100] == pytest.approx(known, abs=1e-4)


@pytest.mark.slow
def test_the_ground_motion_and_the_nominal_response_are_the_reference_ones(finely_stepped):
    assert (abs(stand_in(0.001)).max(), pier.GROUND[250]) == pytest.approx((6.7484, 0.655558), abs=5e-5)
    assert abs(finely_stepped["accel"]).max() == pytest.approx(4.499, abs=5e-4)
    assert (finely_stepped["pier"][0], finely_stepped["bearing"][0]) == pytest.approx((0.0538, 0.2934), abs=5e-5)
    found = windowed_rms(finely_stepped["accel"])[0, [2, 4, 6, 9, 19]]
    assert found == pytest.approx([1.907, 2.359, 1.816, 1.722, 0.870], abs=6e-4)


def test_the_examples_coarse_step_errs_by_a_hundredth_of_the_peak(finely_stepped):
    coarse, fine = pier.earthquake(*NOMINAL), finely_stepped["accel"][:, 99::100]
    assert abs(windowed_rms(coarse["accel"]) - windowed_rms(fine)).max() < 0.045
    assert np.std(coarse["accel"] - fine) < 0.045
    assert coarse["bearing"] == pytest.approx(finely_stepped["bearing"], rel=0.01)


@pytest.mark.slow
def test_a_weak_el_centro_gives_the_linear_response(el_centro):
    stiffness, damping = matrices(110100, 40000)
    periods = 2 * np.pi / np.sqrt(linalg.eigvalsh(stiffness, np.diag(MASSES)))
    assert periods == pytest.approx([0.92182, 0.29510], abs=1e-5)
    absolute = -np.hstack([stiffness, damping]) / MASSES[:, None]
    system = np.vstack([np.eye(4)[2:], absolute]), [[0], [0], [-1], [-1]], absolute[1:], [[0]]
    exact = signal.lsim(system, el_centro / 20, 0.002 * np.arange(len(el_centro)))[1][1:]
    found = pier.respond(*NOMINAL, el_centro / 20, 0.002, 1)
    assert found["bearing"] < 1118 / 40000
    assert abs(found["accel"][0] - exact).max() < 0.005 * abs(exact).max()


@pytest.mark.slow
@pytest.mark.parametrize(("factors", "scale"), [((1, 1, 1), 1), ((0.8, 1.2, 1.4), 3)])
def test_el_centro_agrees_with_an_implicit_solver_beyond_yield(el_centro, factors, scale):
    accel, most_pier, most_bearing = newmark(factors, scale * el_centro, 0.002)
    assert most_bearing > 1118 / 40000 / factors[1]
    assert (most_pier > 3374 / 110100 / factors[0]) == (scale > 1)
    found = pier.respond(*np.array(factors)[:, None], scale * el_centro, 0.002, 1)
    assert (found["pier"][0], found["bearing"][0]) == pytest.approx((most_pier, most_bearing), rel=0.005)
    assert np.std(found["accel"][0] - accel) < 0.01 * accel.std()


def test_a_run_does_not_depend_on_its_batch_and_only_an_absurd_stiffness_fails():
    factors = np.random.default_rng(0).uniform(-0.2, 2.2, (3, 70))
    factors[0, 5] = 50
    together = pier.earthquake(*factors)["accel"]
    assert np.flatnonzero(np.isnan(together).any(axis=1)).tolist() == [5]
    alone = np.vstack([pier.earthquake(*column[:, None])["accel"] for column in factors.T])
    np.testing.assert_array_equal(together, alone)
