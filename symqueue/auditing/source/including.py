"""Finding and reading the files of a paper, within the folders that it may read."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from symqueue.auditing.source.tokens import Token, tokens_of
from symqueue.basics import limits
from symqueue.basics.errors import InputError, clip, located
from symqueue.basics.reading_files import read_text


@dataclass
class Files:
    """`folders` are searched in order. A file outside them is read only if the user has named it."""

    folders: tuple[Path, ...]
    warnings: list[str] = field(default_factory=list)
    bytes_read: int = 0

    def tokens(self, path: Path, at_is_letter: bool) -> list[Token]:
        with located(clip(path, 200)):
            source = read_text(path)
            if "\0" in source or source.startswith("%PDF"):
                raise InputError("this is not LaTeX source; the name of a PDF must end in .pdf")
        self.bytes_read += path.stat().st_size
        limits.at_most(self.bytes_read, limits.FILE_BYTES, "the size of the paper in bytes")
        return list(tokens_of(source, shown_path(path), self.warnings, at_is_letter))

    def find(
        self, name: str, ending: str, call: Token, is_needed: bool = True, is_beside: bool = False
    ) -> Path | None:
        """Also beside the file that names it, and there first if it `is_beside`.

        A package that is not local is no cause for a warning.
        """
        own = Path(call.file).resolve().parent
        folders = (own, *self.folders) if is_beside else (*self.folders, own)
        cause = "was not found"
        for path in (folder / spelling for folder in folders for spelling in (name + ending, name)):
            if not any(Path(os.path.realpath(path)).is_relative_to(folder) for folder in self.folders):
                cause = "lies outside the paper's folder and the working folder, so it was not read"
            elif os.path.isfile(path):
                return Path(os.path.realpath(path))
        if is_needed or "/" in name:
            self.warnings.append(f"{call.place}: {clip(name, 200)} {cause}")
        return None


def is_published(path: Path) -> bool:
    """Whether docstrip made it, as it does the standard packages and most journals' classes."""
    return "generated with the docstrip utility" in read_text(path)[:1000]


def shown_path(path: Path) -> str:
    """Relative to the working folder where it lies inside, so that an editor can jump to it."""
    whole, here = path.resolve(), Path.cwd().resolve()
    return (whole.relative_to(here) if whole.is_relative_to(here) else whole).as_posix()
