"""Takes the tables out of a net, or out of its JSON.

pandapower's own reader imports the modules that a file names. This one treats all of it as data.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sosopt.models.formats.pandapower.net import RAN_WITHOUT_ANGLES, Fields, Net, plain
from sosopt.models.formats.tables.json_text import parsed_json
from sosopt.solvers.errors import InputError

NET_CLASS = "pandapowerNet"
_SAVE_ANEW = "load it with pandapower's from_json, and save it with to_json"
_USED = (
    *("bus", "line", "trafo", "impedance", "switch", "ext_grid", "gen", "sgen", "load", "storage", "motor"),
    *("shunt", "ward", "xward", "asymmetric_load", "asymmetric_sgen", "poly_cost", "pwl_cost", "trafo3w"),
    *("trafo_characteristic_table", "shunt_characteristic_table", "dcline"),
)
_Frame = tuple[Sequence[Any], Sequence[Any], Iterable[Sequence[Any]]]  # columns, index, rows


def net_in_memory(net: Mapping[str, Any]) -> Net:
    """Return a pandapowerNet's tables as plain records."""
    import pandas

    frames: dict[str, _Frame] = {}
    for kind, frame in net.items():
        if isinstance(frame, pandas.DataFrame) and _matters(kind, list(frame.columns)):
            cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
            frames[kind] = list(frame.columns), frame.index.tolist(), cells
    return _net("net", frames, net)


def net_in_json(source: str, text: str) -> Net:
    """Return the net in a text that pandapower's to_json wrote."""
    whole = parsed_json(source, text)
    if not isinstance(whole, dict) or (whole.get("_class") != NET_CLASS and "bus" not in whole):
        raise InputError(
            f"{source}: is not a network as pandapower's to_json writes it; a case's settings are read "
            "with its folder, from case.json or feeder.json"
        )
    content = whole.get("_object", whole)
    content = parsed_json(source, content) if isinstance(content, str) else content
    if not isinstance(content, dict):
        raise InputError(f"{source}: is damaged: the network holds no tables")
    frames: dict[str, _Frame] = {}
    for kind, entry in content.items():
        is_frame = isinstance(entry, dict) and entry.get("_class") == "DataFrame"
        # Tables with several levels of index are not "split", and hold no elements.
        if is_frame and (entry.get("orient") != "columns" or kind in _USED) and not _is_result(kind):
            frame = _frame(f"{source}, {kind[:40]}", entry.get("_object"))
            frames |= {kind: frame} if _matters(kind, frame[0]) else {}
    return _net(source, frames, content)


def ran_without_angles(net: Mapping[str, Any]) -> bool:
    """Say whether the net's last calculation was a `runpp` without voltage angles.

    runpp notes that in the net, with an argument of "auto" already decided by its rule of 70 kV.
    """
    last = net.get("_options")
    if not (isinstance(last, Mapping) and last.get("mode") == "pf" and last.get("ac")):
        return False
    return not last.get("calculate_voltage_angles", True)


def _is_result(kind: Any) -> bool:
    """Return whether a table holds results or pandapower's internal data."""
    return str(kind).startswith(("res_", "_"))


def _matters(kind: Any, columns: Sequence[Any]) -> bool:
    """Return whether a table is read: it is known, or its elements can be in service."""
    return kind in _USED or (not _is_result(kind) and "in_service" in columns)


def _frame(where: str, content: Any) -> _Frame:
    """Return the columns, index and rows of a data frame that JSON holds in pandas's "split" form."""
    table = parsed_json(where, content) if isinstance(content, str) else content
    parts: Any = [table.get(key) if isinstance(table, dict) else None for key in ("columns", "index", "data")]
    columns, index, rows = parts
    if not (
        all(isinstance(part, list) for part in parts)
        and len(index) == len(rows)
        and all(isinstance(row, list) and len(row) == len(columns) for row in rows)
    ):
        raise InputError(f"{where}: is damaged: its columns, index and data do not make a table")
    return columns, index, rows


def _net(source: str, frames: Mapping[str, _Frame], content: Mapping[str, Any]) -> Net:
    """Make a net of its tables and settings. Raises InputError if it is too old or lacks a table."""
    for kind in _USED:
        if kind not in frames and (kind in content or kind in ("bus", "line", "load", "switch")):
            raise InputError(f"{source}, {kind}: is missing, or no table; if the net is old, {_SAVE_ANEW}")
    if "p_kw" in frames["load"][0] and "p_mw" not in frames["load"][0]:
        raise InputError(f"{source}: has its powers in kW, as before pandapower 2; {_SAVE_ANEW}")
    options = content.get("user_pf_options", {})
    if not isinstance(options, Mapping):
        raise InputError(f"{source}, user_pf_options: is no mapping of options")
    return Net(
        source,
        {kind: _rows(f"{source}, {kind}", *frame) for kind, frame in frames.items()},
        {key: plain(content.get(key)) for key in ("name", "sn_mva", "f_hz")}
        | {RAN_WITHOUT_ANGLES: ran_without_angles(content)},
        {key: plain(value) for key, value in options.items()},
    )


def _rows(
    where: str, columns: Sequence[Any], index: Sequence[Any], rows: Iterable[Sequence[Any]]
) -> dict[int, Fields]:
    """Return a table's rows as mappings from column to value, by their index."""
    names, found = list(map(str, columns)), dict[int, Fields]()
    if len(set(names)) < len(names):
        raise InputError(f"{where}: the column {max(names, key=names.count)} stands twice")
    for label, row in zip(map(plain, index), rows, strict=True):
        if not (isinstance(label, int | float) and abs(label) < 1e18 and label == int(label)):
            raise InputError(f"{where}: the index {str(label)[:40]!r} is no whole number")
        if label in found:
            raise InputError(f"{where}: the index {label} stands twice")
        found[int(label)] = dict(zip(names, map(plain, row), strict=True))
    return found
