"""Random numbers that depend on a key and a counter alone, and not on the order of asking."""

import math

import numpy as np

from bigvar.arrays import Floats, Indices
from bigvar.kernels.jit import kernel, step


@step
def uniform_at(key: int, counter: int) -> float:
    """Strictly between 0 and 1, by the SplitMix64 generator of Steele, Lea and Flood."""
    bits = np.uint64(key) + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


@step
def normal_at(key: int, counter: int) -> float:
    """By Box and Muller's transform, which uses up the next counter too."""
    radius = math.sqrt(-2 * math.log1p(-uniform_at(key, counter)))
    return radius * math.cos(2 * math.pi * uniform_at(key, counter + 1))


@kernel
def uniforms_at(key: int, counters: Indices) -> Floats:
    values = np.empty(len(counters))
    for i in range(len(counters)):
        values[i] = uniform_at(key, counters[i])
    return values
