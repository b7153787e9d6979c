import pytest


def lab_group(lab):
    """The mark that keeps a lab's tests in one process, where they share one run of it."""
    return pytest.mark.xdist_group("sionna" if lab == 6 else f"lab-{lab}")
