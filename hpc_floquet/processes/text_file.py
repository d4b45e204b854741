"""Reading a small text file, whichever editor or spreadsheet saved it."""

import codecs
import os
import re
import stat

from hpc_floquet.processes.values import shown
from hpc_floquet.runtime.errors import InputError

_NOT_TEXT = {
    b"\x89HDF": "is an HDF5 file. For the case of a result, use hf.load(path).case",
    b"PK\x03\x04": "is a workbook or an archive. Save it as plain text (a table as CSV)",
    b"\xd0\xcf\x11\xe0": "is an Office document. Save it as plain text (a table as CSV)",
    b"\x1f\x8b": "is compressed. Unpack it first",
}


def read_text(path: str | os.PathLike[str], what: str, most_bytes: int) -> str:
    """The file's text, with plain line ends. `what` names the kind of file in messages."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The {what} must be given by its path, not by {shown(path)}.")
    subject = f"{what} {os.fspath(path)!r}"
    try:
        # Opening a pipe that nobody writes to would wait for ever.
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise InputError(f"The {subject} is not an ordinary file. Give the path of a file.")
        with open(path, "rb") as file:
            data = file.read(most_bytes + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read the {subject}: {reason}. Check the path.") from None
    for signature, complaint in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"The {subject} {complaint}.")
    if len(data) > most_bytes:
        raise InputError(
            f"The {subject} is larger than the limit of {most_bytes // 10**6} MB."
            " Check that it is the right file, or shorten it."
        )
    text = _decode(data)
    if text is None or "\0" in text:
        raise InputError(f"The {subject} is not text, or is damaged. Save it as UTF-8 text.")
    # Old DOS programs end a file with Ctrl-Z.
    return re.sub(r"\r\r?\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _decode(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 4 * data.count(0) > len(data):  # UTF-16 without a mark: ASCII has every other byte zero.
        encodings = ["utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"]
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        encodings = ["utf-8", "cp1252", "latin-1"]
    for encoding in encodings:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None
