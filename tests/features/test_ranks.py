import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from breathcam.features import ranks


@given(st.integers(1, 40), st.floats(0, 1) | st.sampled_from([0, 0.5, 1]), st.integers(0, 99))
def test_quantiles_are_numpys(count, share, seed):
    values = np.random.default_rng(seed).normal(size=(count, 3))
    assert np.allclose(ranks.quantiles(values, share), np.quantile(values, share, axis=0))


def test_the_median_of_one_infinity_is_infinity():
    assert ranks.median(np.array([np.inf])) == np.inf
