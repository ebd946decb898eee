"""The TensorRT back end, against a strict fake of each version."""

import json
import sys

import cv2
import numpy as np
import onnx
import pytest
from fake_cuda import FakeCuda
from fake_tensorrt import VERSIONS, BuilderFlag, fake_tensorrt

from bpda_core.errors import InputError
from bpda_core.settings import Perception
from bpda_perception.__main__ import main
from bpda_perception.detector.cuda import Cuda
from bpda_perception.detector.detector import Detector
from tiny_models import NAMES, coloured, tiny_model

IMAGE, CORNERS = coloured()


@pytest.fixture
def install(monkeypatch):
    def install(version="10.3.0", **device):
        trt = fake_tensorrt(version, FakeCuda(**device))
        monkeypatch.setitem(sys.modules, "tensorrt", trt)
        monkeypatch.setattr("bpda_perception.detector.cuda.load_library", lambda: trt.cuda)
        return trt

    return install


def run(model, **settings):
    said = []
    detector = Detector(Perception(model=str(model), **settings), said.append)
    boxes = detector(IMAGE)
    detector.close()
    assert {box.label: box.corners for box in boxes} == {n: pytest.approx(c, abs=2.5) for n, c in CORNERS.items()}
    return " ".join(said)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    ("layout", "size"),
    [("yolox", (320, 320)), ("v8-masks", None), ("detr", (256, 256)), ("rt-detr-listed", (320, 320))],
)
def test_it_finds_what_onnx_runtime_finds_and_allocates_once(install, version, layout, size, tmp_path):
    trt, said, model = install(version), [], tiny_model(tmp_path / "m.onnx", layout, size)
    ours, theirs = (Detector(Perception(model=model, backend=b), said.append) for b in ("auto", "onnxruntime"))
    assert f"TensorRT {version} FP16 on Orin sm87 x16" in said[0]
    ours(IMAGE)
    allocations = trt.cuda.allocations
    for image in (IMAGE[::-1].copy(), IMAGE):
        found, expected = ours(image), theirs(image)
        assert len(found) == len(expected) == 2
        for box, other in zip(found, expected):
            assert box.corners == pytest.approx(other.corners, abs=0.5)
            assert box.scores == pytest.approx(other.scores, abs=2e-3)
    assert (trt.cuda.allocations, trt.builds) == (allocations, [{BuilderFlag.FP16}])
    assert len(ours(IMAGE[:, :260].copy())) == 2  # another size
    ours.close()
    assert (trt.cuda.device, trt.cuda.host, trt.cuda.streams, trt.cuda.faults) == ({}, {}, {}, [])


def test_an_engine_is_built_once_for_each_device_version_and_model(install, cache, tmp_path):
    model = tiny_model(tmp_path / "m.onnx")
    for setup in ({}, {"version": "8.6.2"}, {"name": "Xavier"}, {"multiprocessors": 8}):
        install(**setup)
        assert "Building" in run(model)
        trt = install(**setup)
        assert "Building" not in run(model) and not trt.builds
    assert "Building" in run(tiny_model(tmp_path / "m.onnx", "v5"))
    assert len(list((cache / "engines").iterdir())) == 5


def test_each_precision_has_its_own_engine(install, tmp_path):
    trt, model = install(), tiny_model(tmp_path / "m.onnx")
    for precision in ("fp32", "fp16", "fp32", "fp16"):
        assert f"10.3.0 {precision.upper()} on" in run(model, precision=precision)
    assert trt.builds == [set(), {BuilderFlag.FP16}]


@pytest.mark.parametrize("norm", [["LayerNormalization"], ["ReduceMean", "Sqrt"]])
def test_a_model_with_layer_norms_gets_fp32_unless_told(install, norm, tmp_path):
    install()
    graph = onnx.load(model := tiny_model(tmp_path / "m.onnx"))
    graph.graph.node.extend(onnx.helper.make_node(kind, ["images"], [kind]) for kind in norm)
    onnx.save(graph, model)
    assert "FP32" in Detector(Perception(model=model), print).description
    assert "FP16" in Detector(Perception(model=model, precision="fp16"), print).description


def test_auto_falls_back_from_a_tensorrt_that_is_too_new(install, tmp_path):
    trt, model = install("11.0.0"), tiny_model(tmp_path / "m.onnx")
    said = run(model)
    assert said.startswith("warning: TensorRT 11") and "with ONNX Runtime" in said and not trt.builds
    with pytest.raises(InputError, match=r"11\.0\.0, expected 8\.5 to 10"):
        run(model, backend="tensorrt")


