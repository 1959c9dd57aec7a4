"""What a scan is shown at a time."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from bigvar.kernels.block import Block
from bigvar.kernels.projection import Projected, Projection, Projector

T = TypeVar("T")


class Tile:
    """Some columns of a block, with the work that several scans share done once."""

    def __init__(
        self, block: Block, start: int, scans: Sequence[object], projector: Projector
    ) -> None:
        self.block = block
        self.start = start  # the first column's number in X
        self.scans = scans  # all those in this pass
        self._projector = projector
        self._shared: dict[str, Any] = {}

    def projected(self, projection: Projection) -> Projected:
        sums = self.shared("sums", lambda: self.block.sums(self._projector.probes))
        return self._projector.project(projection, self.block, sums)

    def shared(self, key: str, compute: Callable[[], T]) -> T:
        # Not cached_property: before Python 3.12 that holds one lock for all tiles.
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]
