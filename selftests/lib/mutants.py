# SPDX-License-Identifier: GPL-2.0
"""Seeded changes to messages, for fuzzing."""

EDGES = 0, 1, 2, 3, 0x7f, 0x80, 0xff, 4095, 4096, 0xfffe, 0xffff, 1 << 18, 2**31, 2**63, -1, -4096


def mutate(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        size = rng.choice([1, 2, 4, 8])
        at, dice = rng.randrange(len(data) // size + 1) * size, rng.random()
        if dice < 0.05:
            del data[at:]
        elif dice < 0.3:
            data[at:at + size] = rng.randbytes(size)
        else:
            data[at:at + size] = (rng.choice(EDGES) % 256**size).to_bytes(size, "little")
    return bytes(data)
