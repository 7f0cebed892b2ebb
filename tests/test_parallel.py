import os

from labrb.parallel import parallel_map


def test_workers_get_one_thread_each_unless_the_user_has_chosen(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    monkeypatch.setenv("MKL_NUM_THREADS", "3")
    names = ["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"]
    assert list(parallel_map(os.getenv, names, workers=2)) == ["1", "3"]
    assert "OPENBLAS_NUM_THREADS" not in os.environ
