"""The circuit as the user describes it: `Network`, its labels, and the grid that it came from."""

from .fields import EDGE_VALUES as EDGE_VALUES
from .fields import incidence_matrix as incidence_matrix
from .griddata import DEAD as DEAD
from .griddata import PQ as PQ
from .griddata import PV as PV
from .griddata import SLACK as SLACK
from .griddata import Equipment as Equipment
from .griddata import GridData as GridData
from .griddata import SourceCase as SourceCase
from .labels import GROUND as GROUND
from .labels import GROUND_INDEX as GROUND_INDEX
from .labels import index_edges as index_edges
from .labels import label_list as label_list
from .labels import plain as plain
from .network import Network as Network
from .network import assemble as assemble
from .network import changed as changed
from .network import components as components
from .network import edge_names as edge_names
from .network import edge_notes as edge_notes
from .network import on_edges as on_edges
from .network import port_positions as port_positions
from .network import without_islands as without_islands
