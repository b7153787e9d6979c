"""The estimate's error in each call of a block."""

import numpy as np
import pytest

import beamkit as bk
from beamkit import link

pytestmark = [
    pytest.mark.xdist_group("sionna"),
    pytest.mark.filterwarnings("ignore:SINR targets were missed"),
]
OPTIONS = {"goal": "max-min", "noise_power": 0.1, "precision": "double"}


@pytest.mark.parametrize("axes", [(), (1, 3, 1, 1, 1, 1, 2), (2, 3, 1, 1, 4, 1, 2)])
def test_each_element_is_designed_for_its_own_error(phy, torch, grid, rayleigh, rng, axes):
    h, error = rayleigh(2, 3, 1, 1, 4, 1, 2), torch.tensor(rng.uniform(0, 0.2, axes))
    block = link.DesignedPrecodedChannel(
        grid(3, 1, 2), phy.mimo.StreamManagement(np.ones((3, 1)), 3), **OPTIONS
    )
    received = block(h, 2.0, h, error_covariance=error).abs().numpy()
    for item, tone in np.ndindex(2, 2):
        H, variances = (it.expand(h.shape)[item, :, 0, 0, :, 0, tone].numpy() for it in (h, error))
        limits = {"noise_power": 0.1, "max_power": 6, "error_covariance": variances}
        design = bk.design(bk.Scenario.from_channels(H, groups="unicast", **limits), goal="max-min")
        np.testing.assert_allclose(received[item, :, 0, 0, :, 0, tone], abs(H @ design.weights), atol=1e-4)


@pytest.mark.parametrize("joint", [False, True])
def test_a_call_gives_what_the_keyword_does(phy, torch, grid, rayleigh, rng, joint):
    streams, h = phy.mimo.StreamManagement(np.eye(2).repeat(2, axis=0), 2), rayleigh(1, 4, 2, 2, 3, 1, 2)
    variances = rng.uniform(0.05, 0.3, (4, 2, 3 if joint else 1))
    variances = variances if joint else variances[:, :1]

    def effective(keyword=None, given=None):
        options = OPTIONS | {"joint": joint, "subcarriers": 2, "error_covariance": keyword}
        return link.DesignedPrecodedChannel(grid(2, 1, 2), streams, **options)(h, 2.0, error_covariance=given)

    fixed = effective(keyword=variances.reshape(4, -1))
    torch.testing.assert_close(
        effective(given=torch.tensor(variances)[None, :, None, :, :, None, None]), fixed
    )
    assert not torch.allclose(effective(), fixed, atol=1e-2)
    for faulty, message in ((-1.0, "at least 0"), (torch.ones(4), "axes of h")):
        with pytest.raises(bk.InputError, match=message):
            effective(given=faulty)
    with pytest.raises(bk.InputError, match="leave one out"):
        effective(0.1, 0.1)
