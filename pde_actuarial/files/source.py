"""A file's bytes within a limit on size, and its text in whatever encoding it has."""

import codecs
import gzip
import importlib
import io
import os
import re
import zipfile
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import ModuleType

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_WEB_PAGE = re.compile(
    r"\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<(!doctype html|html|head|body|table|meta|div)\b", re.IGNORECASE | re.DOTALL
)


class FileError(ValueError):
    """A file cannot be read as asked. The message gives the file, the place in it and the cause."""


def needs(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise missing_extra(module, extra, purpose) from None


def missing_extra(module: str, extra: str, purpose: str) -> ImportError:
    return ImportError(f'{purpose} needs {module}, from the {extra} extra: pip install "pde-actuarial[{extra}]"')


@dataclass(frozen=True)
class Source:
    """The unpacked content of a file. `name` is for messages."""

    name: str
    content: bytes
    limit: int
    encoding: str | None = None

    @classmethod
    def open(cls, path: PathLike, limit: int, encoding: str | None = None) -> "Source":
        """Read at most `limit` bytes, also after unpacking a gzip file, a zip of one file or a workbook."""
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must be the name of a file, not {type(path).__name__}")
        name, file = os.fspath(path), Path(path).expanduser()
        if not file.exists():
            raise FileNotFoundError(f"{name}: there is no such file")
        if file.is_dir():
            raise IsADirectoryError(f"{name} is a folder, not a file")
        _check_size(name, file.stat().st_size, limit)
        with file.open("rb") as stream:
            content = stream.read(limit + 1)  # a pipe has no size to ask for
        _check_size(name, len(content), limit)
        try:
            content = _unpacked(name, content, limit)
        except (zipfile.BadZipFile, OSError, EOFError, zlib.error, RuntimeError) as error:
            raise FileError(f"{name}: the file is damaged or locked, and cannot be unpacked ({error})") from None
        if not content.strip():
            raise FileError(f"{name}: the file is empty")
        return cls(name, content, limit, encoding)

    @property
    def is_workbook(self) -> bool:
        return self.content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))

    @property
    def is_xml(self) -> bool:
        return not self.is_workbook and bool(re.match(r"\s*<[?!A-Za-z]", self.text))

    @property
    def guessed(self) -> bool:
        """Whether some bytes were not Unicode, and were taken for Windows-1252."""
        return not self.is_workbook and self._decoded[1]

    @cached_property
    def text(self) -> str:
        text = self._decoded[0].replace("\r\n", "\n").replace("\r", "\n").replace("\0", "").lstrip("\ufeff")
        if _WEB_PAGE.match(text[:2000]):
            raise FileError(
                f"{self.name}, row 1: this is a web page, as a failed download leaves; save the data as CSV or Excel"
            )
        if text.startswith("%PDF") or len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 20:
            raise FileError(f"{self.name}: this is neither text nor an Excel workbook; save the data as CSV or Excel")
        return text

    @cached_property
    def _decoded(self) -> tuple[str, bool]:
        if encoding := self.encoding or _marked_encoding(self.content):
            try:
                return self.content.decode(encoding, "strict" if self.encoding else "replace"), False
            except (LookupError, UnicodeError) as error:
                raise FileError(f"{self.name}: it cannot be read in the encoding {encoding!r}: {error}") from None
        try:
            return self.content.decode("utf-8"), False
        except UnicodeError:
            return self.content.decode("utf-8", "surrogateescape").translate(_WINDOWS), True


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    if start.count(0) > len(start) / 3:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    declared = re.match(rb"""<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", start, re.IGNORECASE)
    return declared[1].decode() if declared else None


def _check_size(name: str, size: int, limit: int, state: str = "") -> None:
    if size > limit:
        raise FileError(f"{name}: the file is too large{state}; the limit is {limit / 1e6:g} MB")


def _unpacked(name: str, content: bytes, limit: int) -> bytes:
    if content.startswith(b"\x1f\x8b"):
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit + 1)
        _check_size(name, len(content), limit, " once unpacked")
    for _ in range(2):  # a zip may hold a workbook, which is itself a zip
        if not content.startswith(b"PK\x03\x04"):
            return content
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [part for part in archive.infolist() if not part.is_dir() and "__MACOSX" not in part.filename]
            _check_size(name, sum(part.file_size for part in members), limit, " once unpacked")
            if any(part.filename.endswith("workbook.xml") for part in members):
                return content
            if len(members) != 1:
                raise FileError(
                    f"{name}: this is neither an Excel workbook nor a zip of one file; it holds "
                    f"{', '.join(part.filename for part in members[:8])}"
                )
            with archive.open(members[0]) as stream:
                content = stream.read(limit + 1)
    raise FileError(f"{name}: this is a zip within a zip; unpack it")
