"""The first-order methods of Konar and Sidiropoulos."""

from beamkit.solvers.first_order.method import FirstOrder

__all__ = ["FirstOrder"]
