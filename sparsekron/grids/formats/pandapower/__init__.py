"""pandapower nets: in memory, by name, and as JSON or Excel files."""

from .coarse.small import SmallNet as SmallNet
from .coarse.whole import whole_net as whole_net
from .coarse.writing import json_text as json_text
from .coarse.writing import net_of_grid as net_of_grid
from .files.excel_file import excel_net as excel_net
from .files.excel_file import read_excel as read_excel
from .files.json_file import json_net as json_net
from .files.json_file import read_json as read_json
from .files.names import named_network as named_network
from .files.names import network_names as network_names
from .files.names import read_named as read_named
from .net import read_net as read_net
