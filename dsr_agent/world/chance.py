"""Random draws that depend on the seed and on what they are for, but not on the order in which they are made."""

import hashlib

import numpy as np


def generator_for(seed: int, *names: str) -> np.random.Generator:
    digest = hashlib.blake2b("\0".join([str(seed), *names]).encode(), digest_size=16).digest()
    return np.random.default_rng(int.from_bytes(digest))
