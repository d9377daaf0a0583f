"""Where a bias cannot make the return from manual by itself.

A bias at an `Output` stands for a change in the integrals only if all that lies between them is linear. After a limit,
a select, a curve or a product it would shift that block for good. There the PIDs follow the operator's value instead,
and the bias, which takes up only what they have not, fades.
"""

from collections.abc import Sequence

from plantloop.blocks.arithmetic import Static
from plantloop.blocks.block import Block
from plantloop.blocks.lowering import Lowering
from plantloop.blocks.output import Output
from plantloop.blocks.pid_block import PidBlock
from plantloop.blocks.split_range import SplitRange
from plantloop.blocks.upstream import blocks_before, is_controller


def plan_handover(blocks: Sequence[Block], table: Lowering) -> None:
    for output in (block for block in blocks if isinstance(block, Output)):
        between = filter(_lies_between, blocks_before(blocks, output.reads, _lies_between))
        names = [name for block in between if not block.is_linear for name in block.reads]
        if any(map(is_controller, blocks_before(blocks, names, _lies_between))):
            table.fading.add(output.out)
            # A PID that followed through a lag or a dead time could swing.
            direct = blocks_before(blocks, output.reads, lambda block: isinstance(block, Static | SplitRange))
            table.following |= {block.out for block in direct if isinstance(block, PidBlock)}


def _lies_between(block: Block) -> bool:
    return not (is_controller(block) or isinstance(block, Output))
