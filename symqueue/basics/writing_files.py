"""Writing a file so that nothing is lost."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from symqueue.basics.errors import InputError, clip


def write_file(path: Any, data: bytes, overwrite: bool) -> None:
    """An earlier file keeps its permissions, its owner and its links."""
    try:
        target = Path(os.path.realpath(path) if overwrite else path)
        if overwrite and target.exists():
            _replace(target, data)
        else:
            with target.open("xb") as file:
                file.write(data)
    except FileExistsError:
        raise InputError(f"{clip(path, 200)} exists; pass overwrite=True to replace it") from None
    except OSError as error:
        raise InputError(f"{clip(path, 200)} cannot be written: {error.strerror}") from None
    except (TypeError, ValueError):
        raise InputError(f"{clip(repr(path))} is not the path of a file") from None


def _replace(target: Path, data: bytes) -> None:
    """Only by a complete file, wherever a new file can stand for the old one in all respects."""
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        (new := Path(folder, "new")).write_bytes(data)
        was, now = target.stat(), new.stat()
        if target.is_file() and (was.st_nlink, was.st_uid, was.st_gid) == (1, now.st_uid, now.st_gid):
            shutil.copystat(target, new)
            new.touch()
            os.replace(new, target)
        else:
            target.write_bytes(data)
