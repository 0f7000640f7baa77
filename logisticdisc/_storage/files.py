"""Write a saved fit whole or not at all, and read one without running any code."""

import io
import os
import pickle
import shutil
import uuid
from pathlib import Path
from typing import IO

from logisticdisc._typing import State

# How a pickle of protocol 3, 4 or 5 begins.
_PICKLE_HEADERS = (b"\x80\x03", b"\x80\x04", b"\x80\x05")


def write_all(file: IO[bytes], content: bytes) -> None:
    """Write to an open file. An unbuffered one may take only part at a time."""
    while content:
        n_written = file.write(content)
        if n_written is None and not isinstance(file, io.RawIOBase):
            return  # it gives no count, and takes all or raises
        if not n_written:
            raise OSError(
                f"The file would not take the last {len(content):,} bytes, so the saved "
                "fit is cut short. Save it to a path, or to a buffered file with room."
            )
        content = content[n_written:]


def replace_file(path: Path, content: bytes) -> None:
    """Write a draft beside ``path`` and rename it, so a failure leaves the old file."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist.")
    # Renaming would replace even a read-only file.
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


def read_record(file: IO[bytes], *, label: str) -> State:
    """Read the encoded record of a saved fit; ``label`` names the file in messages."""
    try:
        # Read as a pickle, even plain text can ask for gigabytes of memory.
        if file.read(2) not in _PICKLE_HEADERS:
            raise pickle.UnpicklingError("it is no binary pickle of protocol 3 to 5")
        record = _RecordUnpickler(file).load()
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


class _RecordUnpickler(pickle.Unpickler):
    """Unpickles a record without importing or calling anything.

    A saved fit is a pickle of the call ``logisticdisc.load(record)``. With ``dict`` in
    place of that function, it gives the record itself.
    """

    def find_class(self, module: str, name: str) -> type:
        if (module, name) != ("logisticdisc", "load"):
            raise pickle.UnpicklingError(f"it holds a {module}.{name}")
        return dict
