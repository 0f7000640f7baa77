"""Turn arrays, labels and frames into built-in values, and back.

The built-in values are None, bool, int, float, str, bytes, list and dict. Anything else
is encoded as a tuple ``(tag, *parts)``, and is rebuilt by ``_READERS[tag](*parts)``. For
instance, ``range(3)`` is ``("range", 0, 3, 1)``. A tag's meaning never changes.

So a saved fit does not depend on how one version of NumPy or pandas pickles its objects.
"""

import datetime
import decimal
import math
import struct
import zlib
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray, ExtensionDtype

from logisticdisc._typing import Array

_Order: TypeAlias = Literal["C", "F"]
_Values: TypeAlias = Array | ExtensionArray | list[object]

# NumPy's letters for the dtypes whose values are all in an array's own bytes.
_FIXED_WIDTH_KINDS = "biufcmMSU"


def encode(value: object) -> Any:
    """Express ``value`` in built-in values; raise TypeError if that cannot be done."""
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, dict):
        return {encode(key): encode(item) for key, item in value.items()}
    tag, *parts = _tag_and_parts(value)
    return (tag, *map(encode, parts))


def decode(value: Any) -> Any:
    """Undo `encode`."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if isinstance(value, dict):
        return {decode(key): decode(item) for key, item in value.items()}
    if isinstance(value, tuple):
        reader = _READERS[value[0]]
        return reader(*map(decode, value[1:]))
    return value


def checksum(value: object, crc: int = 0) -> int:
    """Give the CRC-32 of an encoded value, the same in every release and machine.

    ``crc`` is that of whatever came before it. A container counts as its items, and then
    its length.
    """
    if isinstance(value, dict):
        return checksum(list(value.items()), crc)
    if isinstance(value, list | tuple):
        for item in value:
            crc = checksum(item, crc)
        return checksum(len(value), crc)
    return zlib.crc32(_as_bytes(value), crc)


def _as_bytes(value: object) -> bytes:
    """Give the bytes that stand for a single value in a checksum."""
    if isinstance(value, bytes):
        return value
    if isinstance(value, float):
        # NaN has many bit patterns, which differ between machines.
        return b"nan" if math.isnan(value) else struct.pack("<d", value)
    return str(value).encode("utf-8", errors="surrogatepass")


def _tag_and_parts(value: object) -> tuple[object, ...]:
    """Give the tag and the parts of a value that is not built in."""
    match value:
        case tuple():
            return ("tuple", *value)
        case set() | frozenset():
            return ("set", *value)
        case range():
            return "range", value.start, value.stop, value.step
        case np.ndarray() if value.dtype.kind not in _FIXED_WIDTH_KINDS:
            return "objects", value.shape, value.ravel().tolist()
        case np.ndarray():
            order: _Order = "F" if value.flags.f_contiguous else "C"
            return "array", value.dtype.str, value.shape, order, value.tobytes(order)
        case np.generic():
            return "scalar", np.asarray(value)
        case pd.DataFrame():
            columns = [_values(column) for _, column in value.items()]
            return "frame", columns, value.index, value.columns
        case pd.Series():
            return "series", _values(value), value.index, value.name
        case pd.RangeIndex():
            return "index", range(value.start, value.stop, value.step), value.name
        case pd.MultiIndex():
            return "multi", list(value.levels), list(value.codes), list(value.names)
        case pd.Index():
            return "index", _values(value), value.name
        case pd.Categorical():
            return "categorical", value.codes, value.categories, bool(value.ordered)
        case pd.CategoricalDtype():
            return "categories", value.categories, bool(value.ordered)
        case np.dtype() | ExtensionDtype() if _is_known_by_name(value):
            return "dtype", str(value)
        case ExtensionArray():
            return "extension", value.tolist(), value.dtype
        case _ if value is pd.NA or value is pd.NaT:
            return ("missing", value is pd.NaT)
        case pd.Interval():
            return "interval", value.left, value.right, value.closed
        case pd.Period():
            return "period", value.ordinal, value.freqstr
        case datetime.datetime():
            return "timestamp", value.isoformat(), _zone_name(value.tzinfo)
        case datetime.date():
            return "date", value.isoformat()
        case datetime.time():
            return "time", value.isoformat()
        case datetime.timedelta():
            return "timedelta", pd.Timedelta(value).value
        case decimal.Decimal():
            return "decimal", str(value)
    raise TypeError(
        f"Cannot save the {type(value).__name__} {value!r}. Use text, numbers, dates "
        "or intervals as labels; remove_data=True leaves the index out."
    )


def _values(labelled: pd.Series | pd.Index) -> _Values:
    """Give the contents of a Series or an Index."""
    if isinstance(labelled.dtype, pd.CategoricalDtype):
        return labelled.array
    if isinstance(labelled.dtype, np.dtype):
        return labelled.to_numpy()
    if labelled.dtype.kind in "biufM" and _is_known_by_name(labelled.dtype):
        return labelled.array  # such as Int64
    return labelled.tolist()


def _is_known_by_name(dtype: np.dtype | ExtensionDtype) -> bool:
    """Tell whether a dtype's name is enough to rebuild it."""
    return bool(_read_dtype(str(dtype)) == dtype)


def _zone_name(zone: datetime.tzinfo | None) -> str | None:
    """Give a name such as "Europe/London", if the time zone has one."""
    if hasattr(zone, "key"):  # from zoneinfo
        return zone.key  # type: ignore[union-attr]
    return getattr(zone, "zone", None)  # from pytz


def _read_dtype(name: str) -> np.dtype | ExtensionDtype:
    """Give the dtype of this name, or object if it cannot be had here."""
    try:
        return pd.api.types.pandas_dtype(name)
    except (ImportError, TypeError):
        return np.dtype(object)


def _read_objects(shape: tuple[int, ...], items: list[object]) -> Array:
    # np.array would make more dimensions of items that are tuples or lists.
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _read_array(dtype: str, shape: tuple[int, ...], order: _Order, raw: bytes) -> Array:
    read_only = np.frombuffer(raw, dtype).reshape(shape, order=order)
    return read_only.copy(order)


def _read_frame(
    columns: list[_Values], index: pd.Index, names: pd.Index
) -> pd.DataFrame:
    # The names may repeat, so they cannot be the keys of a dict.
    frame = pd.DataFrame(dict(enumerate(columns)), index=range(len(index)))
    frame.index = index
    frame.columns = names
    return frame


def _read_timestamp(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


_READERS: dict[str, Callable[..., Any]] = {
    "tuple": lambda *items: items,
    "set": lambda *items: set(items),
    "range": range,
    "objects": _read_objects,
    "array": _read_array,
    "scalar": lambda array: array[()],
    "frame": _read_frame,
    "series": lambda values, index, name: pd.Series(values, index=index, name=name),
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "multi": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "categorical": pd.Categorical.from_codes,
    "categories": pd.CategoricalDtype,
    "dtype": _read_dtype,
    "extension": pd.array,
    "missing": lambda is_time: pd.NaT if is_time else pd.NA,
    "interval": pd.Interval,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "timestamp": _read_timestamp,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "timedelta": pd.Timedelta,
    "decimal": decimal.Decimal,
}
