"""Where the configs are, and which there are. It imports nothing slow, for the sake of --help."""

from collections.abc import Sequence
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
CONF = PACKAGE / "conf" if (PACKAGE / "conf" / "config.yaml").exists() else PACKAGE.parent / "conf"
OPEN_GROUPS = (
    "model",
    "optimizer",
    "scheduler",
    "sampler",
    "weighting",
    "logger",
    "callbacks",
)  # to `_target_`
SEVERAL = "logger", "callbacks"  # the groups that take a list of options
GROUPS = ("problem", "method", *OPEN_GROUPS, "prune", "grow", "experiment")


def options(group: str, folders: Sequence[Path] = ()) -> dict[str, Path]:
    """By name. The first folder that has a name gives its file."""
    paths = [
        path for folder in reversed([*folders, CONF]) for path in sorted((folder / group).glob("*.y*ml"))
    ]
    return {path.stem: path for path in paths}
