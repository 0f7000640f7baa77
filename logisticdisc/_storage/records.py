"""Save and load: one versioned record of built-in values for every kind of fit."""

import copy
import io
import os
import pickle
import shutil
import uuid
from collections.abc import Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any, ClassVar, Self

from logisticdisc._storage.codec import checksum, decode, encode
from logisticdisc._storage.migrations import FORMAT_VERSION, migrate

# The user's own functions, on offer to the formulas that are being restored.
LOAD_NAMESPACE: ContextVar[Mapping[str, object] | None] = ContextVar(
    "supplied", default=None
)
_KINDS: dict[str, type["Storable"]] = {}


class Storable:
    """An object that pickles as a record of built-in values and one public loader.

    A subclass names its ``_kind``, which saved files keep for ever, and writes
    `_to_state` and `_from_state`. A state holds whatever `codec.encode` accepts; for
    another Storable it holds that object's `_record`, which `restore` reads back.
    """

    _kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_kind" in vars(cls):
            _KINDS[cls._kind] = cls

    def _to_state(self) -> dict[str, Any]:
        raise NotImplementedError

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        raise NotImplementedError

    def _record(self) -> dict[str, Any]:
        return {"kind": self._kind, "state": self._to_state()}

    def __reduce__(self) -> tuple[Any, ...]:
        record = encode(self._record())
        header = {"format_version": FORMAT_VERSION, "checksum": _checksum(record)}
        return load, (header | record,)

    # Without these two, copies would go through a record and lose users' functions.
    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = copy.copy(self)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin


class Saveable(Storable):
    """A fit or a rule, with statsmodels' ``save`` and ``load``."""

    def _without_data(self) -> Self:
        """Give a copy that holds no more of the data than it needs to predict."""
        return self

    def save(self, path: Any, remove_data: bool = False) -> None:
        """Write to a file, which is replaced whole or not at all.

        Parameters
        ----------
        path : str, path or binary file
            Where to write.
        remove_data : bool
            Leave the rows and their index labels out of the file. This object keeps
            them.

        Examples
        --------
        >>> import io
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> file = io.BytesIO()  # or a path
        >>> res.save(file, remove_data=True)
        >>> ld.load(io.BytesIO(file.getvalue())).nobs
        79
        """
        saved = self._without_data() if remove_data else self
        content = pickle.dumps(saved, protocol=5)
        if hasattr(path, "write"):
            _write_all(path, content)
        else:
            _replace_file(Path(path).resolve(), content)

    @classmethod
    def load(cls, path: Any, *, namespace: Mapping[str, Any] | None = None) -> Any:
        """Read a saved fit, as `logisticdisc.load` does.

        Parameters
        ----------
        path, namespace
            As for :func:`logisticdisc.load`.
        """
        return load(path, namespace=namespace)


def _checksum(record: Mapping[str, Any]) -> int:
    return checksum([record["kind"], record["state"]])


def _write_all(file: IO[bytes], content: bytes) -> None:
    """Write to an open file. An unbuffered one may take only part at a time."""
    while content:
        taken = file.write(content)
        if taken is None and not isinstance(file, io.RawIOBase):
            return  # it gives no count, and takes all or raises
        if not taken:
            raise OSError(
                f"The file would not take the last {len(content):,} bytes, so the saved "
                "fit is cut short. Save it to a path, or to a buffered file with room."
            )
        content = content[taken:]


def _replace_file(path: Path, content: bytes) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist.")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise PermissionError(
            f"Cannot save to {path}: it is read-only, or is not a file. Choose another."
        )
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def restore(record: Mapping[str, Any]) -> Any:
    """Rebuild an object from its decoded `Storable._record`."""
    if record["kind"] not in _KINDS:
        raise ValueError(f"the kind {record['kind']!r} may need a newer release")
    return _KINDS[record["kind"]]._from_state(record["state"])


def load(path: Any, *, namespace: Mapping[str, Any] | None = None) -> Any:
    """Read a fit, density or rule written by its ``save`` or by ``pickle``.

    A saved formula runs as code when the fit predicts: load only files that come from
    someone you trust.

    Parameters
    ----------
    path : str, path or binary file
        What to read.
    namespace : mapping, optional
        Your own functions that the formula calls, by name. They are not saved.

    Returns
    -------
    object
        What was saved.

    Raises
    ------
    ValueError
        If the file is cut short, is not a saved fit, or needs a newer release.

    Examples
    --------
    >>> import io
    >>> import logisticdisc as ld
    >>> file = io.BytesIO()  # or a path
    >>> ld.LogisticRule({"Intercept": -2, "x": 1}, ["no", "yes"]).save(file)
    >>> ld.load(io.BytesIO(file.getvalue())).allocate({"x": [1, 3]}).tolist()
    ['no', 'yes']
    """
    if isinstance(path, dict):  # pickle calls this function with the record itself
        record = path
    elif hasattr(path, "read"):
        record = _read_record(path, "The file")
    else:
        with open(os.fspath(path), "rb") as file:
            record = _read_record(file, f"The file {os.fspath(path)!r}")
    version = record.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"This fit was saved in format version {version}, and this release reads "
            f"up to version {FORMAT_VERSION}. Upgrade logisticdisc to a newer release."
        )
    token = LOAD_NAMESPACE.set(namespace)
    try:
        if type(version) is not int or version < 1:
            raise ValueError(f"its format version is {version!r}")
        if record["checksum"] != _checksum(record):
            raise ValueError("its contents do not match their checksum")
        return restore(migrate(decode(record), version))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        reason = error if isinstance(error, ValueError) else repr(error)
        raise ValueError(
            f"The saved fit is damaged ({reason}). Restore it from a copy, or refit."
        ) from error
    finally:
        LOAD_NAMESPACE.reset(token)


load.__module__ = "logisticdisc"


class _RecordReader(pickle.Unpickler):
    """Unpickles a record without importing or calling anything."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) != ("logisticdisc", "load"):
            raise pickle.UnpicklingError(f"it holds a {module}.{name}")
        return dict


def _read_record(file: IO[bytes], label: str) -> dict[str, Any]:
    try:
        # Read as a pickle, even plain text can ask for gigabytes of memory.
        if file.read(2) not in (b"\x80\x03", b"\x80\x04", b"\x80\x05"):
            raise pickle.UnpicklingError("it is no binary pickle of protocol 3 to 5")
        record = _RecordReader(file).load()
        if not isinstance(record, dict) or "format_version" not in record:
            raise pickle.UnpicklingError(f"it holds a {type(record).__name__}")
    except OSError:
        raise
    except Exception as error:  # foreign bytes can fail in almost any way
        raise ValueError(
            f"{label} is truncated, or is not a fit saved by logisticdisc ({error}). "
            "Load a whole file that results.save() wrote."
        ) from None
    return record
