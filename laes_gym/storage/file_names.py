"""The files in a folder of results."""

from pathlib import Path

RESULTS_FILE = "results.npz"
SWEEP_FILE = "sweep.npz"
CLAIM_FILE = "contents.json"
BLOCKS = "blocks"
CSV_TABLES = ("runs", "links", "curves")
# Pictures are drawn into any folder and at any time, so each records in itself that it is ours.
PICTURE_METADATA: dict[str, dict[str, str | None]] = {
    ".png": {"Software": "laes-gym"},
    ".pdf": {"Creator": "laes-gym", "CreationDate": None},
}


def is_our_picture(file: Path) -> bool:
    content = file.read_bytes() if file.suffix in PICTURE_METADATA and file.is_file() else b""
    return b"Software\0laes-gym" in content or b"/Creator (laes-gym)" in content


def picture_files(*names: str) -> list[str]:
    """The files that pictures of these names are written to."""
    return [name + ending for name in names for ending in PICTURE_METADATA]


# The last of each is its main file, from which a load starts. A folder has one main file at most.
RESULTS_FILES = (*(f"{table}.csv" for table in CSV_TABLES), RESULTS_FILE)
SWEEP_FILES = (*picture_files("sweep"), SWEEP_FILE)
