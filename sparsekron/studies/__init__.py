"""Questions about a model that take several runs or solves to answer."""

from .area_equivalents import area_equivalent as area_equivalent
from .area_equivalents import join_area as join_area
from .coarsening.coarse_case import CoarseCase as CoarseCase
from .coarsening.coarse_case import bus_map_path as bus_map_path
from .coarsening.coarse_case import coarsen as coarsen
from .coarsening.outline import FeederOutline as FeederOutline
from .coarsening.outline import outlines as outlines
from .faults.levels import fault_levels as fault_levels
from .scanning import Scan as Scan
from .scanning import scan as scan
from .verification import Verification as Verification
from .verification import verify as verify
