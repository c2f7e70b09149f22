"""Each logger is read back by its own library."""

import json
from pathlib import Path

import pytest
from helpers import read_csv

import bumpcli

SHORT = "model=mlp", "model.layers=[4]", "optimizer=adam", "trainer.steps=4"


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    for name in ("WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path))


def trained_and_extended(bump, train, rod, logger):
    train(rod, *SHORT, f"logger={logger}")
    assert bump("resume", "run", "trainer.steps=7").status == 0
    return read_csv("run/history.csv")


def test_tensorboard_gets_every_row(bump, train, rod):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    history = trained_and_extended(bump, train, rod, "[tensorboard]")
    events = EventAccumulator("run/tensorboard").Reload()
    for tag, column in (("loss/conditions_1", "loss.conditions[1]"), ("rel_l2", "rel_l2")):
        assert [event.step for event in events.Scalars(tag)] == list(range(8))
        assert [event.value for event in events.Scalars(tag)] == pytest.approx(history[column].tolist())


@pytest.mark.long
def test_mlflow_gets_one_run_with_its_settings(bump, train, rod):
    from mlflow import MlflowClient

    history = trained_and_extended(bump, train, rod, "mlflow")
    client = MlflowClient(f"sqlite:///{Path('mlflow.db').resolve()}")
    (run,) = client.search_runs([client.get_experiment_by_name("bump").experiment_id])
    losses = sorted((own.step, own.value) for own in client.get_metric_history(run.info.run_id, "loss"))
    assert [value for _, value in losses] == pytest.approx(history["loss"].tolist())
    assert (run.info.status, run.data.params["model.layers"]) == ("FINISHED", "[4]")
    assert run.data.metrics["final/rel_l2"] == bumpcli.load("run").metrics["rel_l2"]


@pytest.mark.long
def test_wandb_writes_an_offline_run(train, rod):
    import wandb
    from wandb.proto.wandb_internal_pb2 import Record

    train(rod, *SHORT, "logger=wandb")
    wandb.teardown()
    (file,) = Path("run/wandb").glob("offline-run-*/*.wandb")
    data, at, losses = (
        file.read_bytes(),
        7,
        [],
    )  # a header, and then records that each have 7 bytes of their own
    while at < len(data):
        size = int.from_bytes(data[at + 4 : at + 6], "little")
        items = Record.FromString(data[at + 7 : at + 7 + size]).history.item
        losses += [json.loads(own.value_json) for own in items if (own.key or own.nested_key[0]) == "loss"]
        at += 7 + size
    assert losses == pytest.approx(read_csv("run/history.csv")["loss"].tolist())


def test_a_logger_without_its_library_says_what_to_install(bump, rod, monkeypatch):
    monkeypatch.setitem(__import__("sys").modules, "wandb", None)
    result = bump("train", rod, "logger=wandb")
    assert result.status == 2 and 'pip install ".[wandb]"' in result.err


class Watcher:
    def on_start(self, run):
        self.seen = [run.step]

    def on_step(self, run):
        self.seen.append(run.step)
        run.log("middle", run.solution([[0.5]])[0, 0])
        if run.step == 3:
            run.stop()

    def on_end(self, run, metrics):
        self.metrics = metrics


def test_a_callback_sees_each_step_and_may_log_and_stop(rod):
    watcher = Watcher()
    u = bumpcli.solve(
        "rod.yaml", model="mlp", optimizer="adam", callbacks=[watcher], folder="run", figures=False
    )
    assert watcher.seen == [0, 1, 2, 3] and watcher.metrics == u.metrics
    assert u.metrics["stop_reason"] == "callback"
    assert read_csv("run/history.csv")["middle"].iloc[-1] == pytest.approx(u(0.5))


def test_a_callback_with_no_hook_is_refused(rod):
    with pytest.raises(bumpcli.InputError, match="none of the methods on_start"):
        bumpcli.solve("rod.yaml", callbacks=object(), save=False)
