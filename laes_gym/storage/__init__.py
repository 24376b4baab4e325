"""Archives, and folders that hold long work. These names are all that a study needs of them."""

from laes_gym.storage.archive import PathLike, as_path, digest, writable_folder
from laes_gym.storage.claims import Claim, Work
from laes_gym.storage.file_names import SWEEP_FILES, picture_files
from laes_gym.storage.folders import Folder, claimed

__all__ = [
    "SWEEP_FILES",
    "Claim",
    "Folder",
    "PathLike",
    "Work",
    "as_path",
    "claimed",
    "digest",
    "picture_files",
    "writable_folder",
]
