"""The names in a saved run belong to the format, not to the code."""

import inspect
import json
import sys
import types
from dataclasses import dataclass, fields, is_dataclass

import pytest
import safetensors

from bumpcli.components import TARGET, load, ours
from bumpcli.groups import OPEN_GROUPS, options
from bumpcli.rules import declared
from bumpcli.runs.formats import archive
from bumpcli.runs.formats.schema import RECORDS, Record
from bumpcli.settings import METHODS


@pytest.mark.parametrize("kind", RECORDS)
def test_a_record_holds_all_of_its_class(kind):
    cls = RECORDS[kind].load()
    names = [field.name for field in fields(cls)] if is_dataclass(cls) else inspect.signature(cls).parameters
    assert set(RECORDS[kind].attributes.values()) == set(names)


def test_each_method_has_a_yaml():
    assert set(options("method")) == set(METHODS) - {"distill"}  # which has a verb of its own


@pytest.mark.parametrize("group", OPEN_GROUPS)
def test_each_yaml_of_ours_lists_the_settings_that_its_class_declares(group):
    targets = {name: entry for name, entry in ours(group).items() if TARGET in entry}
    assert set(ours(group)) - set(targets) <= {"auto", "none", "even"}
    for name, entry in targets.items():
        cls = load(entry[TARGET])
        wanted = set(declared(cls)) or set(inspect.signature(cls).parameters) - {"inputs", "outputs"}
        assert (entry["name"], set(entry) - {TARGET, "name"}) == (name, wanted)


def test_renaming_a_class_and_its_fields_changes_no_file(tmp_path, monkeypatch):
    @dataclass
    class Interval:
        start: float
        end: float

    archive.save(tmp_path / "before", RECORDS["box"].load()(1.0, 2.0))
    Interval.__module__ = "bumpcli.elsewhere"
    monkeypatch.setitem(sys.modules, "bumpcli.elsewhere", types.SimpleNamespace(Interval=Interval))
    monkeypatch.setitem(RECORDS, "box", Record("elsewhere:Interval", "lo=start hi=end"))
    monkeypatch.setitem(archive.KINDS, "bumpcli.elsewhere:Interval", "box")
    assert archive.load(tmp_path / "before") == Interval(1.0, 2.0)
    archive.save(tmp_path / "after", Interval(1.0, 2.0))
    before, after = (safetensors.safe_open(tmp_path / name, "np").metadata() for name in ("before", "after"))
    assert before == after
    assert json.loads(after["structure"]) == {"record": "box", "mapping": {"lo": 1.0, "hi": 2.0}}
