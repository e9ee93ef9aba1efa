"""Fills the gaps in rasters: `arrays` in memory, and `blocks` of a `scene` of any size.

Each image gets a `survey`. The images that it borrows from are completed as `drafts`, in the order
that `stack` lays down. `learning` finds a `trend` on those and some kernels, `rehearsal` chooses
among them, and `kriging` has the core fill the gaps.
"""
