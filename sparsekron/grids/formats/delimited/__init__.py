"""Tables of delimited text: edge lists and sampled voltages."""

from .edge_list import EdgeList as EdgeList
from .edge_list import read_edge_list as read_edge_list
from .voltages import read_voltages as read_voltages
