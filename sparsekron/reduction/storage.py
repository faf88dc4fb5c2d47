"""Models as ``.npz`` files: plain arrays and one JSON header, so opening one runs no code."""

import json
import zipfile
import zlib
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..base import (
    Array,
    Note,
    PathLike,
    SparseKronError,
    TooLargeError,
    atomic,
    frozen,
    require_memory,
)
from ..circuit import (
    EDGE_VALUES,
    GROUND,
    MUTUALS,
    Equipment,
    GridData,
    Network,
    SourceCase,
    Standby,
    assemble,
    off_diagonal,
    plain,
    port_positions,
    without_islands,
)
from .basis.choices import BASES
from .modal.truncated_blocks import Shapes
from .pipelines import Pipelines

FORMAT = "sparsekron model"
VERSION = 2
"""The newest format. A model that format 1 can hold is written in that, for earlier releases."""
_MATRICES = ("links", *MUTUALS)
_STANDBY = "standby_"
"""Earlier releases pass over the arrays with this prefix, so they need no new format version."""
# The arrays of each kind of record, with NumPy's letters for the types that they may have.
_EDGES = {"ends": "i", "element_id": "iU", **dict.fromkeys(EDGE_VALUES, "f")}
_GRID = {"base_kv": "f", "angle_offset_deg": "f", "source_row": "i"}
_GRID |= {"names": "U", "coordinates": "f"}
_SOURCE = {"kind": "i", **dict.fromkeys(("power", "voltage", "load_admittance", "current"), "c")}
_EQUIPMENT = {"id": "iU", "row": "i", "is_load": "b", "kind": "i", "power": "c"}
_EQUIPMENT |= {"lower": "c", "upper": "c"}
_ADMITTANCES, _COMPRESSED = ("ybus", "repairs"), {"data": "c", "indices": "i", "indptr": "i"}
_OPTIONAL = ("names", "coordinates", "current", "lower", "upper")
_TWO_COLUMNS = ("ends", "coordinates")
_TYPES = {"i": np.int64, "f": np.float64, "c": np.complex128, "b": np.bool_, "U": np.str_}
_Arrays = Mapping[str, Array]
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, SyntaxError),
    *(ValueError, LookupError, TypeError, AttributeError, OverflowError, SparseKronError),
)


def write_model(model: Mapping[str, Any], path: PathLike) -> None:
    """Write a model's fields. Matrices are left out: they follow from the network and the basis."""
    network: Network = model["network"]
    circuit, arrays = _circuit_parts(network)
    header: dict[str, Any] = {
        "format": FORMAT,
        "version": 1 if _fits_format_1(model) else VERSION,
        "units": "per unit, s" if network.per_unit else "ohm, H, F, s",
        "basis": model["basis"],
        "frequency": network.frequency,
        **circuit,
    }
    arrays |= {"port_index": network.port_index, "kept_edges": model["kept_edges"]}
    if model["source_currents"] is not None:
        arrays["norton_currents"] = np.asarray(model["source_currents"], complex)
    if model["current_ports"]:
        arrays["current_ports"] = port_positions(network, model["current_ports"], "current_ports")
    if standby := network.standby:
        header["standby"], own = _circuit_parts(standby.circuit)
        ends = [[end, None if bus is GROUND else bus] for end, bus in standby.open_ends.items()]
        header["standby"] |= {"open_ends": ends, "switches": list(standby.switches.items())}
        own |= {"is_open": standby.is_open, "base_kv": standby.base_kv}
        arrays |= {_STANDBY + name: array for name, array in own.items()}
    if grid := network.grid:
        aliases = list(grid.aliases.items())
        header["grid"] = {"base_mva": grid.base_mva, "aliases": aliases, "phases": grid.phases}
        header["grid"] |= {"failure": grid.source.failure, "per_unit": grid.per_unit}
        arrays |= _arrays_of(grid, _GRID) | _arrays_of(grid.source, _SOURCE, "source_")
        arrays |= _arrays_of(grid.equipment, _EQUIPMENT, "equipment_")
        tables, table_of_row = np.unique(grid.equipment.table, return_inverse=True)
        header["grid"]["tables"], arrays["equipment_table"] = tables.tolist(), table_of_row
        for name in _ADMITTANCES:
            if (matrix := getattr(grid.source, name)) is not None:
                arrays |= _arrays_of(sp.csr_array(matrix, dtype=complex), _COMPRESSED, f"{name}_")
    if "shapes" in model:
        header["truncation"] = {"error": model["error"], "tol": model["tol"], "band": model["band"]}
        header["truncation"]["blocks"] = len(model["shapes"])
        for at, block in enumerate(model["shapes"]):
            arrays |= {f"shape_edges_{at}": block.edges, f"shape_currents_{at}": block.currents}
            if block.capacitors is not None:
                arrays[f"shape_capacitors_{at}"] = block.capacitors
    arrays["header"] = np.frombuffer(json.dumps(header, default=_storable).encode(), np.uint8)
    with atomic(path) as scratch, open(scratch, "wb") as stream:
        np.savez(stream, **arrays)


