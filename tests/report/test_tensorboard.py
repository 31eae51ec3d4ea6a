from pathlib import Path

import pytest
from tensorboard.backend.event_processing import plugin_event_accumulator
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

from tests.model import known
from tests.report import results
from torchlpv import TorchLPVError
from torchlpv.progress import Event
from torchlpv.report import TensorBoardLog


def read(folder):
    return EventAccumulator(str(folder)).Reload()


def values(events, tag):
    return [(scalar.step, scalar.value) for scalar in events.Scalars(tag)]


def test_events_are_readable_before_the_log_is_closed(tmp_path):
    with TensorBoardLog(tmp_path / "log") as log:
        log(Event("nothing to log"))
        for step in range(3):
            log(Event("step", step, {"learn/loss": 4 - step}))
        assert values(read(tmp_path / "log"), "learn/loss") == [(0, 4), (1, 3), (2, 2)]


def test_a_resumed_log_replaces_the_steps_that_were_lost(tmp_path):
    """The second loader is the one that `tensorboard --load_fast=false` runs."""
    expected = []
    for resume_at, steps, loss in ((None, range(4), 1.0), (2, range(2, 5), 0.5), (3, range(3, 4), 0.25)):
        with TensorBoardLog(tmp_path, resume_at) as log:
            for step in steps:
                log(Event("step", step, {"loss": loss}))
        expected = expected[: steps.start] + [(step, loss) for step in steps]
        assert values(read(tmp_path), "loss") == expected
        served = plugin_event_accumulator.EventAccumulator(str(tmp_path), tensor_size_guidance={"scalars": 0})
        assert [x.step for x in served.Reload().Tensors("loss")] == list(range(steps.stop))


def test_a_result_logs_its_settings_evidence_paths_and_figures(tmp_path):
    result = results.full(known.duffing())
    with TensorBoardLog(tmp_path) as log:
        log.add_result(result)
    events = read(tmp_path)
    assert values(events, "margin/y_matters") == [(0, 1234.5)]
    assert values(events, "final_lengthscale/y") == [(0, 1.5)]
    assert values(events, "order_selector/du")[:2] == [(0, 3), (1, 1)]
    assert {"figures/f1", "figures/hessian", "figures/coefficients"} <= set(events.Tags()["images"])
    assert result.equation.encode() in events.Tensors("result/text_summary")[0].tensor_proto.string_val[0]
    start = events.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
    settings = metadata.parse_session_start_info_plugin_data(start).hparams
    assert (settings["band"].number_value, settings["penalties"].string_value) == (2.0, "[1, 3]")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_a_clear_error(tmp_path, monkeypatch):
    full = Path("/dev/full").open("wb", buffering=0)  # noqa: SIM115
    monkeypatch.setattr(Path, "open", lambda *_: full)
    with pytest.raises(TorchLPVError, match="TensorBoard log.*No space"):
        TensorBoardLog(tmp_path)
