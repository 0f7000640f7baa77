"""Save and load: one versioned record of built-in values for every kind of fit.

An object's *state* is a dict of plain values: numbers, text, arrays and frames. Its
*record* is ``{"kind": ..., "state": ...}``. A saved file is a pickle of the call
``logisticdisc.load(record)``, with the record encoded by `codec`, and with its format
version and checksum added. So it names no private class, and those are free to change.
"""

from __future__ import annotations

import copy
import os
import pickle
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any, ClassVar, Self, TypeAlias, cast

from logisticdisc._storage.codec import checksum, decode, encode
from logisticdisc._storage.files import read_record, replace_file, write_all
from logisticdisc._storage.migrations import FORMAT_VERSION, migrate
from logisticdisc._typing import State

PathOrFile: TypeAlias = str | os.PathLike[str] | IO[bytes]

# The ``namespace`` of the `load` in progress: the user's own functions, on offer to the
# formulas that are being restored.
LOAD_NAMESPACE: ContextVar[Mapping[str, object] | None] = ContextVar(
    "namespace", default=None
)
# Each Storable class, by the kind under which it is saved.
_KINDS: dict[str, type[Storable]] = {}


class Storable:
    """An object that pickles as a record of built-in values and one public loader.

    A subclass names its ``_kind``, which saved files keep for ever, and writes
    `_to_state` and `_from_state`. A state holds whatever `codec.encode` accepts; for
    another Storable it holds that object's `_record`, which `restore` reads back.
    """

    _kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A subclass that only inherits its kind is saved as its parent.
        if "_kind" in vars(cls):
            _KINDS[cls._kind] = cls

    def _to_state(self) -> State:
        """Give all that is to be saved, as plain values."""
        raise NotImplementedError

    @classmethod
    def _from_state(cls, state: State) -> Self:
        """Undo `_to_state`."""
        raise NotImplementedError

    def _record(self) -> State:
        """Give the state, with the kind of object that it describes."""
        return {"kind": self._kind, "state": self._to_state()}

    def __reduce__(self) -> tuple[Callable[..., object], tuple[State]]:
        record = encode(self._record())
        header = {"format_version": FORMAT_VERSION, "checksum": _checksum(record)}
        return load, (header | record,)

    # Without these two, copies would go through a record and lose users' functions.
    def __copy__(self) -> Self:
        duplicate = object.__new__(type(self))
        duplicate.__dict__ = self.__dict__.copy()
        return duplicate

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        duplicate = copy.copy(self)
        memo[id(self)] = duplicate  # for any attribute that refers back to it
        duplicate.__dict__ |= copy.deepcopy(self.__dict__, memo)
        return duplicate


class Saveable(Storable):
    """A fit or a rule, with statsmodels' ``save`` and ``load``."""

    def _without_data(self) -> Self:
        """Give a copy that holds no more of the data than it needs to predict."""
        return self

    def save(self, path: PathOrFile, remove_data: bool = False) -> None:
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
            write_all(cast(IO[bytes], path), content)
        else:
            replace_file(Path(path).resolve(), content)

    @classmethod
    def load(
        cls, path: PathOrFile, *, namespace: Mapping[str, object] | None = None
    ) -> Any:
        """Read a saved fit, as `logisticdisc.load` does.

        Parameters
        ----------
        path, namespace
            As for :func:`logisticdisc.load`.
        """
        return load(path, namespace=namespace)


def restore(record: State) -> Any:
    """Rebuild an object, of whichever class, from its decoded `Storable._record`."""
    kind = record["kind"]
    if kind not in _KINDS:
        raise ValueError(f"the kind {kind!r} may need a newer release")
    # The storage protocol is private only so as to stay out of the public classes.
    return _KINDS[kind]._from_state(record["state"])  # noqa: SLF001


def load(path: PathOrFile, *, namespace: Mapping[str, object] | None = None) -> Any:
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
    record = _encoded_record(path)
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
        return restore(migrate(decode(record), version=version))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        reason = error if isinstance(error, ValueError) else repr(error)
        raise ValueError(
            f"The saved fit is damaged ({reason}). Restore it from a copy, or refit."
        ) from error
    finally:
        LOAD_NAMESPACE.reset(token)


# Pickles name the loader by this module, which unlike the private one will never move.
load.__module__ = "logisticdisc"


def _encoded_record(source: PathOrFile | State) -> State:
    """Read the record from a path or an open file."""
    if isinstance(source, dict):  # pickle calls `load` with the record itself
        return source
    if hasattr(source, "read"):
        return read_record(cast(IO[bytes], source), label="The file")
    path = os.fspath(source)
    with open(path, "rb") as file:
        return read_record(file, label=f"The file {path!r}")


def _checksum(record: State) -> int:
    return checksum([record["kind"], record["state"]])
