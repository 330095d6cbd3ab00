"""The process or thread that writes to MLflow: messages come in, and short reports go out.

If the sender of a process dies, its pipe closes, and the runs that it left open are marked KILLED.
"""

import gc
import json
import os
import re
import shutil
import sys
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any

from mixscale.runs.mlflow_origin import origin_tags
from mixscale.runs.mlflow_store import Destination, connect, import_mlflow
from mixscale.runs.wheel import write_wheel
from mixscale.urls import redact

Messages = SimpleQueue[dict[str, Any] | None]

MODEL_FOLDER = "model"

_MAX_KEY, _MAX_VALUE = 250, 5_000  # MLflow refuses longer keys, and silently cuts values at 6,000
_MAX_SECONDS_FAILING = 15.0
_RETRIES = "MLFLOW_HTTP_REQUEST_MAX_RETRIES"
_DEFAULTS = {"MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1", "MLFLOW_HTTP_REQUEST_TIMEOUT": "15"}
# MLflow loads these if it finds them, which doubles its import. mlflow-skinny does without.
_UNUSED = ("numpy", "pandas", "polars", "pyarrow", "scipy")


class Recorder:
    """Applies messages. Values are held back and written in batches, as each call is slow."""

    def __init__(self, where: Destination, program: str) -> None:
        self._client, self._experiment = connect(where)
        self._active_run = where.active_run
        self._origin = origin_tags(program)
        self.run_ids: dict[int, str] = {}
        self._open: set[int] = set()
        self._held: dict[int, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))

    def apply(self, message: dict[str, Any]) -> None:
        from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, RunTag

        run, now = message["run"], int(message["time"] * 1000)
        match message["action"]:
            case "start" if self._can_join(message["joining"]):
                self.run_ids[run] = str(self._active_run)
            case "start":
                parent = self.run_ids[message["parent"]] if message["parent"] else self._active_run
                tags = self._origin | ({"mlflow.parentRunId": parent} if parent else {})
                name = message["name"][:_MAX_KEY]
                started = self._client.create_run(self._experiment, now, tags, name)
                self.run_ids[run] = started.info.run_id
                self._open.add(run)
            case "params" | "tags" as kind:
                entity = Param if kind == "params" else RunTag
                pairs = message["values"].items()
                self._held[run][kind] += [entity(_key(key), _cut(text)) for key, text in pairs]
            case "metrics":
                points = message["points"]
                self._held[run]["metrics"] += [Metric(_key(k), v, now, at) for k, v, at in points]
            case "dataset":
                use = [InputTag("mlflow.data.context", "training")]
                used = DatasetInput(Dataset(**message["fields"]), use)
                self._client.log_inputs(self.run_ids[run], [used])
            case "artifact":
                self.flush()
                self._client.log_artifact(self.run_ids[run], message["path"])
            case "model":
                self.flush()  # the model takes its run's parameters
                self._log_model(self.run_ids[run], message["path"], message["files"])
            case "end":
                is_ours = run in self._open
                self._open.discard(run)
                try:
                    self._flush_run(run)
                finally:
                    if is_ours:
                        self._client.set_terminated(self.run_ids[run], message["status"], now)

    def flush(self) -> None:
        for run in list(self._held):
            self._flush_run(run)

    def abandon(self) -> None:
        """Close the runs that the sender left open."""
        self.flush()
        for run in self._open:
            self._client.set_terminated(self.run_ids[run], "KILLED")

    def _can_join(self, keys: Iterable[str] | None) -> bool:
        """Whether the caller's run has room: a parameter cannot change, nor should its model."""
        if keys is None or self._active_run is None:
            return False
        run = self._client.get_run(self._active_run)
        if run.data.params.keys() & keys or (run.outputs and run.outputs.model_outputs):
            return False
        return not self._client.list_artifacts(self._active_run, MODEL_FOLDER)

    def _log_model(self, run_id: str, path: str, files: Mapping[str, Any]) -> None:
        """As a logged model of MLflow 3, which `runs:/ID/model` finds by its name."""
        from mlflow import MlflowException
        from mlflow.entities import LoggedModelOutput

        client, run = self._client, self._client.get_run(run_id)
        identity = {"artifact_path": MODEL_FOLDER, "run_id": run_id, "model_uuid": uuid.uuid4().hex}
        try:
            model_id = client.create_logged_model(
                run.info.experiment_id, MODEL_FOLDER, run_id, params=run.data.params
            ).model_id
        except MlflowException:  # a server before MLflow 3 keeps it among the run's files
            with _model_folder(path, files, identity) as folder:
                client.log_artifacts(run_id, folder, MODEL_FOLDER)
            return
        status = "FAILED"
        try:
            with _model_folder(path, files, identity | {"model_id": model_id}) as folder:
                client.log_model_artifacts(model_id, folder)
            client.log_outputs(run_id, [LoggedModelOutput(model_id, step=0)])
            status = "READY"
        finally:
            client.finalize_logged_model(model_id, status)

    def _flush_run(self, run: int) -> None:
        # The client itself splits a batch that is over the server's limits.
        if held := self._held.pop(run, None):
            self._client.log_batch(self.run_ids[run], **held)


