"""Replacing all that a command wrote to a folder, and nothing else in it."""

import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from gbe.errors import InputError
from gbe.storage.atomic import write_text

STAGING = ".unfinished-"  # starts the name of a folder whose files are still being written


@contextmanager
def staged(folder: Path, remedy: str = "Choose another folder.") -> Iterator[Path]:
    """A scratch folder inside this one. Any that a killed command left is removed, as it may hold what is private."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for left in filter(Path.is_dir, list(folder.glob(f"{STAGING}*"))):
            with suppress(TimeoutError), _in_use(left):  # a command that still runs holds its lock
                pass
        staging = Path(tempfile.mkdtemp(prefix=STAGING, dir=folder))
    except OSError as error:
        raise InputError(f"Cannot write to {folder} ({error.strerror}). {remedy}") from None
    try:
        with _in_use(staging):
            yield staging
    finally:
        with suppress(OSError):
            folder.rmdir()  # only if a failure left it empty


@contextmanager
def _in_use(staging: Path) -> Iterator[None]:
    """Hold a scratch folder's lock, and then remove both."""
    lock = FileLock(f"{staging}.lock", timeout=0)
    with suppress(NotImplementedError):  # some network drives have no locks
        lock.acquire()
    try:
        yield
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        lock.release()
        Path(lock.lock_file).unlink(missing_ok=True)


def written_earlier(folder: Path, kind: str) -> list[str] | None:
    """The files that the command of this ``kind`` has put there. None if it has left no list of them."""
    if not (listed := folder / f".gbe-{kind}").is_file():
        return None
    names = listed.read_text(encoding="utf-8", errors="replace").splitlines()
    return [name for name in names if name == Path(name).name and (folder / name).is_file()]


def replace_files(staging: Path, kind: str, earlier: Collection[str], main: str) -> None:
    """Put the staged files in place of the ``earlier`` ones.

    All the old go before any new one comes, so a kill leaves no mixture. The ``main`` file goes first and comes last,
    so a folder that has it is whole. In between, the list names both sets, so the next command finds what is left.
    """
    folder, names = staging.parent, sorted((path.name for path in staging.iterdir()), key=lambda name: name == main)

    def note(files: Collection[str]) -> None:
        write_text(staging / ".list", "".join(f"{name}\n" for name in sorted(files)))
        (staging / ".list").replace(folder / f".gbe-{kind}")

    note({*earlier, *names})
    for name in sorted({*earlier, *names}, key=lambda name: name != main):
        (folder / name).unlink(missing_ok=True)
    for name in names:
        (staging / name).replace(folder / name)
    note(names)


def in_the_way(staging: Path, earlier: Collection[str]) -> list[str]:
    """The user's own files that the staged ones would replace."""
    names = sorted(path.name for path in staging.iterdir())
    return [name for name in names if name not in earlier and (staging.parent / name).exists()]
