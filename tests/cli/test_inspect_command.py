from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat


def several_variables(H):
    savemat("it's here.mat", {"H": H.T, "W": H.T})
    return '"it\'s here.mat" --variable H --axes antenna,user --conjugate', 4


def faulty_users(H):
    H[1], H[2, 3] = 0, np.nan
    np.save("-h.npy", 1e-6 * H)
    return "./-h.npy", 2


def batch(H):
    np.save("h.npy", [0 * H, H, H])
    return "h.npy", 4


def transmitters(H):
    np.save("h.npy", [[H, H]] * 3)
    return "h.npy --axes drop,tx,user,antenna --tx 1 --index 2 --users 0-2", 3


def covariances(H):
    np.save("r.npy", H.conj()[:, :, None] * H[:, None, :])
    return "r.npy --covariances", 4


def scenario(H):
    Path("s.toml").write_text('noise_power = 1\n[channels]\nfile = "cell.npy"')
    return "s.toml --users 0,1 --conjugate", 2


def polar(H):
    np.savez("h.npz", level=20 * np.log10(abs(H)), phase=np.angle(H))
    return "h.npz --magnitude-unit db --phase-unit rad", 4


def touchstone(H):
    rows = np.block([[np.zeros((6, 6)), H.T], [H, np.zeros((4, 4))]]).view(float)
    Path("h.s10p").write_text("# GHz S RI R 50\n3.5 " + "".join(" ".join(map(str, r)) + "\n" for r in rows))
    return "h.s10p --antenna-ports 1-6 --user-ports 7,8,9", 3


def paths(H):
    np.savez("h.npz", a=np.stack([H, H], -1), t=[0, 10.0])
    return "h.npz --axes user,antenna,path --delays t --delay-unit ns --frequency-offsets -1MHz,0", 4


def scenario_of_paths(H):
    paths(H)
    keys = 'axes = "user,antenna,path"\ndelays = "t"\ndelay_unit = "ns"\nfrequency_offsets = [0, "1 MHz"]'
    Path("s.toml").write_text(f'noise_power = 1\n[channels]\nfile = "h.npz"\nkind = "subcarriers"\n{keys}')
    return "s.toml", 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "write",
    [
        several_variables,
        faulty_users,
        batch,
        transmitters,
        covariances,
        scenario,
        polar,
        touchstone,
        paths,
        scenario_of_paths,
    ],
)
def test_the_ready_command_runs(cli, cell, write):
    arguments, users = write(cell)
    status, out, _ = cli(f"inspect {arguments}")
    line = out.splitlines()[-1].strip()
    assert (status, line) == (0, cli(f"inspect {arguments} --json").json()["command"])
    designed = cli(line.removeprefix("beamkit "))
    assert designed.status == 0
    assert f"{users} users x 6 antennas" in designed.out


def test_an_ambiguous_file_gets_a_report(cli, cell):
    np.savez("two.npz", first=cell, second=cell)
    status, out, _ = cli("inspect two.npz")
    assert status == 0
    assert all(text in out for text in ("first", "second", "--variable"))
