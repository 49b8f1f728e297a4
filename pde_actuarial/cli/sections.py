"""A TOML file's tables, with errors that name the key. Nothing in a file is evaluated."""

import difflib
import inspect
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pde_actuarial.files.cells import listed, words
from pde_actuarial.files.source import FileError, Source

FORMAT_VERSION = 1
LARGEST_FILE = 1_000_000  # bytes

Reader = Callable[["Section"], Any]


@dataclass(frozen=True)
class Section:
    """Any value in a file, and the keys that lead to it."""

    file: str
    keys: str
    value: Any

    @classmethod
    def load(cls, path: str) -> "Section":
        """The whole file, less its `version`."""
        text = Source.open(path, LARGEST_FILE).text.replace("\u00a0", " ")
        try:
            content = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            line, lines = re.search(r"line (\d+)", str(error)), text.split("\n")
            shown = f": {lines[int(line[1]) - 1].strip()[:80]}" if line else ""
            raise FileError(f"{path} is not valid TOML: {error}{shown}") from None
        version = Section(path, "version", content.pop("version", 1))
        if type(version.value) is not int or version.value < 1:
            raise version.fault(f"must be a whole number such as 1, not {version.value!r}")
        if version.value > FORMAT_VERSION:
            raise FileError(
                f"{path} is in version {version.value} of the format, but this release reads up to version "
                f"{FORMAT_VERSION}; upgrade pde-actuarial"
            )
        return cls(path, "", content)

    def fault(self, cause: object) -> FileError:
        return FileError(f"{self.file}: {self.keys + ': ' if self.keys else ''}{cause}")

    def __contains__(self, key: str) -> bool:
        return isinstance(self.value, dict) and key in self.value

    def __getitem__(self, key: str) -> "Section":
        if key not in self.table():
            near = difflib.get_close_matches(key, self.value, 1, 0.7)
            raise self.fault(
                f"unknown key {near[0]!r}; did you mean {key!r}?" if near else f"the key {key!r} is missing"
            )
        return Section(self.file, f"{self.keys}.{key}".lstrip("."), self.value[key])

    def table(self) -> dict[str, Any]:
        if not isinstance(self.value, dict):
            raise self.fault(f"must be a table of keys, not {self.value!r}")
        return self.value

    def items(self) -> list["Section"]:
        if not isinstance(self.value, list):
            raise self.fault(f"must be a list, not {self.value!r}")
        return [Section(self.file, f"{self.keys}[{k}]", value) for k, value in enumerate(self.value, 1)]

    def without(self, *keys: str) -> "Section":
        return replace(self, value={key: value for key, value in self.table().items() if key not in keys})

    def path(self) -> Path:
        """A file that this one names, relative to its folder."""
        if not isinstance(self.value, str):
            raise self.fault(f"must be the name of a file, not {self.value!r}")
        return Path(self.file).parent / Path(self.value).expanduser()

    def choice(self, known: Collection[str]) -> str:
        """One of these names, in any letter case, with or without its underscores."""
        for name in known:
            if isinstance(self.value, str) and "".join(words(self.value)) == "".join(words(name)):
                return name
        raise self.fault(f"{self.value!r} is unknown; {suggestion(str(self.value), known)}")

    def check_keys(self, known: Collection[str]) -> None:
        for key in self.table():
            if key not in known:
                raise self.fault(f"unknown key {key!r}; {suggestion(key, known)}")

    def arguments(
        self, make: Callable[..., Any], readers: Mapping[str, Reader], more: Collection[str] = ()
    ) -> dict[str, Any]:
        """The keys as arguments for `make`, or as `more` of them. One without a reader is taken as it stands."""
        named = {
            name: parameter
            for name, parameter in inspect.signature(make).parameters.items()
            if parameter.kind is not parameter.VAR_KEYWORD
        }
        self.check_keys([*named, *more])
        for name, parameter in named.items():
            if parameter.default is parameter.empty and name not in self:
                raise self.fault(f"the key {name!r} is missing")
        return {key: readers[key](self[key]) if key in readers else value for key, value in self.value.items()}

    def build(self, make: Callable[..., Any], **readers: Reader) -> Any:
        arguments = self.arguments(make, readers)
        try:
            return make(**arguments)
        except (TypeError, ValueError, OSError) as error:
            raise self.fault(error) from None

    def model(self, known: Mapping[str, Reader], default: str | None = None) -> Any:
        """Whichever of these the key `model` names, read from the other keys."""
        name = default if default and "model" not in self else self["model"].choice(known)
        return known[name](self.without("model"))


def built(make: Callable[..., Any], **readers: Reader) -> Reader:
    return lambda section: section.build(make, **readers)


def suggestion(wrong: str, known: Collection[str]) -> str:
    near = difflib.get_close_matches(wrong.lower(), known, 1, 0.6)
    return f"did you mean {near[0]!r}?" if near else f"the choices are {listed(known, 30)}"
