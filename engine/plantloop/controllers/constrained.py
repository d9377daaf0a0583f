"""Controllers that no linear diagram describes, because their limits change what they do."""

from typing import Annotated

from pydantic import Field

from plantloop.controllers.mpc import Mpc
from plantloop.controllers.scheme import Scheme
from plantloop.controllers.selector import Selector


class ConstrainedScheme(Scheme):
    """The `rule` is what runs. The diagram is what the rule does while no limit is active, which margins judge."""

    rule: Annotated[Mpc | Selector, Field(discriminator="kind")]
    holds: tuple[int, ...]
    moves: tuple[int, ...]

    @property
    def held(self) -> list[int]:
        return list(self.holds)

    @property
    def moved(self) -> list[int]:
        return list(self.moves)
