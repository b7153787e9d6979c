import pytest


def lab_marks(lab):
    """Keep a lab's tests in one process, where they share one run of it. Labs 9 and 10 are left to CI."""
    return [pytest.mark.xdist_group("sionna" if lab == 6 else f"lab-{lab}"), *[pytest.mark.slow] * (lab > 8)]
