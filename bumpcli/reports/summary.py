"""Compare the runs under a folder: one row for each set of runs that differ only in their seed."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from bumpcli.components import label_of
from bumpcli.errors import InputError
from bumpcli.reports import tables
from bumpcli.reports.console import number, with_bar
from bumpcli.reports.latex import latex
from bumpcli.reports.pages.sweep import write_sweep_page
from bumpcli.runs.files import write_csv, write_text
from bumpcli.runs.folder import CONFIG, FAILURE, METRICS, RunFolder

KEYS = ["problem", "model", "method", "optimizer", "prune"]
ERRORS = ["rel_l1", "rel_l2", "error_estimate"]
ASKED = "quantities", "fitted", "eigenvalues", "eigenvalues_imag"
BARS = {"quantities": "quantity_errors", "fitted": "fitted_std", "eigenvalues": "eigenvalue_errors"}
SIZES = ["n_parameters", "steps", "train_seconds"]


def _record(path: Path) -> dict[str, Any]:
    """A run's metrics, with `failure` saying why they do not count, if they do not."""
    try:
        if (path / FAILURE).exists():
            return dict(json.loads((path / FAILURE).read_text("utf-8")))
        folder = RunFolder(path)
        config = folder.config()
        record = identity(config) | {"failure": "unfinished"}
        if folder.finished:
            record |= folder.metrics()
            record["failure"] = "diverged" if record["stop_reason"] == "diverged" else None
    except (ValueError, LookupError, TypeError) as error:
        return {"problem": path.name, "failure": f"unreadable: {error}"}
    return record


def identity(config: dict[str, Any]) -> dict[str, Any]:
    found = {key: label_of(config[key]) for key in ("model", "method", "optimizer")}
    found |= {"prune": "on" if config["prune"]["enabled"] else "off", "seed": config["seed"]}
    return {
        "problem": Path(config["problem"]["file"]).stem,
        **found,
        "overrides": config.get("overrides", []),
    }


def _runs(folder: Path) -> Iterator[dict[str, Any]]:
    paths = {file.parent for name in (CONFIG, METRICS, FAILURE) for file in folder.rglob(name)}
    for path in sorted(paths, key=lambda path: [part.zfill(12) for part in path.parts]):
        if not path.name.startswith("."):
            yield _record(path)


def _asked(record: dict[str, Any]) -> dict[str, float]:
    """The numbers that the problem itself asks for, and their bars."""
    found: dict[str, float] = {}
    for key in (*ASKED, *BARS.values()):
        own = record.get(key) or {}
        found |= {
            f"{key}.{name}": v for name, v in (own.items() if isinstance(own, dict) else enumerate(own, 1))
        }
    return found


def summarise(folder: Path) -> list[dict[str, Any]]:
    """Medians over the seeds that finished, with the least and the greatest error."""
    records = list(_runs(folder))
    if not records:
        raise InputError(f"there are no runs in {folder}.")
    named = [*KEYS, "seed", "overwrite", "figures"]
    extras = [[o for o in r.get("overrides", []) if o.partition("=")[0] not in named] for r in records]
    numbers = [_asked(record) for record in records]
    asked = list(dict.fromkeys(name for found in numbers for name in found))
    frame = pd.DataFrame([record | found for record, found in zip(records, numbers, strict=True)])
    frame = frame.reindex(columns=[*KEYS, *ERRORS, *SIZES, *asked, "verdict", "failure"])
    varied = [sorted(o for o in own if not all(o in other for other in extras)) for own in extras]
    frame["settings"] = [" ".join(own) for own in varied]
    rows = []
    for key, group in frame.groupby([*KEYS, "settings"], sort=False, dropna=False):
        good, failures = group[group["failure"].isna()], group["failure"].dropna()
        row = dict(zip([*KEYS, "settings"], key, strict=True)) | {"runs": len(group), "failed": len(failures)}
        for name in (*ERRORS, *SIZES, *asked):
            values = good[name].astype(float).dropna()
            row[name] = float(values.median())
            if name in ERRORS:
                row |= {f"{name}_min": float(values.min()), f"{name}_max": float(values.max())}
        row |= {"verdict": "/".join(good["verdict"].unique()), "status": "ok"}
        if unsolved := int((good["verdict"] == "failed").sum()):
            row["status"] = f"failed verdict ({unsolved} of {len(group)})"
        row["overrides"] = varied[group.index[0]]
        if len(failures):
            row["status"] = f"FAILED ({len(failures)} of {len(group)}): {failures.iloc[0]}"
        rows.append(row)
    return rows


def _readable(row: dict[str, Any], swept: dict[str, str]) -> dict[str, str]:
    """What was swept comes first, then the verdict and what the problem asks for."""
    text = swept | {"verdict": row["verdict"]}
    for name, value in row.items():
        if (parts := name.partition("."))[0] in ASKED:
            bar = row.get(f"{BARS.get(parts[0], BARS['eigenvalues'])}.{parts[2]}")
            text[name] = "" if pd.isna(value) else with_bar(value, bar)
    for name in ERRORS:
        low, high = row[f"{name}_min"], row[f"{name}_max"]
        text[name] = number(row[name]) + (
            f" ({low:.1e} to {high:.1e})" if low < high and name != "error_estimate" else ""
        )
    text |= {
        name: "" if pd.isna(row[name]) else f"{row[name]:.{int(name == 'train_seconds')}f}" for name in SIZES
    }
    return text | {key: number(row[key]) for key in (*KEYS, "runs", "status") if key not in swept}


def _swept(rows: list[dict[str, Any]]) -> list[dict[str, str]]:
    """For each row, its value of each setting that differs between them."""
    settings = [
        {key: number(row[key]) for key in KEYS}
        | dict(override.partition("=")[::2] for override in row["overrides"])
        for row in rows
    ]
    names = dict.fromkeys(name for own in settings for name in own)
    varied = [name for name in names if len({own.get(name) for own in settings}) > 1]
    return [{name: own.get(name, "default") for name in varied} for own in settings]


def report(folder: Path, page: bool = True) -> bool:
    """Print the table and write it in three forms, and as a page. Gives whether every run succeeded."""
    rows = summarise(folder)
    readable = list(map(_readable, rows, swept := _swept(rows)))
    readable = [{key: cell for key, cell in row.items() if any(r[key] for r in readable)} for row in readable]
    write_csv(
        folder / "summary.csv", [{key: [row[key] for row in rows] for key in rows[0] if key != "overrides"}]
    )
    write_text(folder / "summary.md", tables.markdown(readable))
    write_text(folder / "summary.tex", latex(readable))
    tables.show(readable, "Medians over seeds (least to greatest)")
    if page and not RunFolder(folder).exists:
        asked = [name for name in rows[0] if name.partition(".")[0] in ASKED]
        write_sweep_page(folder, readable, rows, swept, [*asked, *ERRORS[1:], *SIZES[::2]])
    print(f"Saved in {folder}: summary.csv, .md and .tex{', and report.html' * page}")
    return not any(row["failed"] for row in rows)
