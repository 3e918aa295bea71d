"""Seeds that can be kept and replayed. None of the caller's is changed."""

from typing import Any

import numpy as np
from numpy.random import SeedSequence


def as_seed(rng: Any) -> SeedSequence:
    """A generator cannot be replayed from a seed, so it is asked for one, and moves on."""
    if isinstance(rng, SeedSequence):
        return SeedSequence(**rng.state)
    try:
        if isinstance(rng, np.random.RandomState):
            return SeedSequence(rng.randint(2**32, size=4, dtype=np.uint32).tolist())
        if isinstance(rng, np.random.Generator | np.random.BitGenerator):
            return SeedSequence(np.random.default_rng(rng).integers(2**63, size=2).tolist())
        return SeedSequence(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be a whole number from 0, a SeedSequence or a Generator, not {rng!r}"
        ) from None


def child_seed(seed: SeedSequence, index: int) -> SeedSequence:
    """What ``seed.spawn`` would give at this index."""
    key = (*seed.spawn_key, seed.n_children_spawned + index)
    return SeedSequence(seed.entropy, spawn_key=key, pool_size=seed.pool_size)
