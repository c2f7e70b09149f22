"""What a command costs beyond its training, as a multiple of importing PyTorch."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bumpcli.reports import tables

ROUNDS = 7
ROD = Path(__file__).resolve().parents[1] / "examples/rod.yaml"


def seconds(*arguments: str) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - started


def one_round(run: Path) -> dict[str, float]:
    training = seconds("-m", "bumpcli", "train", f"problem={ROD}", f"hydra.run.dir={run}", "overwrite=true")
    training -= json.loads((run / "metrics.json").read_text())["train_seconds"]
    evaluating = seconds("-m", "bumpcli", "eval", str(run), "--grid", "11", "--out", str(run / "u.csv"))
    return {
        "import torch": seconds("-c", "import torch"),
        "bump train, outside train_seconds": training,
        "bump eval --grid 11": evaluating,
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        rounds = [one_round(Path(folder)) for _ in range(1 + ROUNDS)][1:]  # the first warms the caches
    medians = {name: statistics.median(found[name] for found in rounds) for name in rounds[0]}
    rows = [
        {"command": name, "seconds": f"{median:.2f}", "ratio": f"{median / medians['import torch']:.2f}×"}
        for name, median in medians.items()
    ]
    print(tables.markdown(rows))
