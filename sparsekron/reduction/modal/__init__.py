"""Blocks of a circuit as independent modes."""

from .charges import Charges as Charges
from .charges import with_charges as with_charges
from .modes import Modes as Modes
from .modes import as_columns as as_columns
from .modes import dense_rows as dense_rows
from .modes import describe as describe
from .modes import frame_of as frame_of
from .modes import joined as joined
from .modes import modes_of as modes_of
from .modes import null_bases as null_bases
from .modes import real_modes as real_modes
from .modes import to_modes as to_modes
from .modes import write_currents as write_currents
