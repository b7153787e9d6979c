"""Gradients through a design, by implicit differentiation. Only `interface` imports without PyTorch."""
