"""Divide a run between threads, and run them."""

from .calls import Call as Call
from .calls import calls_by_thread as calls_by_thread
from .calls import in_halves as in_halves
from .calls import run_calls as run_calls
from .calls import time_loop as time_loop
from .cores import CORES as CORES
from .cores import usable_cores as usable_cores
from .division import Division as Division
from .division import divide as divide
