"""Archives, and folders that hold long work. These names are all that a study needs of them."""

from laes_gym.storage.archive import PathLike, as_path, digest, writable_folder
from laes_gym.storage.claims import Claim
from laes_gym.storage.folders import Folder, claimed
from laes_gym.storage.ownership import picture_files

__all__ = [
    "Claim",
    "Folder",
    "PathLike",
    "as_path",
    "claimed",
    "digest",
    "picture_files",
    "writable_folder",
]
