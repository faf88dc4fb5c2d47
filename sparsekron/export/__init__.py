"""Models and waveforms for other tools. The tables of formats are in `models` and `waveforms`."""

from .models import MODEL_FORMATS as MODEL_FORMATS
from .models import write_model
from .models.pandapower_net import to_pandapower
from .models.pole_residue import PoleResidue, to_poles
from .output_files import files_of as files_of
from .state_space.reference_frames import FRAMES as FRAMES
from .state_space.toolboxes import to_control, to_pymor
from .study_tables import write_curves as write_curves
from .study_tables import write_fault_levels as write_fault_levels
from .study_tables import write_resonances as write_resonances
from .waveforms import WAVEFORM_FORMATS as WAVEFORM_FORMATS
from .waveforms import write_waveforms

__all__ = [
    "PoleResidue",
    "to_control",
    "to_pandapower",
    "to_poles",
    "to_pymor",
    "write_model",
    "write_waveforms",
]
