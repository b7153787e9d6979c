"""A short dipole's far field in closed form, and the files in which field solvers would export it."""

import numpy as np

MOMENT, PLACE = np.array([0.6, 0.48j, 0.64]), np.array([0.1, 0.3, -0.2])
AZIMUTHS, ELEVATIONS = np.array([-171.0, -33, 0, 21.5, 88, 140]), np.array([12.0, -47, 0, 8.2, 71, -86])


def dipole(theta_deg, phi_deg, moment=MOMENT, place=PLACE):
    """`(..., 2)`: theta and phi components, as roots of gains."""
    t, p = np.radians(np.broadcast_arrays(theta_deg, phi_deg))
    radial = np.stack([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], -1)
    polar = np.stack([np.cos(t) * np.cos(p), np.cos(t) * np.sin(p), -np.sin(t)], -1)
    parts = np.stack([polar @ moment, np.cross(radial, polar) @ moment], -1)
    return 1.5**0.5 * parts * np.exp(2j * np.pi * radial @ place)[..., None]


def volts(watts):
    """The peak `r E` of an isotropic antenna."""
    return np.sqrt(376.73 * watts / (2 * np.pi))


def sphere(step=10, theta=(0, 180), phi=(0, 360)):
    """Theta and phi, phi fastest."""
    return np.mgrid[theta[0] : theta[1] + 1 : step, phi[0] : phi[1] + 1 : step].reshape(2, -1)


def lines(*columns, separator=" "):
    return "".join(separator.join(f"{it:.8g}" for it in row) + "\n" for row in np.column_stack(columns))


def ffd(scales=((3.5e9, 1),), theta=(0, 180), phi=(0, 360), **source):
    field = dipole(*sphere(10, theta, phi), **source) * volts(1)
    head = "".join(f"{a} {b} {(b - a) // 10 + 1}\n" for a, b in (theta, phi)) + f"Frequencies {len(scales)}\n"
    return head + "".join(f"Frequency {f:e}\n" + lines((field * it).view(float)) for f, it in scales)


def ffs(scales=((3.5e9, 1),), origin="0 0 0", z="0 0 1", x="1 0 0", **source):
    phi, theta = sphere(10, (0, 360), (0, 180))
    field = dipole(theta, phi, **source) * volts(0.5)
    return (
        f"// CST Farfield Source File\n\n// Version:\n3.0\n\n// Data Type\nFarfield\n\n// #Frequencies\n"
        f"{len(scales)}\n\n// Position\n{origin}\n\n// zAxis\n{z}\n\n// xAxis\n{x}\n\n"
        "// Radiated/Accepted/Stimulated Power , Frequency\n"
        + "".join(f"0.3\n0.4\n0.5\n{f:e}\n\n" for f, _ in scales)
        + "".join(
            "// >> Total #phi samples, total #theta samples\n37 19\n\n"
            "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):\n"
            + lines(phi, theta, (field * it).view(float))
            for _, it in scales
        )
    )


def listing(total="E   ", unit="V/m   ", magnitude=lambda it: it * volts(0.5)):
    field = dipole(*sphere())
    sizes = magnitude(np.column_stack([np.linalg.norm(field, axis=1), abs(field)]) + 1e-12).T
    phases = np.angle(field, deg=True).T
    return (
        f"Theta [deg.]  Phi   [deg.]  Abs({total})[{unit}]  Abs(Theta)[{unit}]  Phase(Theta)[deg.]  "
        f"Abs(Phi  )[{unit}]  Phase(Phi  )[deg.]  Ax.Ratio[dB    ]\n{'-' * 150}\n"
    ) + lines(*sphere(), sizes[0], sizes[1], phases[0], sizes[2], phases[1], 0 * sizes[0])


def field_table(angles=None, separator=","):
    theta, phi = sphere() if angles is None else angles
    head = "Theta (°),Phi (°),re(Etheta),im(Etheta),re(Ephi),im(Ephi)\n".replace(",", separator)
    return head + lines(theta, phi, dipole(theta, phi).view(float), separator=separator)


def msi(gain="GAIN 10 dBd"):
    """Its peak is 20° clockwise and 6° down."""
    angles = np.arange(360)
    cuts = (np.minimum(12 * (((angles - a + 180) % 360 - 180) / b) ** 2, 30) for a, b in ((20, 60), (6, 20)))
    return "NAME Sector\nFREQUENCY 900\n{}\nHORIZONTAL 360\n{}VERTICAL 360\n{}".format(
        gain, *(lines(angles, it) for it in cuts)
    )
