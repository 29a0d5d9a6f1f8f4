"""Threads change the time and never the result."""

import threading

import numpy as np
import pytest

from qe_paoflow.support import batches


@pytest.fixture
def three_threads(monkeypatch):
    monkeypatch.setattr(batches, "FOR_THREADS", 0)
    with batches._find_blas().limit(limits=3):
        if batches.workers(1) == 1:  # a BLAS whose threads cannot be set
            monkeypatch.setattr(batches, "workers", lambda cost: 3)
        yield


def test_stacks_in_parts_are_numpys(three_threads):
    a = np.random.default_rng(0).normal(size=(2, 5, 6, 4, 2)) @ [1, 1j]
    u, s, v = batches.svd(a)
    np.testing.assert_allclose(u * s[..., None, :] @ v, a, atol=1e-12)
    for h in (a @ a.conj().swapaxes(2, 3), a.real @ a.real.swapaxes(2, 3) + 0j):
        values, vectors = batches.eigh(h)
        assert vectors.dtype == complex
        np.testing.assert_allclose(h @ vectors, vectors * values[..., None, :], atol=1e-12)
        np.testing.assert_allclose(batches.eigvalsh(h), np.linalg.eigvalsh(h), atol=1e-12)


def test_pieces_run_at_once_and_come_back_in_order(three_threads):
    barrier, seen = threading.Barrier(3, timeout=20), []
    assert batches.map_in_parallel(lambda n: (barrier.wait(), n)[1], range(6), 1, seen.append) == list(range(6))
    assert seen == [n / 6 for n in range(1, 7)]
    with pytest.raises(ZeroDivisionError):
        batches.map_in_parallel(lambda n: 1 / n, range(6), 1)
