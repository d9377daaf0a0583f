"""One of the designs that give the same poles, with its norms and step figures."""

from plantloop.core.values import Array, Value

NORMS = {"1": "Norm 1", "2": "Norm 2", "inf": "Norm ∞", "frobenius": "Frobenius"}
# A response whose peak is within this factor of its final value has no peak to time.
_PEAKED = 1.0001


class StepShape(Value):
    """One path after a unit step in v, under u = v - K x. Times are in the poles' unit, or the model's if in z."""

    final: float
    peak: float
    peak_time: float
    rise_time: float | None = None
    settling_time: float | None = None
    settling_min: float | None = None
    settling_max: float | None = None
    overshoot: float | None = None
    undershoot: float | None = None

    @property
    def has_peak(self) -> bool:
        return self.peak > _PEAKED * abs(self.final)


class Variant(Value):
    """One design for the poles. `shapes` and `steps` are outputs by inputs. A refused one has only its `remark`.

    `paper_shapes` are as Nail and others read them: of y = C x + D v, which leaves out the feedback's way through D,
    and with a settling band that is a share of the largest error.
    """

    title: str
    norms: dict[str, float] | None = None
    miss: float | None = None
    shapes: tuple[tuple[StepShape, ...], ...] = ()
    steps: Array | None = None
    remark: str = ""
    feedback: Array | None = None
    paper_shapes: tuple[tuple[StepShape, ...], ...] = ()
