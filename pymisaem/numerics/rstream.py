"""R's default random stream: Mersenne Twister, with normals by inversion."""

import secrets

import numpy as np
from scipy.special import ndtri

from pymisaem.numerics.arrays import Floats, Ints

_STATE_WORDS = 624
_SMALLEST_UNIFORM = 0.5 / (2**32 - 1)


class RStream:
    """The numbers that R draws after ``set.seed(seed)``.

    A uniform takes one 32-bit word and a normal takes two. Callers that interleave them
    draw all their `words` at once, and convert them with `uniform_at` and `normal_at`.

    Parameters
    ----------
    seed : int, optional
        R's seed. Without one, it is drawn from the system's entropy, and kept as `seed`.
    """

    def __init__(self, seed: int | None = None) -> None:
        self.seed = secrets.randbelow(2**31) if seed is None else seed
        value = self.seed % 2**32
        scrambled = []
        for _ in range(51 + _STATE_WORDS):
            value = (69069 * value + 1) % 2**32
            scrambled.append(value)
        key = np.array(scrambled[-_STATE_WORDS:], dtype=np.uint32)
        self._generator = np.random.MT19937(0)
        self._generator.state = {
            "bit_generator": "MT19937",
            "state": {"key": key, "pos": _STATE_WORDS},
        }

    def words(self, count: int) -> Ints:
        """Return the next 32-bit outputs."""
        # Signed integers convert to floats several times faster than unsigned ones.
        return self._generator.random_raw(count).view(np.int64)

    def skip(self, count: int) -> None:
        """Move past `count` words."""
        self._generator.random_raw(count, output=False)

    def uniform(self, count: int) -> Floats:
        """Return R's ``runif(count)``."""
        return uniform_at(self.words(count), np.arange(count))

    def normal(self, count: int) -> Floats:
        """Return R's ``rnorm(count)``."""
        return normal_at(self.words(2 * count), np.arange(0, 2 * count, 2))


def uniform_at(words: Ints, positions: Ints) -> Floats:
    """Return the uniforms that R makes of the words at these positions."""
    return np.maximum(words.take(positions) * 2.0**-32, _SMALLEST_UNIFORM)


def normal_at(words: Ints, positions: Ints) -> Floats:
    """Return the normals that R makes of the pairs of words that start at these positions."""
    level = uniform_at(words[1:], positions)
    level += words.take(positions) >> 5
    level *= 2.0**-27
    return ndtri(level, out=level)
