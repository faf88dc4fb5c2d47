from .excel_file import read_excel as read_excel
from .json_file import read_json as read_json
from .names import named_network as named_network
from .names import network_names as network_names
from .names import read_named as read_named
from .net import read_net as read_net
