"""The options that commands and batch jobs share, and the functions that both run with them.

An `Option` is declared once, in a group that stands beside the function that uses it. The command
line makes a flag of it, and a job file a key. Both then hand that function the same `Settings`.

The command line builds its help from this folder, so NumPy and the rest of sparsekron are imported
inside the functions.
"""

from .combinations import conflicts as conflicts
from .declaration import SWITCH as SWITCH
from .declaration import Option as Option
from .declaration import Reader as Reader
from .declaration import Settings as Settings
from .declaration import given as given
from .declaration import in_table as in_table
from .for_coarsening import COARSENING as COARSENING
from .for_coarsening import DEFAULT_TOL as DEFAULT_TOL
from .for_coarsening import coarsen_case as coarsen_case
from .for_exports import EXPORT as EXPORT
from .for_exports import export_model as export_model
from .for_faults import FAULTS as FAULTS
from .for_faults import fault_study as fault_study
from .for_models import AREA as AREA
from .for_models import MODEL as MODEL
from .for_models import READING as READING
from .for_models import make_model as make_model
from .for_models import saved_model as saved_model
from .for_runs import DRIVES as DRIVES
from .for_runs import ENGINE as ENGINE
from .for_runs import RUN as RUN
from .for_runs import SIMULATION as SIMULATION
from .for_runs import prepare_run as prepare_run
from .for_runs import run_arguments as run_arguments
from .for_scans import SCAN as SCAN
from .for_scans import scan_model as scan_model
from .notation import read_fault as read_fault
from .notation import read_switching as read_switching
from .value_types import SOME_LABELS as SOME_LABELS
from .value_types import list_of as list_of
from .value_types import read_string as read_string
from .value_types import words as words

JOB_OPTIONS = (*MODEL, *AREA, *EXPORT, *SCAN, *SIMULATION, *FAULTS, *COARSENING)
"""The options that a job file takes."""
