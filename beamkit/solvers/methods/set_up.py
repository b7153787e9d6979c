"""The time limit during a method's set-up, when there is no iterate to return yet."""

from beamkit.qcqp.dense import DenseForms
from beamkit.qcqp.forms import Forms
from beamkit.solvers.run import Run


class OutOfTime(Exception):
    """The run has to stop. The method catches this, and returns no point."""


def check_time(run: Run | None) -> None:
    """Raise `OutOfTime` if the run has to stop."""
    if run is not None and run.stopped:
        raise OutOfTime


def factor_in_time(forms: Forms, run: Run | None) -> None:
    """Factor dense forms, which keep the result, and check the time between the parts of a large stack."""
    if isinstance(forms, DenseForms):
        forms.factored(lambda: check_time(run))
