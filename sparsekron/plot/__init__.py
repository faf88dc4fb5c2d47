"""Plots of waveforms and models. Each returns a matplotlib figure, and needs no screen."""

from .figures import PLOT_FORMATS as PLOT_FORMATS
from .figures import save
from .signals import admittance, waveforms
from .topology import grid, sparsity

__all__ = ["admittance", "grid", "save", "sparsity", "waveforms"]
