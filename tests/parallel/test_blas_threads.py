"""The caller keeps control of BLAS's threads. They belong to the process, so each test starts its own."""

import os
import subprocess
import sys
from textwrap import dedent

import pytest

START = """
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from beamkit.parallel.blas import one_blas_thread

def counts():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

def limited():
    with threadpool_limits(1):
        return counts()

def solve():
    with one_blas_thread():
        return counts()

if counts() != {2}:
    sys.exit(77)
pool, hold = ThreadPoolExecutor(1), one_blas_thread()
"""
CASES = {
    "the limit of another thread works after a solve": """
        assert solve() == {1}
        assert pool.submit(limited).result() == {1}
        assert pool.submit(solve).result() == {1}
        assert limited() == {1}
    """,
    "the first solve to start is not the last to end": """
        pool.submit(hold.__enter__).result()
        with one_blas_thread():
            pool.submit(hold.__exit__, None, None, None).result()
            assert counts() == {1}
    """,
    "a solve on a worker is limited while the caller owns the limit": """
        with threadpool_limits(2):
            assert pool.submit(solve).result() == {1}
            assert counts() == {2}
    """,
    "the caller's limit ends during a solve": """
        with threadpool_limits(3):
            pool.submit(hold.__enter__).result()
        pool.submit(hold.__exit__, None, None, None).result()
    """,
    "a worker is interrupted before it has cleaned up": """
        with one_blas_thread():
            worker = threading.Thread(target=hold.__enter__)
            worker.start()
            worker.join()
    """,
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_blas_has_the_callers_threads_afterwards(case):
    code = START + dedent(CASES[case]).strip() + "\nassert counts() == {2}"
    threads = {f"{library}_NUM_THREADS": "2" for library in ("OMP", "OPENBLAS", "MKL")}
    ran = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | threads, capture_output=True, text=True
    )
    if ran.returncode == 77:
        pytest.skip("BLAS cannot have two threads here")
    assert ran.returncode == 0, ran.stderr
