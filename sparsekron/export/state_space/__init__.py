"""A model as equations, as a state space, and as pole terms: what the model writers start from."""

from .equations import Equations as Equations
from .equations import exact_equations as exact_equations
from .equations import truncated_equations as truncated_equations
from .pole_terms import PoleTerm as PoleTerm
from .pole_terms import terms_of_modes as terms_of_modes
from .pole_terms import terms_of_system as terms_of_system
from .pole_terms import typical_rate as typical_rate
from .reference_frames import FRAMES as FRAMES
from .reference_frames import sequence_pattern as sequence_pattern
from .reference_frames import state_space_of as state_space_of
from .systems import StateSpace as StateSpace
from .systems import adjoint as adjoint
from .systems import regular as regular
from .systems import regular_model as regular_model
from .toolboxes import to_control as to_control
from .toolboxes import to_pymor as to_pymor
