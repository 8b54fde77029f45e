"""Pack this package for executors that do not have it installed."""

import zipfile
from pathlib import Path


def zip_package(path: Path) -> Path:
    """Write this package as a zip for Spark's `--py-files`."""
    package = Path(__file__).parents[2]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(package.rglob("*")):
            if file.suffix in (".py", ".css", ".js"):
                archive.write(file, file.relative_to(package.parent))
    return path