@contextmanager
def _model_folder(path: str, files: Mapping[str, Any], identity: dict[str, str]) -> Iterator[str]:
    """A temporary folder with the model file at `path`, and those of `model_files`."""
    import yaml

    created = {"utc_time_created": time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime())}
    with TemporaryDirectory(prefix="mixscale-") as folder:
        shutil.copy(path, folder)
        for name, content in {**files, "MLmodel": files["MLmodel"] | identity | created}.items():
            (file := Path(folder, name)).parent.mkdir(exist_ok=True)
            if file.suffix == ".whl":
                write_wheel(file)
            else:
                text = content if isinstance(content, str) else yaml.safe_dump(content)
                file.write_text(text, "utf-8")
        yield folder


def serve(
    where: Destination, program: str, messages: Messages, report: Callable[..., None]
) -> None:
    """Apply every message. One that fails is reported and passed over, unless failures drag on."""
    try:
        report(calling=time.time())
        recorder = Recorder(where, program)
        report(connected=True)
        seconds_lost = 0.0
        while (message := messages.get()) is not None:
            report(calling=(started := time.time()))
            try:
                recorder.apply(message)
                if messages.empty():
                    recorder.flush()
            except Exception as error:
                report(error=_cause(error))
                if (seconds_lost := seconds_lost + time.time() - started) > _MAX_SECONDS_FAILING:
                    raise
        report(calling=time.time())
        recorder.abandon()
        if recorder.run_ids:
            report(done=recorder.run_ids[1])
    except Exception as error:
        report(error=_cause(error))


def _key(key: str) -> str:
    return re.sub(r"[^\w\-. ]", "_", key)[:_MAX_KEY]


def _cut(text: str) -> str:
    return text if len(text) <= _MAX_VALUE else f"{text[: _MAX_VALUE - 10]}... (cut)"


def _cause(error: Exception) -> str:
    return " ".join(redact(str(error)).split())[:200] or type(error).__name__


def _forward(lines: Iterable[str], messages: Messages) -> None:
    try:
        for line in lines:
            messages.put(json.loads(line))
    finally:
        messages.put(None)


def _import_quickly(where: Destination) -> None:
    # Another store may come from a plugin, which may need anything.
    hidden: dict[str, Any] = dict.fromkeys(_UNUSED if where.file else ())
    sys.modules.update(hidden)
    import_mlflow()
    for name in hidden:
        del sys.modules[name]


def main() -> None:
    """Serve one sender until its pipe closes. Its first line says where to write."""
    reports, sys.stdout = sys.stdout, sys.stderr
    given, program = json.loads(sys.stdin.readline())
    where = Destination(*given)
    retries = os.environ.get(_RETRIES)

    def report(**entry: Any) -> None:
        if "connected" in entry:  # An absent server is given up at once; this one may restart.
            os.environ[_RETRIES] = retries or "3"
            gc.freeze()
            gc.enable()
        try:
            print(json.dumps(entry), file=reports, flush=True)
        except OSError:  # the sender is gone; its runs must still be closed
            return

    # Read at once, so that the sender never waits on a full pipe.
    messages: Messages = SimpleQueue()
    threading.Thread(target=_forward, args=(sys.stdin, messages), daemon=True).start()
    for variable, value in _DEFAULTS.items():
        os.environ.setdefault(variable, value)
    os.environ[_RETRIES] = retries or "1"
    gc.disable()  # imports make many objects and no garbage
    try:
        _import_quickly(where)
    except Exception as error:
        report(error=_cause(error))
    else:
        serve(where, program, messages, report)


if __name__ == "__main__":
    try:
        main()
    finally:
        os._exit(0)  # unloading MLflow would keep the user waiting for another half second
