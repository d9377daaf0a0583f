"""How a test left its outputs, and what the operator is told of that."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from plantloop.live.recording import Ending
from plantloop.live.safety.write_plan import ArmedLoop, WritePlan, exact, meaning_of

Fate = Literal["put back", "handed over", "not confirmed"]


class Left(NamedTuple):
    """How one output was left. `shown` is what it was last seen to hold, or NaN.

    If it is not confirmed, `task` tells the operator what to do and `problem` says why.
    """

    loop: ArmedLoop
    fate: Fate
    shown: float = math.nan
    task: str = ""
    problem: str = ""
    was_written: bool = False
    is_seen_in_manual: bool = False


class Restoration(NamedTuple):
    """`written_at` is when the server first took the safe outputs, on the link's clock, and `measurements` were read
    just after. It `is_prompt` if they were sent once.
    """

    outputs: list[Left]
    measurements: Sequence[float] = ()
    written_at: float = math.nan
    is_prompt: bool = False

    @classmethod
    def failed(cls, writes: WritePlan, problem: str) -> "Restoration":
        return cls([Left(loop, "not confirmed", task=set_by_hand(loop), problem=problem) for loop in writes.moved])

    def _with(self, fate: Fate) -> list[Left]:
        return [output for output in self.outputs if output.fate == fate]

    @property
    def is_restored(self) -> bool:
        return self._with("put back") == self.outputs

    @property
    def needs_operator(self) -> bool:
        return bool(self._with("not confirmed"))

    def ending(self, of_test: Ending) -> Ending:
        return "handed-over" if self._with("handed over") and not self.needs_operator else of_test

    def conclusion(self, cause: str, writes: WritePlan) -> str:
        """Why the test ended, and where its outputs are. What the operator has to do comes first."""
        sentences = [cause]
        moved = writes.loops[0].moved_name
        if unconfirmed := self._with("not confirmed"):
            tasks = [output.task for output in unconfirmed]
            problems = dict.fromkeys(output.problem for output in unconfirmed if output.problem not in cause)
            meanings = [meaning_of(output.loop.out, writes.pins) for output in unconfirmed]
            sentences = [f"THE SAFE {moved.upper()} COULD NOT BE CONFIRMED.", *tasks, cause, *problems, *meanings]
        for output in self._with("handed over"):
            value = exact(output.shown, output.loop.out_unit) if math.isfinite(output.shown) else "an unknown value"
            sentences += [output.problem, f"{output.loop.out} was handed over at {value}, and left alone from then on."]
            if output.loop.controlled:
                sentences.append(f"It was {exact(output.loop.start, output.loop.out_unit)} before the test.")
        if put_back := self._with("put back"):
            safe = [output.loop for output in put_back]
            is_sure = all(output.is_seen_in_manual for output in put_back)
            values = " and ".join(f"{loop.out} to {exact(loop.safe, loop.out_unit)}" for loop in safe)
            manual = "loops are still in manual" if len(safe) > 1 else "loop is still in manual"
            manual = f"The {manual}" if is_sure else f"As far as Plantloop knows, the {manual}"
            sentences.append(f"The {moved} was put back and read back: {values}.")
            if writes.plan.is_in_manual:
                sentences.append(f"{manual}: switch back to automatic when you are ready.")
        return " ".join(filter(None, sentences))


def set_by_hand(loop: ArmedLoop) -> str:
    return f"Set {loop.out} to {exact(loop.safe, loop.out_unit)} by hand now."
