"""The index of a user's table as plain JSON, and back."""

import datetime
import math
from typing import Any

import numpy as np
import pandas as pd


def encode_index(index: pd.Index) -> dict[str, Any]:
    """A JSON value from which `decode_index` rebuilds ``index``.

    Labels of a type that JSON and pandas do not know are kept as their text.
    """
    if isinstance(index, pd.MultiIndex):
        levels = [encode_index(index.get_level_values(level)) for level in range(index.nlevels)]
        return {"kind": "multi", "levels": levels}
    return {"name": _encode_label(index.name), **_encode_values(index)}


def decode_index(encoded: dict[str, Any]) -> pd.Index:
    """The index that `encode_index` described."""
    if encoded["kind"] == "multi":
        return pd.MultiIndex.from_arrays([decode_index(level) for level in encoded["levels"]])
    index = _decode_values(encoded)
    index.name = _decode_label(encoded["name"])
    return index


def _encode_values(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.RangeIndex):
        return {"kind": "range", "range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.CategoricalIndex):
        return {
            "kind": "categorical",
            "categories": encode_index(index.categories),
            "codes": index.codes.tolist(),
            "ordered": bool(index.ordered),
        }
    if isinstance(index, pd.IntervalIndex):
        left, right = encode_index(index.left), encode_index(index.right)
        return {"kind": "interval", "left": left, "right": right, "closed": index.closed}
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else _zone_name(index)
        return {"kind": "datetime", "ticks": index.asi8.tolist(), "unit": index.unit, "zone": zone}
    if isinstance(index, pd.TimedeltaIndex):
        return {"kind": "timedelta", "ticks": index.asi8.tolist(), "unit": index.unit}
    if isinstance(index, pd.PeriodIndex):
        return {"kind": "period", "ticks": index.asi8.tolist(), "frequency": index.freqstr}
    values = index.tolist()
    if index.dtype.kind not in "iub" or index.hasnans:
        values = [_encode_label(value) for value in values]
    return {"kind": "labels", "values": values, "dtype": str(index.dtype)}


def _decode_values(encoded: dict[str, Any]) -> pd.Index:
    match encoded["kind"]:
        case "range":
            return pd.RangeIndex(*encoded["range"])
        case "categorical":
            categories = decode_index(encoded["categories"])
            values = pd.Categorical.from_codes(encoded["codes"], categories, encoded["ordered"])
            return pd.CategoricalIndex(values)
        case "interval":
            left, right = decode_index(encoded["left"]), decode_index(encoded["right"])
            return pd.IntervalIndex.from_arrays(left, right, encoded["closed"])
        case "datetime":
            index, zone = pd.DatetimeIndex(_ticks(encoded, "M8")), encoded["zone"]
            return index if zone is None else index.tz_localize("UTC").tz_convert(zone)
        case "timedelta":
            return pd.TimedeltaIndex(_ticks(encoded, "m8"))
        case "period":
            return pd.PeriodIndex.from_ordinals(encoded["ticks"], freq=encoded["frequency"])
        case "labels":
            return _typed_index(encoded["values"], encoded["dtype"])
    raise ValueError(f"The stored row labels are of an unknown kind, {encoded['kind']!r}.")


def _ticks(encoded: dict[str, Any], code: str) -> np.ndarray:
    return np.array(encoded["ticks"], dtype=np.int64).view(f"{code}[{encoded['unit']}]")


def _zone_name(index: pd.DatetimeIndex) -> str:
    """The zone's name, or UTC, which keeps the instants, for a zone that has no portable name."""
    try:
        index[:0].tz_convert(str(index.tz))
    except (KeyError, ValueError):
        return "UTC"
    return str(index.tz)


def _typed_index(values: list[Any], dtype: str) -> pd.Index:
    labels = [_decode_label(value) if isinstance(value, dict) else value for value in values]
    index = pd.Index(labels, dtype=object, tupleize_cols=False)
    try:
        return index.astype(dtype)
    except (TypeError, ValueError, ImportError, NotImplementedError):  # a dtype unknown here
        return index


def _encode_label(label: Any) -> Any:
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if label is None or label is pd.NA or label is pd.NaT:
        return None
    if isinstance(label, float) and not math.isfinite(label):
        return {"float": repr(label)}
    if isinstance(label, str | int | float):
        return label
    if isinstance(label, tuple):
        return {"tuple": [_encode_label(part) for part in label]}
    if isinstance(label, datetime.date):
        return {"datetime" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    return str(label)


def _decode_label(encoded: Any) -> Any:
    match encoded:
        case {"float": text}:
            return float(text)
        case {"tuple": parts}:
            return tuple(_decode_label(part) for part in parts)
        case {"datetime": text}:
            return pd.Timestamp(text)
        case {"date": text}:
            return datetime.date.fromisoformat(text)
    return encoded
