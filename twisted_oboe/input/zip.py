"""The members of a zip file, whose directory is at its end."""

import copy
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

from ..errors import IncompleteJSON, JSONSyntaxError, TransportError
from .framing import Member, is_hidden, is_json_name
from .members import ENOUGH_TO_TELL

# zipfile would inflate these without bound. Their own first bytes show what they are.
_SELF_DESCRIBING = (zipfile.ZIP_BZIP2, 93, 95)
_READABLE = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, *_SELF_DESCRIBING)
_ENCRYPTED = 1


def member_chunks(file: IO[bytes], step: int) -> Iterator[bytes | Member]:
    try:
        archive = zipfile.ZipFile(file)
    except zipfile.BadZipFile:
        raise IncompleteJSON("the zip archive is cut short: its directory is missing") from None
    with archive:
        files = [f for f in archive.infolist() if not (f.is_dir() or is_hidden(f.filename))]
        if not files:
            raise JSONSyntaxError("the zip archive has no JSON file (it is empty)")
        wanted = [len(files) == 1 or is_json_name(each.filename) for each in files]
        count = sum(wanted)
        for each, is_json in zip(files, wanted, strict=True):
            yield Member(each.filename, is_json, count)
            if not each.flag_bits & _ENCRYPTED and each.compress_type in _READABLE:
                yield from _chunks(archive, each, step if is_json else None)
            elif is_json:
                raise JSONSyntaxError(
                    f"{each.filename[-120:]!r} in the zip archive is encrypted or has a rare "
                    "compression; unzip it and pass that file, or pipe it in with unzip -p"
                )


def _chunks(archive: zipfile.ZipFile, member: zipfile.ZipInfo, step: int | None) -> Iterator[bytes]:
    """Without `step`, only the first bytes."""
    try:
        with archive.open(_as_stored(member)) as opened:
            yield from (
                iter(lambda: opened.read(step), b"") if step else [opened.read(ENOUGH_TO_TELL)]
            )
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        if step:
            problem = f"in {member.filename[-120:]!r}: the compressed data is damaged: {error}"
            raise TransportError(problem) from error


def _as_stored(member: zipfile.ZipInfo) -> zipfile.ZipInfo:
    if member.compress_type in _SELF_DESCRIBING:
        member = copy.copy(member)
        member.compress_type, member.file_size = zipfile.ZIP_STORED, member.compress_size
        del member.CRC  # It is of the inflated bytes, which have a checksum of their own.
    return member