def _arrays_of(record: object, kinds: Mapping[str, str], prefix: str = "") -> dict[str, Any]:
    """Return those of the arrays in `kinds` that a record has. `_fields` reads them back."""
    arrays = {prefix + name: getattr(record, name) for name in kinds}
    return {name: array for name, array in arrays.items() if array is not None}


def _circuit_parts(network: Network) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return what the header and what the arrays hold of a network's nodes, edges and notes."""
    tables, table_of_edge = np.unique(network.element_table, return_inverse=True)
    notes = [[note.kind, note.message, note.table, note.elements] for note in network.notes]
    arrays = _arrays_of(network, _EDGES) | {"element_table": table_of_edge.astype(np.int16)}
    for name in _MATRICES:
        if (matrix := getattr(network, name)).nnz:
            arrays |= {f"{name}_at": np.array(matrix.coords, np.int64), name: matrix.data}
    return {"nodes": network.nodes, "tables": tables.tolist(), "notes": notes}, arrays


def _fits_format_1(model: Mapping[str, Any]) -> bool:
    network: Network = model["network"]
    if model["source_currents"] is not None or model["current_ports"]:
        return False
    grid = network.grid
    positive_sequence = grid is None or (grid.phases == 1 and grid.source.current is None)
    if any(block.capacitors is not None for block in model.get("shapes", ())):
        return False
    return network.is_scalar and positive_sequence and network.element_id.dtype.kind == "i"


def read_model(path: PathLike) -> dict[str, Any]:
    """Read a model's fields, and check all that the kernels will rely on."""
    try:
        stream = open(path, "rb")  # noqa: SIM115 - closed below, apart from this error
    except OSError as error:
        raise SparseKronError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        with stream:
            with zipfile.ZipFile(stream) as archive:
                size = sum(member.file_size for member in archive.infolist())
            require_memory(2.0 * size, f"Reading {path}", "Use a machine with more memory.")
            stream.seek(0)
            with np.load(stream, allow_pickle=False) as arrays:
                header = json.loads(arrays["header"].tobytes())
                _require(header["format"] == FORMAT, "the header names another format")
                if header["version"] <= VERSION:
                    return _model(header, arrays)
    except TooLargeError:
        raise
    except (*_DAMAGE, MemoryError) as error:
        raise SparseKronError(
            f"{path} is damaged, or is not a sparsekron model ({error}). Reduce the case again."
        ) from None
    raise SparseKronError(
        f"{path} has format version {header['version']}, and this release reads up to "
        f"{VERSION}. Upgrade sparsekron."
    )


def _storable(label: object) -> Hashable:
    if isinstance(label, np.generic):
        return plain(label)
    raise SparseKronError(
        f"The node label {label!r} cannot be saved; use numbers, text, or tuples of them."
    )


def _label(stored: Any) -> Any:
    return tuple(map(_label, stored)) if isinstance(stored, list) else stored


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _array(arrays: _Arrays, name: str, kind: str, *shape: int | None) -> Array:
    array = arrays[name]
    fit = array.ndim == len(shape) and all(
        wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    )
    _require(fit and array.dtype.kind in kind, f"{name} has the wrong type or shape")
    return np.ascontiguousarray(array, _TYPES[array.dtype.kind])


def _fields(arrays: _Arrays, kinds: dict[str, str], rows: int, prefix: str = "") -> dict[str, Any]:
    fields = {}
    for name, kind in kinds.items():
        if name not in _OPTIONAL or prefix + name in arrays:
            shape = (rows, 2) if name in _TWO_COLUMNS else (rows,)
            fields[name] = _array(arrays, prefix + name, kind, *shape)
    return fields


def _within(name: str, indices: Array, low: int, high: int) -> Array:
    _require(((indices >= low) & (indices < high)).all(), f"{name} is out of range")
    return indices


def _circuit(header: dict[str, Any], arrays: _Arrays, **more: Any) -> Network:
    nodes, count = _label(header["nodes"]), len(arrays["ends"])
    fields = _fields(arrays, _EDGES, count)
    _within("ends", fields["ends"], -1, len(nodes))
    _require(len(set(nodes)) == len(nodes), "a node is repeated")
    table = np.array(header["tables"], str)[_array(arrays, "element_table", "i", count)]
    for name in _MATRICES:
        if name in arrays or f"{name}_at" in arrays:
            values = _array(arrays, name, "f", None)
            places = tuple(_array(arrays, f"{name}_at", "i", 2, len(values)))
            rows = len(nodes) if name == "links" else count
            fields[name] = matrix = sp.coo_array((values, places), (rows, count))
            if name in MUTUALS:
                _require(not (matrix != off_diagonal(matrix)).nnz, f"{name} is not symmetric")
    notes = tuple(Note(*_label(note)) for note in header["notes"])
    return assemble(nodes=nodes, notes=notes, element_table=table, **fields, **more)


