"""Unpacking zip archives that came from elsewhere."""

import shutil
import stat
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from ecgdl._support import limits
from ecgdl.errors import EcgdlError
from ecgdl.files.atomic import naming_a_full_disk


def stays_inside(name: str) -> bool:
    """Whether a path from an archive or a list stays inside the folder it is joined to, on any system."""
    path = PurePosixPath(name)
    return bool(path.parts) and not (path.is_absolute() or ".." in path.parts or "\\" in name or ":" in name)


def unpack(archive: Path, folder: Path) -> dict[str, int]:
    """Unpack the files of a zip archive, and return the CRC-32 of each by name.

    An archive with a link or a path that leaves `folder` is refused whole, before anything is written.
    """
    try:
        with zipfile.ZipFile(archive) as zipped:
            members = [member for member in zipped.infolist() if not member.is_dir()]
            for member in members:
                if not stays_inside(member.filename) or stat.S_ISLNK(member.external_attr >> 16):
                    raise EcgdlError(f"{archive.name} would write outside its folder, at {member.filename!r}")
            if sum(member.file_size for member in members) > limits.DOWNLOAD_BYTES:
                raise EcgdlError(f"{archive.name} unpacks to more than {limits.DOWNLOAD_BYTES:,} bytes")
            members = [member for member in members if not member.filename.startswith((".", "__MACOSX/"))]
            if not members:
                raise EcgdlError(f"{archive.name} is empty")
            for member in members:
                target = folder / member.filename
                target.parent.mkdir(parents=True, exist_ok=True)
                with naming_a_full_disk(target), zipped.open(member) as source, target.open("wb") as file:
                    shutil.copyfileobj(source, file)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise EcgdlError(f"{archive.name} is not a whole zip archive ({error})") from error
    return {member.filename: member.CRC for member in members}


def crc32(path: Path) -> int | None:
    """The checksum that a zip archive holds for a file; None if there is no such file."""
    if not path.is_file():
        return None
    value = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            value = zlib.crc32(chunk, value)
    return value
