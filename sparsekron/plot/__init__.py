"""Plots of waveforms and models. Each returns a matplotlib figure, and needs no screen."""

from .coarse_feeders import coarsening
from .fault_currents import fault_levels
from .figures import PLOT_FORMATS as PLOT_FORMATS
from .figures import save
from .patterns import sparsity
from .signals import waveforms
from .spectra import admittance, scan, scan_map
from .topology import grid

__all__ = [
    "admittance",
    "coarsening",
    "fault_levels",
    "grid",
    "save",
    "scan",
    "scan_map",
    "sparsity",
    "waveforms",
]
