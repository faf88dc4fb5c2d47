"""pandapower nets: in memory, by name, and as JSON or Excel files."""

from .files.excel_file import read_excel as read_excel
from .files.json_file import read_json as read_json
from .files.names import named_network as named_network
from .files.names import network_names as network_names
from .files.names import read_named as read_named
from .net import read_net as read_net