def test_an_engines_header_names_its_layout(install, cache, tmp_path):
    install()
    run(tiny_model(tmp_path / "m.onnx", "end-to-end"))
    header, engine = json.dumps({"names": NAMES, "args": {"nms": True}}).encode(), tmp_path / "yolo.engine"
    engine.write_bytes(len(header).to_bytes(4, "little") + header + next((cache / "engines").iterdir()).read_bytes())
    assert "read as end-to-end, going by its metadata" in run(engine)


def test_a_damaged_cache_is_rebuilt_and_one_that_cannot_be_written_is_done_without(install, cache, tmp_path):
    install()
    model = tiny_model(tmp_path / "m.onnx")
    run(model)
    (engine,) = (cache / "engines").iterdir()
    engine.write_bytes(engine.read_bytes()[:500])
    assert "does not match archive size); building it again" in run(model)
    engine.unlink()
    engine.parent.rmdir()
    engine.parent.touch()
    assert "cannot be kept" in run(model)


@pytest.mark.parametrize("version", VERSIONS)
def test_an_engine_by_path_runs_only_where_it_was_built(install, version, cache, tmp_path):
    install(version)
    run(tiny_model(tmp_path / "m.onnx", size=None))
    header, engine = json.dumps({"names": dict(enumerate(NAMES))}).encode(), tmp_path / "yolo.engine"
    engine.write_bytes(len(header).to_bytes(4, "little") + header + next((cache / "engines").iterdir()).read_bytes())
    run(engine)
    with pytest.raises(InputError, match="ONNX Runtime cannot run"):
        run(engine, backend="onnxruntime")
    install(version, name="Xavier")
    with pytest.raises(InputError, match=r"fits one device and version, and this is Xavier.*incompatible device"):
        run(engine)


def test_a_tensorrt_that_fails_is_an_error_not_the_cpu(install, tmp_path):
    model = tiny_model(tmp_path / "m.onnx")
    install(present=False)
    with pytest.raises(InputError, match="no CUDA-capable device"):
        run(model)
    install("8.4.1")
    with pytest.raises(InputError, match=r"8\.4\.1, expected 8\.5 to 10"):
        run(model)
    install().rounding = lambda value: value * np.nan
    with pytest.raises(InputError, match="overflow in FP16"):
        run(model)
    install("8.5.2.2")
    graph = onnx.load(model)
    graph.graph.node[0].op_type = "LayerNormalization"
    onnx.save(graph, model)
    with pytest.raises(InputError, match=r"cannot read it: No importer .* LayerNormalization"):
        run(model)


def test_compare_passes_a_true_device_and_fails_a_wrong_one(install, tmp_path, monkeypatch, capsys):
    cv2.imwrite(str(tmp_path / "a.png"), IMAGE)
    cv2.imwrite(str(tmp_path / "blank.png"), IMAGE * 0)

    def compare(image, *flags):
        model = tiny_model(tmp_path / "m")
        monkeypatch.setattr(sys, "argv", ["", "compare", str(tmp_path / image), "--model", model, *flags])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr()).splitlines()[-1][:30]

    trt = install()
    assert compare("a.png") == (0, "They agree")
    assert compare("a.png", "--precision", "fp32") == (0, "They agree")
    assert trt.builds == [{BuilderFlag.FP16}, set()]
    assert compare("blank.png") == (2, "error: neither back end finds ")
    trt.rounding = lambda value: value * 0.85
    assert compare("a.png") == (1, "They DISAGREE: do not use Tens")


def test_the_fakes_reject_wrong_calls_types_and_sizes(install, tmp_path):
    trt = install("8.5.2.2")
    detector = Detector(Perception(model=tiny_model(tmp_path / "m.onnx")), print)
    detector(IMAGE)
    network, cuda = detector.network, Cuda()
    context, small = network._context, cuda.allocate((3,), "float32")
    assert not hasattr(context, "execute_async_v2") and not context.set_input_shape("images", (1, 3, 8, 8))
    with pytest.raises(TypeError):
        context.set_input_shape("images", np.array([1, 3, 320, 320]))
    with pytest.raises(AssertionError, match="not device memory"):
        context.set_tensor_address("images", small.host.ctypes.data)
    with pytest.raises(InputError, match="cudaMemcpyAsync"):
        cuda.upload(small._replace(host=small.host[:2]))
    context.set_tensor_address("output0", small.device)
    with pytest.raises(InputError):
        network.run()
    assert "output0 has the wrong size" in trt.cuda.faults[-1]
    builder = trt.Builder(trt.logger)
    assert not trt.OnnxParser(builder.create_network(0), trt.logger).parse_from_file(str(tmp_path / "m.onnx"))
