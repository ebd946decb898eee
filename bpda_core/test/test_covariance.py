import numpy as np
import pytest

from bpda_core.covariance import StatedNoise

STEPS, USUAL, SLIP = 300, 1e-6, 0.01


def total(stated, lengths=0.05):
    """`stated` is the variance of x and y. Like most wheeled robots, it says that it knows nothing of z."""
    noise = StatedNoise()
    for x, variance in zip(np.broadcast_to(lengths, STEPS).cumsum().tolist(), stated.tolist()):
        noise.add([x, 0.0, 0.0], [variance, variance, 1e6, 1e6, 1e6, variance / 10])
    return noise.total


def slipping(usual=USUAL):
    stated = np.full(STEPS, usual)
    stated[200:205] += SLIP
    return stated


@pytest.mark.parametrize("value", [0.0, 1e-3, 9999.0, -1.0, np.nan, np.inf, 1.7e308])
def test_a_constant_says_nothing(value):
    assert total(np.full(STEPS, value)) == (0, 0)


@pytest.mark.parametrize("usual", [USUAL, 0.0])
def test_a_rise_above_the_usual_is_taken_as_stated(usual):
    assert total(slipping(usual)) == pytest.approx((5 * SLIP, SLIP / 2))


def test_a_total_that_only_grows_says_the_same_as_its_steps():
    assert total(slipping().cumsum()) == pytest.approx((5 * SLIP, SLIP / 2))


def test_a_total_that_grows_only_while_gnss_is_out_counts_once():
    stated = np.full(STEPS, 1e-5)
    stated[200:] += np.minimum(np.arange(100), 60) * 1e-5
    assert total(stated).position < stated.max()


def test_a_source_that_always_claims_too_much_noise_is_scaled_down():
    assert total(slipping() * 1e4).position == pytest.approx(5 * SLIP / USUAL * 0.02**2 * 0.05)


def test_a_driver_that_states_less_while_it_stands_does_not_make_driving_doubtful():
    lengths = np.repeat([0.0, 0.05, 0.0], [200, 50, 50])
    assert total(np.where(lengths, 1e-3, 1e-9), lengths) == (0, 0)