def _network(header: dict[str, Any], arrays: _Arrays) -> Network:
    size = len(header["nodes"])
    ports = _within("port_index", _array(arrays, "port_index", "i", None), 0, size)
    _require(0 < len(ports) == len(set(ports)), "the ports are missing or repeated")
    network = _circuit(
        header,
        arrays,
        port_index=ports,
        frequency=header["frequency"],
        grid=_grid(header["grid"], arrays, size) if "grid" in header else None,
        standby=_standby(header["standby"], arrays) if "standby" in header else None,
    )
    _require(without_islands(network)[0] is network, "the network has an island")
    return network


def _standby(header: dict[str, Any], arrays: _Arrays) -> Standby:
    own = {key.removeprefix(_STANDBY): arrays[key] for key in arrays if key.startswith(_STANDBY)}
    circuit = _circuit(header, own, port_index=np.zeros(0, np.int64))
    return Standby(
        circuit,
        _array(own, "is_open", "b", len(circuit.ends)),
        _array(own, "base_kv", "f", len(circuit.nodes)),
        {end: GROUND if bus is None else bus for end, bus in _label(header["open_ends"])},
        dict(_label(header["switches"])),
    )


def _grid(header: dict[str, Any], arrays: _Arrays, nodes: int) -> GridData:
    rows = len(arrays["source_kind"])
    per_row: dict[str, Any] = _fields(arrays, _SOURCE, rows, "source_")
    for name in (name for name in _ADMITTANCES if f"{name}_data" in arrays):
        parts = tuple(arrays[f"{name}_{part}"] for part in _COMPRESSED)
        per_row[name] = sp.csr_array(parts, shape=(rows, rows))
        per_row[name].check_format()
    per_node = _fields(arrays, _GRID, nodes)
    _within("source_row", per_node["source_row"], -1, rows)
    table = np.array(header["tables"], str)[_array(arrays, "equipment_table", "i", None)]
    equipment = Equipment(table, **_fields(arrays, _EQUIPMENT, len(table), "equipment_"))
    _within("equipment_row", equipment.row, 0, rows)
    return GridData(
        float(header["base_mva"]),
        aliases=dict(_label(header["aliases"])),
        source=SourceCase(failure=header["failure"], **per_row),
        equipment=equipment,
        per_unit=bool(header.get("per_unit", True)),
        phases=int(header.get("phases", 1)),
        **per_node,
    )


def _model(header: dict[str, Any], arrays: _Arrays) -> dict[str, Any]:
    network = _network(header, arrays)
    kept = frozen(_array(arrays, "kept_edges", "b", None))
    _require(header["basis"] in BASES, "the basis is unknown")
    _require(kept.sum() == len(network.ends), "kept_edges does not match the edges")
    model = {"network": network, "basis": header["basis"], "kept_edges": kept}
    ports = network.boundary
    if "norton_currents" in arrays:
        sources = _array(arrays, "norton_currents", "c", len(ports))
        _require(np.isfinite(sources).all(), "a source current is not finite")
        model["source_currents"] = frozen(sources)
    if "current_ports" in arrays:
        fed = _within("current_ports", _array(arrays, "current_ports", "i", None), 0, len(ports))
        model["current_ports"] = tuple(ports[at] for at in fed)
    if "truncation" not in header:
        return model
    stored = header["truncation"]
    shapes = []
    for at in range(stored["blocks"]):
        edges = _array(arrays, f"shape_edges_{at}", "i", None)
        _within("shape_edges", edges, 0, len(network.ends))
        currents = _array(arrays, f"shape_currents_{at}", "f", len(edges), None)
        _require(np.isfinite(currents).all(), "a mode is not finite")
        capacitors = None
        if f"shape_capacitors_{at}" in arrays:
            capacitors = _array(arrays, f"shape_capacitors_{at}", "f", len(edges), None)
            _require(np.isfinite(capacitors).all(), "a charge is not finite")
        shapes.append(Shapes(edges, currents, capacitors))
    low, high = map(float, stored["band"])
    error, tol = float(stored["error"]), float(stored["tol"])
    truncation = Pipelines(network, shapes).truncation
    covered = np.concatenate([[], *(stack.edges[0] for stack in truncation.modes)])
    whole = np.array_equal(np.sort(covered), np.flatnonzero(~truncation.exact_edges))
    _require(whole, "the modes do not cover whole blocks")
    return model | {"shapes": tuple(shapes), "error": error, "tol": tol, "band": (low, high)}
