"""Every kind of model that a file can hold."""

from typing import Annotated

from pydantic import Field

from plantloop.models.block_oriented import BlockOriented
from plantloop.models.equations.model import EquationModel
from plantloop.models.linear.polynomial import Polynomial
from plantloop.models.linear.state_space import StateSpace
from plantloop.models.linear.transfer_matrix import TransferMatrix
from plantloop.models.local_models import LocalModels
from plantloop.models.recurrent.model import RecurrentModel

AnyModel = Annotated[
    TransferMatrix | StateSpace | Polynomial | BlockOriented | EquationModel | LocalModels | RecurrentModel,
    Field(discriminator="kind"),
]
