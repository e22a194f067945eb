"""``gbe log``."""

from collections import defaultdict
from pathlib import Path

from gbe.errors import InputError, NotLogged
from gbe.storage.folders import STAGING
from gbe.tracking.folder import RECORD
from gbe.tracking.record import Record
from gbe.tracking.runs import Published, publish


def log_folders(root: Path, even_if_deleted: bool = False) -> None:
    folders = sorted(path.parent for path in root.rglob(RECORD) if not path.parent.name.startswith(STAGING))
    if not folders:
        raise InputError(f"No finished run lies under {root}. Give the folder that gbe train printed.")
    outcomes, failures = defaultdict(list), list[Exception]()
    for folder in folders:
        try:
            if (record := Record.read(folder)) is not None:
                outcomes[publish(record, folder, even_if_deleted)].append(folder)
        except (InputError, NotLogged) as error:  # one run must not hold up those after it
            failures.append(error)
    print(f"Logged {len(outcomes[Published.NOW])} run(s); {len(outcomes[Published.BEFORE])} were in MLflow already.")
    if deleted := outcomes[Published.DELETED]:
        print(f"Left out {len(deleted)} that were deleted from MLflow. Add --deleted to log them again:")
        print(*(f"  {folder}" for folder in deleted), sep="\n")
    if failures:
        raise type(failures[0])("\n".join(map(str, failures)))
