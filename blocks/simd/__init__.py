"""Explicit SIMD for numba.

A trellis or a factorization is serial in time, so a compiler cannot vectorize it. Frames and blocks
are independent, though: each lane of a vector holds another one, and the algorithm is written as
for a single frame. No lane affects another, so no result depends on the batch.

`lanes` has the vector type, `memory` moves arrays into it and back, `layouts` allocates results,
`functions` has exp and log, `integers` has fixed-point vectors, and `compiler` makes cached kernels. Kernels check
no bounds: the block around one validates first.
"""
