"""`-o FILE`: a file that appears whole, or not at all."""

import importlib
import importlib.util
import os
import re
import stat
from contextlib import suppress
from typing import IO, Any

FORMATS = ("json", "jsonl", "text", "csv", "tsv", "parquet", "arrow")
BINARY = ("parquet", "arrow")
_NAME = re.compile(r"(?s).*?(?:\.(\w+))??(?:\.(gz|zst|bz2|xz|zip|br))?", re.I)
_SUFFIXES = {name: name for name in ("csv", "tsv", *BINARY)}
_SUFFIXES |= {"jsonl": "json", "ndjson": "json", "feather": "arrow"}
_COMPRESSORS = {"gz": ("isal.igzip", "gzip"), "zst": ("compression.zstd", "backports.zstd")}


def format_of(name: str, given: str | None) -> str:
    """A `ValueError` if it cannot be written."""
    suffix, packing = _suffixes(name)
    format = given or _SUFFIXES.get(suffix)
    if format is None:
        raise ValueError(
            "the name after -o does not tell the format; end it in .parquet, .arrow, .csv, .tsv "
            "or .jsonl, or pass --format"
        )
    if packing and (format in BINARY or packing not in _COMPRESSORS):
        raise ValueError(f"{format} cannot be written as .{packing}")
    if packing and _compressor(packing) is None:
        raise ValueError(f".{packing} needs an extra: pip install 'twisted-oboe[compression]'")
    if format in BINARY and importlib.util.find_spec("pyarrow") is None:
        raise ValueError(f"{format} needs an extra: pip install 'twisted-oboe[arrow]'")
    return format


def _suffixes(name: str) -> tuple[str, str]:
    found = _NAME.fullmatch(name.lower())
    assert found is not None
    return found[1] or "", found[2] or ""


def _compressor(packing: str) -> Any:
    for name in _COMPRESSORS[packing]:
        with suppress(ImportError):
            return importlib.import_module(name)
    return None


class OutputFile:
    """It is written under another name, beside its place. A device or a pipe is just written."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._target = os.path.realpath(name)
        self._temporary: str | None = None
        try:
            self._raw = self._open()
        except OSError as error:
            raise OSError(error.errno, error.strerror, name) from None
        packing = _suffixes(name)[1]
        self.file: IO[bytes] = _compressor(packing).open(self._raw, "wb") if packing else self._raw

    def _open(self) -> IO[bytes]:
        mode = os.stat(self.name).st_mode if os.path.exists(self.name) else None
        if (mode is not None and not stat.S_ISREG(mode)) or self.name.startswith("/dev/std"):
            return open(self.name, "ab")
        folder, base = os.path.split(self._target)
        temporary = os.path.join(folder, f".{base[:50]}.{os.urandom(4).hex()}.tmp")
        file = open(temporary, "xb", opener=_opener(mode))  # noqa: SIM115
        self._temporary = temporary
        return file

    def keep(self, is_whole: bool) -> str | None:
        """Gives the name that it now has, if it is one that can have another."""
        if self.file is not self._raw:
            self.file.close()
        self._raw.flush()
        if self._temporary is not None:
            os.fsync(self._raw.fileno())
        self._raw.close()
        if self._temporary is None:
            return None
        is_link = os.path.islink(self.name)
        name = (self._target if is_link else self.name) + ("" if is_whole else ".partial")
        os.replace(self._temporary, name)
        self._temporary = None
        return name

    def discard(self) -> None:
        temporary, self._temporary = self._temporary, None
        if temporary is not None:
            with suppress(OSError):
                os.unlink(temporary)

    def close(self) -> None:
        for file in (self.file, self._raw):
            with suppress(OSError, ValueError):
                file.close()
        self.discard()


def _opener(mode: int | None) -> Any:
    """A file that replaces another gets its permissions, and never has wider ones."""

    def opened(path: str, flags: int) -> int:
        descriptor = os.open(path, flags, 0o666 if mode is None else 0o600)
        if mode is not None:
            with suppress(OSError):
                os.chmod(path, stat.S_IMODE(mode))
        return descriptor

    return opened
