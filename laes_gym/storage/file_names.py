"""The files in a folder of results."""

RESULTS_FILE = "results.npz"
SWEEP_FILE = "sweep.npz"
CLAIM_FILE = "contents.json"
BLOCKS = "blocks"
CSV_TABLES = ("runs", "links", "curves")


def picture_files(*names: str) -> list[str]:
    """The files that pictures of these names are written to."""
    return [name + ending for name in names for ending in (".png", ".pdf")]


# The last of each is its main file, from which a load starts. A folder has one main file at most.
RESULTS_FILES = (*(f"{table}.csv" for table in CSV_TABLES), RESULTS_FILE)
SWEEP_FILES = (*picture_files("sweep"), SWEEP_FILE)
