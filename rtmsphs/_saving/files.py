"""The one writer of files: whole or not at all, and never over a file that is not our own earlier output."""

import errno
import os
import re
import stat
import sys
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeAlias

Name: TypeAlias = str | os.PathLike[str]
Content: TypeAlias = bytes | Callable[[BinaryIO], object]

CHECKSUM = "rtmsphs checksum 00000000"  # Put it in a comment, and `write` fills it in.
_CHECKSUM = re.compile(rb"rtmsphs checksum [0-9a-f]{8}")
_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr)|/(?:dev|proc/self)/fd/(\d+)")


class Format(NamedTuple):
    """A kind of file. `is_ours` tells whether an open file is our own output of that kind, and unedited."""

    description: str
    is_ours: Callable[[BinaryIO], bool]


def text_format(description: str, opening: str, rest: str) -> Format:
    """Text that begins with `opening`, goes on as the pattern `rest` says to its end, and agrees with any checksum."""

    def is_ours(file: BinaryIO) -> bool:
        if file.read(len(opening)) != opening.encode():  # A log of gigabytes is read no further.
            return False
        text = file.read().replace(b"\r\n", b"\n")
        return bool(re.fullmatch(rest.encode(), text, re.DOTALL)) and is_unedited(opening.encode() + text)

    return Format(description, is_ours)


def is_unedited(content: bytes) -> bool:
    """Whether the content agrees with its checksum, if it has one."""
    return _with_checksum(content) == content


def is_stream(path: Name) -> bool:
    """Whether it is a pipe, a terminal or the like, which is written to and never replaced."""
    return _descriptor(path) is not None or Path(path).is_fifo() or Path(path).is_char_device()


def check(*targets: tuple[Name, Format]) -> None:
    """Raise OSError unless `write` may write them all. FileExistsError says that a file is the user's."""
    taken: set[Path] = set()
    for path, form in targets:
        if is_stream(path):
            continue
        if (target := _real(path)) in taken:
            raise FileExistsError(f"{path} is named for two outputs, so one would be overwritten. Give each a name.")
        taken.add(target)
        if target.is_dir():
            raise IsADirectoryError(errno.EISDIR, "It is a folder, so give a file's name", os.fspath(path))
        if not target.parent.is_dir():
            raise FileNotFoundError(
                errno.ENOENT, "Its folder is missing, so make it or choose another", os.fspath(path)
            )
        if not os.access(target.parent, os.W_OK):
            raise PermissionError(errno.EACCES, "Its folder is read-only, so choose another", os.fspath(path))
        if not os.path.lexists(target):
            continue
        if not _is_replaceable(target, form):
            raise FileExistsError(
                f"{path} would be overwritten, and it is not {form.description} as rtmsphs left it. Choose another "
                "name, or move that file away."
            )
        if not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
            raise PermissionError(errno.EACCES, "It is read-only, so allow writing or choose another", os.fspath(path))


def write(*outputs: tuple[Name, Format, Content]) -> None:
    """Write all the files, or raise and leave each as it was. A link is followed, and permissions are kept.

    Each is first written beside its target and flushed to disk, and only then are they renamed. So a crash leaves every
    file either old or new.
    """
    targets = [(path, form) for path, form, _ in outputs]
    check(*targets)
    with ExitStack() as drafts:
        staged = []
        for path, _, content in outputs:
            with _naming(path):
                if is_stream(path):
                    with _open_stream(path) as stream:
                        _fill(stream, content)
                else:
                    staged.append((path, drafts.enter_context(_draft(_real(path), content))))
        # The last rename completes the set, so only the files before it may have to be put back.
        spares = [drafts.enter_context(_spare(path)) for path, _ in staged[:-1]]
        check(*targets)  # A large file takes long enough for another to appear.
        try:
            for path, draft in staged:
                with _naming(path):
                    os.replace(draft, _real(path))
        except BaseException:
            for (path, draft), spare in zip(staged, spares, strict=False):
                if staged[-1][1].exists() and not draft.exists():
                    os.replace(spare, _real(path)) if spare else _real(path).unlink()
            raise
    for folder in {_real(path).parent for path, _ in staged}:
        _flush_names(folder)


def _real(path: Name) -> Path:
    return Path(os.path.realpath(path))


def _descriptor(path: Name) -> int | None:
    """That of /dev/stdout and the like. The shell may have sent it to a file, which is then not ours to replace."""
    found = _DESCRIPTOR.fullmatch(os.path.abspath(path))
    return None if found is None else {"stdout": 1, "stderr": 2}.get(found[1]) or int(found[2])


def _open_stream(path: Name) -> BinaryIO:
    if (descriptor := _descriptor(path)) is None:
        return open(path, "wb")
    if sys.stdout is not None:
        sys.stdout.flush()
    return open(descriptor, "wb", closefd=False)


def _is_replaceable(target: Path, form: Format) -> bool:
    if not target.is_file():
        return False
    with open(target, "rb") as file:
        return not file.peek(1) or form.is_ours(file)


def _with_checksum(content: bytes) -> bytes:
    """Spaces and line ends do not count, since editors and version control change them."""
    words = b"".join(_CHECKSUM.sub(b"", content, count=1).split())
    return _CHECKSUM.sub(b"rtmsphs checksum %08x" % zlib.crc32(words), content, count=1)


def _fill(file: BinaryIO, content: Content) -> None:
    if isinstance(content, bytes):
        file.write(_with_checksum(content))
    else:
        content(file)


@contextmanager
def _draft(target: Path, content: Content) -> Iterator[Path]:
    """A file on disk beside the target, with its owner and permissions. It is deleted unless it has been renamed."""
    draft = target.with_name(f".rtmsphs-{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                old = target.stat()
                for owner in (-1, old.st_gid), (old.st_uid, -1):
                    with suppress(OSError, AttributeError):  # It takes the right to do so, and Windows has no chown.
                        os.chown(draft, *owner)
                with suppress(OSError):  # A memory stick has no permissions.
                    draft.chmod(stat.S_IMODE(old.st_mode))
            _fill(file, content)
            file.flush()
            os.fsync(file.fileno())
        yield draft
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _spare(path: Name) -> Iterator[Path | None]:
    """A copy of the file, if there is one."""
    with ExitStack() as stack:
        with _naming(path):
            old = _real(path)
            spare = stack.enter_context(_draft(old, old.read_bytes())) if old.exists() else None
        yield spare


def _flush_names(folder: Path) -> None:
    """Make a rename outlast a power cut, on the systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def _naming(path: Name) -> Iterator[None]:
    """Let an error name the user's path, and not the draft."""
    try:
        yield
    except OSError as error:
        if error.errno is not None:  # Without one, a file name would take the place of the message.
            error.filename = os.fspath(path)
            del error.filename2  # Set to None, it would be printed.
        raise
