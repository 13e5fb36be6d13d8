"""The one JSON member of a zip file."""

import copy
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO

from ..errors import IncompleteJSON, JSONSyntaxError, TransportError
from .framing import framing_by_name

# zipfile would inflate these without bound. Their own first bytes show what they are.
_SELF_DESCRIBING = (zipfile.ZIP_BZIP2, 93, 95)
_ENCRYPTED = 1
_UNZIP = "unzip it and pass that file, or pipe it in with unzip -p"


def member_chunks(file: IO[bytes], step: int, rename: Callable[[str], None]) -> Iterator[bytes]:
    try:
        archive = zipfile.ZipFile(file)
    except zipfile.BadZipFile:
        raise IncompleteJSON("the zip archive is cut short: its directory is missing") from None
    with archive:
        member = _only_member(archive)
        rename(member.filename)
        try:
            with archive.open(_as_stored(member)) as opened:
                yield from iter(lambda: opened.read(step), b"")
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise TransportError(f"the compressed data is damaged: {error}") from error


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    # macOS adds a hidden twin of each file.
    files = [each for each in archive.infolist() if not (each.is_dir() or _is_hidden(each))]
    chosen = files if len(files) == 1 else [f for f in files if framing_by_name(f.filename)]
    if len(chosen) != 1:
        names = ", ".join(repr(each.filename[:60]) for each in (chosen or files)[:3])
        raise JSONSyntaxError(
            f"the zip archive has {len(chosen)} JSON files, not one ({names or 'it is empty'}); "
            f"choose one, {_UNZIP}"
        )
    readable = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, *_SELF_DESCRIBING)
    if chosen[0].flag_bits & _ENCRYPTED or chosen[0].compress_type not in readable:
        raise JSONSyntaxError(f"the zip archive is encrypted or has a rare compression; {_UNZIP}")
    return chosen[0]


def _is_hidden(member: zipfile.ZipInfo) -> bool:
    return member.filename.rpartition("/")[2].startswith("._")


def _as_stored(member: zipfile.ZipInfo) -> zipfile.ZipInfo:
    if member.compress_type in _SELF_DESCRIBING:
        member = copy.copy(member)
        member.compress_type, member.file_size = zipfile.ZIP_STORED, member.compress_size
        del member.CRC  # It is of the inflated bytes, which have a checksum of their own.
    return member
