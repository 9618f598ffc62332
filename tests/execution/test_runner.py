import tracemalloc

import numpy as np
import pytest
from checks import assert_within_three_errors, normals
from scipy.special import ndtr

import sfem


def test_unsolvable_points_stop_a_sampler_unless_counted():
    event = np.sqrt(sfem.Normal(2, std=1)) < 0.5
    with pytest.raises(sfem.UnsolvableError):
        sfem.monte_carlo(event, rng=0)
    result = sfem.monte_carlo(event, rng=0, unsolved="failure")
    assert_within_three_errors(result, ndtr(-1.75))
    assert "counted as failures" in result.warnings[0]


def test_progress_shows_on_request_but_not_in_a_pipe(capsys):
    sfem.sample(*normals(1), 10)
    assert capsys.readouterr().err == ""
    sfem.sample(*normals(1), 10, progress=True)
    assert "calls" in capsys.readouterr().err


def test_unknown_option():
    with pytest.raises(TypeError, match="seed"):
        sfem.sample(*normals(1), 10, seed=1)


def test_memory_grows_only_by_the_values_kept():
    total = sum(normals(50))

    def peak(n):
        tracemalloc.start()
        sfem.sample(total, n, rng=0)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(400_000) - peak(100_000) < 2 * 8 * 300_000
