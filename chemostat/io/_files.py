"""Reading text in any encoding, and writing so that a failure loses nothing."""

import codecs
import errno
import os
import secrets
import stat
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

_ACCESS_LIST = "system.posix_acl_access"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_limited(path: Path, megabytes: int) -> bytes:
    limit, found = megabytes * 10**6, path.stat()
    if not (stat.S_ISREG(found.st_mode) and found.st_size > limit):
        with path.open("rb") as file:
            if len(raw := file.read(limit + 1)) <= limit:
                return raw
    raise ValueError(f"{path} is larger than the limit of {megabytes} MB for such a file")


def marked_encoding(raw: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zeros of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:400:2], raw[1:400:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else None


def unix_lines(text: str) -> str:
    return (
        text.lstrip("\ufeff")
        .rstrip("\x1a")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` once it is whole and on disk."""
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        earlier = target.stat() if target.exists() else None
        if earlier and not stat.S_ISREG(earlier.st_mode):
            raise OSError(errno.EINVAL, "it is not a plain file; choose another name")
        mode = 0o600 if earlier else 0o666  # private until it has the earlier file's rights
        with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
            yield file
            file.flush()
            if earlier and os.name == "posix":
                _inherit_rights(file.fileno(), target, earlier)
            os.fsync(file.fileno())
            now = os.fstat(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, f"cannot write {path}: {error.strerror or error}") from error
    finally:
        draft.unlink(missing_ok=True)
    if earlier and (now.st_uid, now.st_gid) != (earlier.st_uid, earlier.st_gid):
        warnings.warn(
            f"{path} is saved, but belongs to {now.st_uid}:{now.st_gid}, since you may not give "
            f"it back to {earlier.st_uid}:{earlier.st_gid}; an administrator can, with chown",
            stacklevel=3,
        )


def _inherit_rights(draft: int, target: Path, earlier: os.stat_result) -> None:
    for owners in ((-1, earlier.st_gid), (earlier.st_uid, -1)):  # either may be forbidden
        with suppress(OSError):
            os.fchown(draft, *owners)
    if sys.platform == "linux":
        with suppress(OSError):  # one that came from the folder
            os.removexattr(draft, _ACCESS_LIST)
        with suppress(OSError):  # most files have none
            os.setxattr(draft, _ACCESS_LIST, os.getxattr(target, _ACCESS_LIST))
    mode = stat.S_IMODE(earlier.st_mode)
    if os.fstat(draft).st_gid != earlier.st_gid:  # another group gets what everyone had
        mode = mode & ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    os.fchmod(draft, mode)


def writable_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"\n")
    except OSError as error:
        raise type(error)(error.errno, f"cannot write in {folder}: {error.strerror}") from error
