import tracemalloc

import numpy as np
import pytest

import uqcore

KEYS = ["windowed-rms", "fft", "pca"]


def fitted(key, observed, **settings):
    return uqcore.Feature.from_spec({"type": key, **settings}).fit(np.atleast_2d(observed))


def walks(specimens, steps, seed=0):
    return np.random.default_rng(seed).normal(size=(specimens, steps)).cumsum(axis=1)


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize(("specimens", "steps"), [(2, 1), (2, 2), (3, 3), (30, 7), (5, 41), (20, 333)])
def test_any_leading_shape_reduces_row_by_row(key, specimens, steps):
    reduce = fitted(key, walks(specimens, steps))
    histories = walks(6, steps, seed=1)
    histories.flags.writeable = False
    rows = np.array([reduce(row) for row in histories])
    assert np.isfinite(rows).all()
    assert 1 <= rows.shape[1] <= steps
    np.testing.assert_allclose(reduce(histories.reshape(2, 3, steps)), rows.reshape(2, 3, -1), atol=1e-10)
    np.testing.assert_allclose(reduce(np.asfortranarray(histories)), rows, atol=1e-10)
    assert reduce(histories[:0]).shape == (0, rows.shape[1])


@pytest.mark.parametrize("key", KEYS)
def test_a_crashed_run_stays_visible_and_harms_no_other(key):
    reduce, histories = fitted(key, walks(20, 100)), walks(3, 100, seed=1)
    sound = reduce(histories)
    histories[1, 50] = np.nan
    assert np.isnan(reduce(histories)[1]).any()
    np.testing.assert_allclose(reduce(histories)[::2], sound[::2])


@pytest.mark.parametrize("spec", [{"key": key} for key in KEYS] + [{"key": "fft", "terms": 70}])
def test_no_copy_of_the_histories_is_made(spec):
    histories = walks(1000, 2001)
    reduce = fitted(observed=histories[:30], **spec)
    tracemalloc.start()
    reduce(histories)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < histories.nbytes / 2


def test_the_rms_of_whole_periods_of_a_sine():
    wave = 3 * np.sin(2 * np.pi * np.arange(4000) / 50)
    np.testing.assert_allclose(fitted("windowed-rms", wave)(wave), np.full(40, 3 / np.sqrt(2)))


def test_uneven_windows_leave_out_no_reading():
    history = walks(1, 103)[0]
    expected = [np.sqrt(np.mean(part**2)) for part in np.array_split(history, 10)]
    np.testing.assert_allclose(fitted("windowed-rms", history, windows=10)(history), expected)
    assert fitted("windowed-rms", [3, -4])(np.array([3, -4])).tolist() == [3, 4]


def test_cosines_give_back_their_amplitudes_and_phases_and_absent_terms_have_no_phase():
    turn = 2 * np.pi * np.arange(500) / 500
    history = -0.5 + 2 * np.cos(3 * turn + 0.7) + 0.25 * np.cos(5 * turn - 1.1)
    amplitudes = [0.5, 0, 0, 2, 0, 0.25, 0]
    np.testing.assert_allclose(fitted("fft", history, terms=7, phase=False)(history), amplitudes, atol=1e-12)
    np.testing.assert_allclose(fitted("fft", history, terms=7)(history), [-0.5, *amplitudes[1:], 0.7, -1.1], atol=1e-12)


def test_a_delay_unwraps_to_a_straight_line():
    pulse = np.eye(200)[60]
    np.testing.assert_allclose(fitted("fft", pulse)(pulse)[30:], -2 * np.pi * 0.3 * np.arange(1, 30))


@pytest.mark.parametrize("terms", [30, 100])
def test_both_transforms_agree_with_numpy(terms):
    histories = walks(400, 1001) + 100 * np.cos(2 * np.pi * np.arange(1001) / 1001)
    spectrum = np.fft.rfft(histories)[:, 1:terms]
    expected = np.column_stack([histories.mean(axis=1), abs(spectrum) * 2 / 1001, np.unwrap(np.angle(spectrum))])
    np.testing.assert_allclose(fitted("fft", histories, terms=terms)(histories), expected, atol=1e-9)


def test_specimens_with_phases_either_side_of_pi_stay_together():
    phases = np.pi + np.linspace(-0.2, 0.3, 9)
    histories = np.cos(2 * np.pi * np.arange(64) / 64 + phases[:, None])
    found = fitted("fft", histories)(histories)[:, -1]
    np.testing.assert_allclose(found - found[0], phases - phases[0], atol=1e-12)


@pytest.mark.parametrize("noise", [0, 0.3])
def test_pca_finds_two_planted_patterns_and_none_in_the_noise(noise):
    rng = np.random.default_rng(2)
    weights = np.linalg.qr(np.column_stack([np.ones(60), rng.normal(size=(60, 2))]))[0][:, 1:] * np.sqrt(60) * [3, 1]
    patterns = np.sqrt(2) * np.sin(2 * np.pi * np.outer([1, 4], np.arange(400)) / 400)
    histories = 7 + weights @ patterns + noise * rng.normal(size=(60, 400))
    scores = fitted("pca", histories)(histories)
    np.testing.assert_allclose(abs(scores), abs(weights), atol=1e-10 + 5 * noise / np.sqrt(400))


def test_pca_keeps_few_patterns_of_few_specimens_unless_told():
    histories = walks(7, 300)
    assert fitted("pca", histories)(histories).shape == (7, 2)
    scores = fitted("pca", histories, components=6)(histories)
    np.testing.assert_allclose((scores**2).sum(axis=1), ((histories - histories.mean(axis=0)) ** 2).mean(axis=1))


@pytest.mark.parametrize(
    ("observed", "settings", "words"),
    [
        (walks(1, 50), {}, "there is one"),
        (np.tile(walks(1, 50), (7, 1)), {}, "all are alike"),
        (np.zeros((4, 50)), {}, "all are alike"),
        (walks(5, 50), {"components": 5}, "at most 4"),
    ],
)
def test_pca_refuses_patterns_that_the_tests_do_not_have(observed, settings, words):
    with pytest.raises(uqcore.StudyError, match=words):
        fitted("pca", observed, **settings)
