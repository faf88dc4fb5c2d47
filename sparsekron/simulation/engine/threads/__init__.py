"""Divide a run between threads."""

from .cores import CORES as CORES
from .cores import current_core as current_core
from .cores import leave_core as leave_core
from .cores import usable_cores as usable_cores
from .division import THREAD_COST as THREAD_COST
from .division import Cost as Cost
from .division import Division as Division
from .division import divide as divide
