"""Where the configs are, and which there are. It imports nothing slow, for the sake of --help."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
CONF = PACKAGE / "conf" if (PACKAGE / "conf" / "config.yaml").exists() else PACKAGE.parent / "conf"
GROUPS = ("problem", "model", "method", "optimizer", "prune", "grow", "experiment")


def options(group: str, folders: list[Path] | None = None) -> dict[str, Path]:
    """By name. The first folder that has a name gives its file."""
    paths = [
        path
        for folder in reversed([*(folders or []), CONF])
        for path in sorted((folder / group).glob("*.y*ml"))
    ]
    return {path.stem: path for path in paths}
