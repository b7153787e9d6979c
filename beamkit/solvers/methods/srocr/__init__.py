"""Sequential rank-one constraint relaxation (SROCR), on QCQPs and on convex models written in CVXPY."""
