"""Every setting, in one model. A preset and a method fill in whatever is not given."""

from __future__ import annotations

from typing import Any, Dict, List, Literal, Mapping, Optional, Tuple, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

Preset = Literal["indoor", "outdoor"]
Rival = Literal[
    "nearest", "gauss-pda", "mmss", "mmnh", "mhjcbb", "mh-isam2", "k-best", "sgba", "slideslam",
    "stonesoup-gnn", "stonesoup-jpda",
]  # fmt: skip
Method = Literal["bpda", "paper", Rival]
BASELINES: tuple[str, ...] = get_args(Rival)
Backend = Literal["auto", "tensorrt", "onnxruntime"]
Precision = Literal["auto", "fp16", "fp32"]
Layout = Literal[
    "auto", "yolov8", "yolov5", "end-to-end", "yolox", "yolox-decoded", "detr", "deformable-detr", "rt-detr", "rf-detr",
]  # fmt: skip
Vector = Tuple[float, float, float]


def _setting(default: Any, description: str, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


def in_any_case(cls: Any, value: Any, info: ValidationInfo) -> Any:
    """A validator, by which one of a few words may be typed in any case."""
    choice = get_origin(cls.model_fields[info.field_name].annotation) is Literal
    return value.strip().lower() if choice and isinstance(value, str) else value


class _Group(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    _in_any_case = field_validator("*", mode="before")(in_any_case)


class Changes(_Group):
    """The eight changes to the paper's method. `bpda` turns all on, `paper` all off."""

    pose_uncertainty: bool = _setting(True, "Filter pose and objects together, and gate by their relative covariance.")
    soft_class: bool = _setting(True, "Class is evidence, not a gate.")
    exclusive: bool = _setting(True, "An object takes one detection a frame, and objects seen together never merge.")
    defer: bool = _setting(True, "Keep alternatives while a choice is in doubt.")
    coupled: bool = _setting(True, "Objects seen again correct the path in the back end.")
    learn_noise: bool = _setting(True, "Learn noise and calibration. Other methods also need `pose_uncertainty`.")
    confirm: bool = _setting(True, "Objects earn their place by score and by being seen; moving ones stay out.")
    undo: bool = _setting(True, "Look again for missed and wrong closures, and test an operator's.")


class Association(_Group):
    """The Chinese restaurant process and its tempering."""

    concentration: float = _setting(0.5, "α₀: prior weight of a new object.", gt=0, le=1e3)
    decay: float = _setting(0.001, "λ: α₀ shrinks by exp(−λ × objects).", ge=0, le=1)
    gate: float = _setting(50.0, "χ² beyond which an object is no candidate. The paper's is χ²(3, 0.99).", ge=1, le=1e4)
    tail: float = _setting(9.0, "χ² beyond which the likelihood falls as a power, not as a Gaussian.", ge=1, le=1e4)
    count_limit: float = _setting(4.0, "A count weighs no more than this, lest it swallow its neighbours.", ge=1)
    tempering: float = _setting(0.3, "α: ambiguous weights are raised to 1/α.", ge=0.01, le=1)
    ambiguous_below: float = _setting(0.8, "τ_amb: a best weight below this is ambiguous...", ge=0, le=1)
    runner_up: float = _setting(0.3, "ρ: ...if the second is at least this share of it.", ge=0, le=1)
    birth: float = _setting(0.5, "θ_new: null weight at which a detection starts an object.", gt=0, le=1)
    hypotheses: int = _setting(16, "How many explanations are kept live, at most. In a crowd, fewer are.", ge=1, le=64)
    label_error: float = _setting(0.1, "Share of wrong labels, for classes that `confusion` lacks.", gt=0, lt=1)
    confusion: Dict[str, Dict[str, float]] = _setting({}, "For each true class, how often it gets each label.")

    @field_validator("confusion")
    @classmethod
    def _rows_are_frequencies(cls, rows: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
        for name, row in rows.items():
            if not row or min(row.values()) < 0 or max(row.values()) == 0:
                raise ValueError(f"the row of {name!r} needs frequencies, none negative and one above zero")
        return rows


class Noise(_Group):
    """Standard deviations. They are fitted to each run, starting from the values here."""

    learnt: bool = _setting(False, "Take these values as they are, and fit nothing.")
    translation: float = _setting(0.02, "Odometry position, m per √m travelled.", ge=1e-6, le=10)
    heading: float = _setting(0.01, "Odometry rotation about `sensor.up`, rad per √m.", ge=1e-7, le=3)
    tilt: float = _setting(0.003, "Odometry rotation about the other axes, rad per √m.", ge=1e-7, le=3)
    turn: float = _setting(0.01, "Odometry rotation, rad per √rad turned.", ge=1e-7, le=3)
    range: float = _setting(0.05, "Detection jitter along the line of sight, m.", ge=1e-4, le=100)
    range_growth: float = _setting(0.02, "The same, m per m of range.", ge=0, le=1)
    lateral: float = _setting(0.05, "Detection jitter across the line of sight, m.", ge=1e-4, le=100)
    lateral_growth: float = _setting(0.008, "The same, m per m of range.", ge=0, le=1)
    drift: float = _setting(0.03, "How a centre wanders during a visit, m per √rad of viewpoint.", ge=0, le=100)
    offset: float = _setting(0.04, "How a centre differs from visit to visit, m.", ge=1e-4, le=100)
    climb: Optional[float] = _setting(None, "As `translation`, along `sensor.up`. None: the same.", ge=1e-6, le=10)
    vertical: Optional[float] = _setting(None, "Detection error along `sensor.up`, m per m of range.", ge=1e-6, le=1e3)
    lasting_range: Optional[float] = _setting(None, "Error that lasts, m per m. None: by `offset`.", ge=1e-6, le=1e3)
    lasting_lateral: Optional[float] = _setting(None, "The same, across the line of sight.", ge=1e-6, le=1e3)
    memory: float = _setting(0.5, "Change of view over which that error fades, rad.", ge=1e-3, le=100)
    speed: float = _setting(0.1, "Of things that move, in `sensor.reach` per second.", ge=1e-3, le=10)
    agility: float = _setting(0.3, "How their velocity changes, as a share of it per √s.", ge=1e-3, le=10)
    moving_classes: List[str] = _setting([], "Classes that are followed but never mapped.")

    @property
    def jitter(self) -> tuple[float, float, float, float]:
        return self.range, self.range_growth, self.lateral, self.lateral_growth


class Calibration(_Group):
    """Systematic errors, as corrections to apply. The filter refines them, but for those learnt to be zero."""

    curvature: Vector = _setting((0.0, 0.0, 0.0), "Rotation added to odometry, rad per m, in the sensor frame.")
    turn_scale: float = _setting(0.0, "Share added to each turn.", gt=-1, le=3)
    skew: float = _setting(0.0, "Angle about `sensor.up` from reported to real travel, rad.", ge=-1, le=1)
    range_offset: float = _setting(0.0, "Added to each range, m: the visible surface is nearer than the centre.")
    range_scale: float = _setting(0.0, "Share added to each range.", gt=-1, lt=1)
    off_axis: float = _setting(0.0, "Share added to a range, times sin² of its angle from `sensor.forward`.")
    off_side: float = _setting(0.0, "The same, times the sine of its angle to the side: a view that is off-centre.")
    latency: float = _setting(0.0, "How much older a detection is than its stamp, s.", ge=-10, le=10)
    mount: Vector = _setting((0.0, 0.0, 0.0), "Rotation of the detections, rad: the sensor is turned against its tf.")
    doubt: float = _setting(1.0, "Scales the prior uncertainty of all these; 0 holds them fixed.", ge=0, le=10)
    width: float = _setting(
        0.0, "Share added to a detection's distance to the side: a wrong focal length.", gt=-1, le=3
    )
    stamp_offset: float = _setting(0.0, "Added to detections' stamps, s.", ge=-10, le=10)

    @property
    def vector(self) -> tuple[float, ...]:
        return (*self.curvature, *(getattr(self, name) for name in CALIBRATION_SCALARS))

    @property
    def state(self) -> tuple[float, ...]:
        """`vector`, then the entries WIDTH, OFF_SIDE and MOUNT. The `width` here is applied as detections come in."""
        return (*self.vector, 0.0, self.off_side, *self.mount)


JITTER = ("range", "range_growth", "lateral", "lateral_growth")
CALIBRATION_SCALARS = ("turn_scale", "skew", "range_offset", "range_scale", "off_axis", "latency")
CURVATURE = 0
TURN_SCALE, SKEW, RANGE_OFFSET, RANGE_SCALE, OFF_AXIS, LATENCY, WIDTH, OFF_SIDE, MOUNT = range(3, 12)


class SensorGeometry(_Group):
    """How the sensor is mounted. What is not given is found from the data."""

    up: Optional[Vector] = _setting(None, "Axis about which the robot turns, in the sensor frame.")
    forward: Optional[Vector] = _setting(None, "Middle of the field of view, in the sensor frame.")
    reach: Optional[float] = _setting(None, "Range within which nearly all detections lie, m.", ge=0.01, le=1e4)

    @field_validator("up", "forward")
    @classmethod
    def _has_a_direction(cls, axis: Vector | None) -> Vector | None:
        if axis is not None and not 1e-6 < max(map(abs, axis)) < 1e6:
            raise ValueError("an axis needs a length near 1")
        return axis


class Paper(_Group):
    """The paper's landmark layer, closures and anchors, used where `changes` are off."""

    sigma: float = _setting(0.15, "σ_g: detection noise, and the floor of an object's uncertainty, m.", ge=1e-3, le=100)
    null_sigma: float = _setting(5.0, "σ₀: width of the null hypothesis, m.", ge=0.01, le=1e4)
    iterations: int = _setting(2, "I: EM iterations a keyframe.", ge=1, le=20)
    merge_distance: float = _setting(0.4, "d_merge: objects of a class nearer than this merge, m.", ge=0, le=100)
    factor_below: float = _setting(0.5, "θ_factor: null weight below which a detection makes a factor.", ge=0, le=1)
    prune_below: float = _setting(2.0, "ε: count below which an object goes dormant.", ge=0)
    prune_period: int = _setting(50, "P: keyframes between prunings.", ge=1)
    stale_after: int = _setting(500, "K_stale: keyframes for which a dormant object can wake.", ge=0)
    wasserstein: float = _setting(0.1, "τ_w: distance below which two places are the same, m.", ge=0, le=100)
    anchor: float = _setting(1e-3, "Σ_anchor, as a standard deviation in m and rad.", ge=1e-6, le=100)


class Baseline(_Group):
    """Used only by the methods that we compare with: see [baselines](baselines.md)."""

    hypotheses: int = _setting(4, "How many `mmss`, `mhjcbb` and `mh-isam2` keep.", ge=1, le=100)
    assignments: int = _setting(20, "How many `k-best` ranks.", ge=1, le=1000)
    null_weight: float = _setting(0.1, "Weight of the null hypothesis in `mmnh`.", gt=0, lt=1)


# Classes of COCO and of the driving data sets that move by themselves.
_ALIVE = "person pedestrian cyclist rider bird cat dog horse sheep cow elephant bear zebra giraffe"


class Perception(_Group):
    """From images to detections: see [perception](perception.md)."""

    model: str = _setting("", "An ONNX file, a TensorRT engine, or a name from `bpda model`. Empty: the one obtained.")
    backend: Backend = _setting("auto", "`tensorrt`, `onnxruntime`, or `auto`: TensorRT where it is installed.")
    precision: Precision = _setting("auto", "Of a TensorRT engine: `fp16`, `fp32`, or `auto`: FP32 for transformers.")
    layout: Layout = _setting("auto", "How the model is fed and [read](perception.md#layouts). `auto`: as it shows.")
    classes: str = _setting("", "A file of class names, or `coco`. Empty: the model's own.")
    min_score: Optional[float] = _setting(None, "Weaker boxes are dropped. None: as suits the model.", gt=0, le=1)
    ignore: List[str] = _setting(_ALIVE.split(), "Classes that move, and stay out of the map.")
    depth_scale: float = _setting(1000.0, "Units to the metre in a depth image of integers.", ge=1e-3, le=1e6)
    max_range: Optional[float] = _setting(None, "Farther boxes are skipped, m. None: as far as depth is good.", gt=0)


_PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "indoor": {},
    "outdoor": {
        "noise": {"translation": 0.03, "heading": 0.005, "tilt": 0.001, "range": 0.12, "lateral": 0.12},
        "paper": {"sigma": 0.5, "null_sigma": 15.0, "merge_distance": 1.5, "wasserstein": 0.25},
    },
}
_TUNED = {  # by `bpda bench tuning`
    **{name: {"gate": 11.345} for name in ("nearest", "sgba", "slideslam", "stonesoup-gnn")},
    **{name: {"concentration": 0.005} for name in ("mh-isam2", "k-best", "stonesoup-jpda")},
    "mmss": {"gate": 7.815},
    "mmnh": {"concentration": 0.05},
}
_METHODS: dict[str, dict[str, dict[str, Any]]] = {
    "bpda": {},
    "paper": {
        "changes": dict.fromkeys(Changes.model_fields, False),
        "association": {"gate": 11.345, "tail": 1e4, "count_limit": 1e12},
    },
    **{
        name: {
            "changes": {"defer": False, "undo": False},
            "association": {"gate": 16.266, "tail": 1e4, "count_limit": 1.0, **_TUNED.get(name, {})},
        }
        for name in BASELINES
    },
}


class Settings(_Group):
    """All settings. Groups take dictionaries: `Settings(preset="outdoor", noise={"heading": 0.02})`."""

    version: Literal[1] = _setting(1, "Format of the settings file.")
    preset: Preset = _setting("indoor", "Starting values for rooms, or for streets and parks.")
    method: Method = _setting("bpda", "Ours, the paper's as published, or a baseline.")
    trust_poses: bool = _setting(False, "Keep the path as it is given, and only map.")
    changes: Changes = Changes()
    association: Association = Association()
    noise: Noise = Noise()
    calibration: Calibration = Calibration()
    sensor: SensorGeometry = SensorGeometry()
    paper: Paper = Paper()
    baseline: Baseline = Baseline()
    perception: Perception = Perception()

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        values = dict(given)
        for table, choice in ((_PRESETS, given.get("preset")), (_METHODS, given.get("method"))):
            for group, defaults in table.get(str(choice).strip().lower(), {}).items():
                if isinstance(values.get(group, {}), Mapping):
                    values[group] = {**defaults, **values.get(group, {})}
        return values

    @field_validator("trust_poses")
    @classmethod
    def _only_with_our_method(cls, trusts: bool, info: ValidationInfo) -> bool:
        if trusts and info.data.get("method", "bpda") != "bpda":
            raise ValueError("only the method bpda takes poses as given")
        return trusts

    @property
    def exact_poses(self) -> bool:
        """Whether association allows for no error of the pose."""
        return self.trust_poses or not self.changes.pose_uncertainty

    def replace(self, **groups: Mapping[str, Any]) -> Settings:
        """A copy with some values changed: `settings.replace(noise={"heading": 0.02})`."""
        values = self.model_dump()
        for name, group in groups.items():
            values[name] = {**values.get(name, {}), **group}
        return Settings.model_validate(values)
