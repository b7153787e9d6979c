"""Small problems that between them run every kernel and step, so that numba compiles and saves them all."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from beamkit.beamforming.compiler.compiled import compile_scenario
from beamkit.beamforming.designer import design
from beamkit.errors import InputError
from beamkit.numeric import gaussian
from beamkit.progress import progress_bar
from beamkit.qcqp.problem import QCQP
from beamkit.radio.scenario import Scenario
from beamkit.radio.surface import Surface
from beamkit.solvers.driver import solve
from beamkit.solvers.general.discrete import search_qcqp
from beamkit.solvers.kernels.jit import KERNELS
from beamkit.solvers.methods.admm import rounds
from beamkit.solvers.methods.admm.agent import Agent
from beamkit.solvers.methods.admm.diagonal import diagonalise
from beamkit.solvers.methods.fpp_sca.method import FppSca
from beamkit.solvers.registry import GLOBAL_METHOD, METHODS


def compile_everything(*, progress: bool) -> None:
    """Run every step. It is an error if the compiled code cannot be kept for later runs."""
    if not all(kernel.cached for kernel in KERNELS.values()):
        raise InputError("No folder can hold the compiled solvers; set NUMBA_CACHE_DIR to a writable folder.")
    steps = dict(_steps())
    with progress_bar(progress, "Compiling", len(steps)) as update:
        for done, (name, step) in enumerate(steps.items()):
            update(done, name)
            step()
        update(len(steps), "")


def _steps() -> Iterator[tuple[str, Callable[[], object]]]:
    rng = np.random.default_rng(0)
    H = gaussian(rng, (9, 3), "complex")
    scenario = partial(Scenario.from_channels, sinr_db=-6, noise_power=1)
    multicast, unicast = scenario(H, groups=2), scenario(H[:2], groups=2, max_power=10)
    yield "multicast", partial(design, multicast)
    yield "unicast", partial(design, unicast)
    yield "rates", partial(design, unicast, goal="sum-rate")
    yield (
        "rates without targets",
        partial(design, scenario(H[:2], groups=2, sinr_db=None, max_power=1), goal="sum-rate"),
    )
    yield "large arrays", partial(design, scenario(H.T, groups=2))
    fast = partial(design, effort="fast")
    yield "limits per antenna", partial(fast, multicast.replace(max_antenna_power=1), goal="max-min")
    yield "phase-only beams", partial(fast, multicast.replace(modulus="constant"))
    yield "quantised phases", partial(fast, unicast.replace(phase_bits=2))
    yield "hybrid arrays", partial(fast, multicast.replace(rf_chains=2))
    yield "gain control", partial(fast, unicast.replace(phase_bits=2, modulus="free"))
    yield "surfaces", partial(fast, unicast.replace(surface=Surface(H[2:5], H[5:7])))
    streams = Scenario.from_mimo(H[:4].reshape(2, 2, 3), 2, groups=2, noise_power=1, max_power=10)
    yield "several streams", partial(fast, streams, goal="sum-rate")
    yield "a common stream", partial(fast, unicast.replace(common_stream=True), goal="sum-rate")
    yield "errors per antenna", partial(fast, multicast.replace(error_covariance=np.abs(H) / 100))
    problem = compile_scenario(multicast).problem
    for method in METHODS:
        yield method, partial(solve, problem, method=method, effort="fast")
    yield "fpp-sca on a cone solver", partial(solve, problem, method=FppSca(backend="ecos"), effort="fast")
    yield "admm on a cluster", partial(_distributed_round, problem)
    surrounding = np.array([[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]])  # the relaxation has a gap
    yield "global optimum", partial(design, scenario(surrounding), method=GLOBAL_METHOD)
    yield "discrete search", partial(search_qcqp, problem, [np.ones(problem.size, complex)], rng)


def _distributed_round(problem: QCQP) -> None:
    """The parts of an ADMM round, which a cluster runs one by one."""
    agent = Agent(diagonalise(problem, "full"), "full")
    centre = rounds.Centre.at(problem, np.ones(problem.size, complex), 0.0).with_metric(agent.restart(1.0))
    _, moved, power = rounds.update(centre)
    _, residual, violation = agent.sweep(centre.X)
    rounds.finished(centre.tolerance, centre.max_violation, moved + residual, power, violation)
