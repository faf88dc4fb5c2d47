"""The sparse null space, against the singular value decomposition."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from sparsekron.reduction import null_space


@pytest.mark.parametrize("kind", [float, complex])
def test_the_basis_spans_the_null_space_despite_dependent_rows(kind):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        rows = sp.random_array((8, 14), density=0.25, dtype=kind, rng=rng).tocsr()
        dependent = sp.csr_array(0.3 * rows[:3] - 1.7 * rows[3:6])
        basis, free = null_space([rows, dependent], rng.uniform(0.1, 10, 14))
        assert basis.shape == scipy.linalg.null_space(rows.toarray()).shape
        assert np.array_equal(basis.toarray()[free], np.eye(len(free)))
        assert abs(rows @ basis).max() < 1e-12


def test_the_entry_of_least_weight_is_solved_for():
    for least in range(3):
        weights = np.where(np.arange(3) == least, 1e-9, 1)
        free = null_space([sp.csr_array([[1.0, -1.0, 1.0]])], weights)[1]
        assert set(free) == {0, 1, 2} - {least}
