"""The directions that an array cannot tell apart, because its antennas lie in one plane or on one line."""

import numpy as np

from beamkit.numeric import Real, normalised
from beamkit.radio.arrays import AntennaArray, MeasuredArray
from beamkit.radio.directions import angles_of, unit_vectors
from beamkit.radio.elements import element_field
from beamkit.radio.patterns import coverage, is_flat
from beamkit.radio.response_table import SPHERE

_THIN = 1e-2  # wavelengths: rounded positions still lie in their plane
_ALIKE = 1e-2  # of the element's peak amplitude
_GRAZING = 0.1  # a plane whose normal has a smaller cosine with a direction does not face it
_PROBES = unit_vectors(*np.mgrid[-177:180:7, -87:90:7].reshape(2, -1))


class Mirrors:
    """The planes in which every pattern of an array is symmetric.

    An array in the y-z plane that faces +x is given none, since only its front is searched.
    """

    def __init__(self, array: AntennaArray) -> None:
        self._normals: list[Real] = []
        self._axis: Real | None = None  # of a line of isotropic antennas, whose beams are cones
        if isinstance(array, MeasuredArray) or is_flat(array) or not coverage(array).contains(SPHERE):
            return
        centred = array.positions - array.positions.mean(axis=0)
        axes = np.linalg.eigh(centred.T @ centred).eigenvectors.T
        is_thin = np.ptp(centred @ axes.T, axis=0) < _THIN
        front = unit_vectors(array.boresight_deg[0], np.zeros(()))
        up, left = np.eye(3)[2], np.cross(np.eye(3)[2], front)
        if is_thin[:2].all():  # any plane through a line holds it
            across = normalised(np.cross(np.cross(axes[2], [front, left]), axes[2]), axis=1)
            across = across[int(abs(axes[2] @ front) > 1 - _GRAZING**2)]
            axes[:2] = across, np.cross(axes[2], across)
            self._axis = axes[2] if array.element == "isotropic" else None
        for normal in axes[:2][is_thin[:2]]:
            if _is_symmetric(array, normal):
                side = next(cosine for it in (front, up, left) if abs(cosine := normal @ it) > _GRAZING)
                self._normals.append(normal * np.sign(side))

    def images(self, direction_deg: Real) -> Real:
        """`(images, 2)`: a direction and its mirror images. The first is in front, or else above or left."""
        if not self._normals:
            return direction_deg[None].copy()
        found = unit_vectors(*direction_deg)[None]
        if self._axis is not None:
            cosine = np.clip(found @ self._axis, -1, 1)[:, None]
            found = cosine * self._axis + np.sqrt(1 - cosine**2) * self._normals[0]
        for normal in self._normals:
            heights = (found @ normal)[:, None]
            found = np.vstack([found - (heights - side * np.abs(heights)) * normal for side in (1, -1)])
        return np.column_stack(angles_of(found))


def _is_symmetric(array: AntennaArray, normal: Real) -> bool:
    """Whether every element radiates alike to both sides of a plane."""
    facing, mirrored = np.unique(array.boresight_deg), _PROBES - 2 * np.outer(_PROBES @ normal, normal)
    here, there = (element_field(array.element, it[:, None], facing) for it in (_PROBES, mirrored))
    signs = (1,) if array.slants_deg else (1, -1)  # a mirror may reverse a component, which keeps its power
    gaps = [
        np.abs(here - sign * there).max(axis=-1).reshape(-1, here.shape[-2]).max(axis=0) for sign in signs
    ]
    return bool(np.min(gaps, axis=0).max() <= _ALIKE * np.abs(here).max())
