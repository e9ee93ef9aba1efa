"""Fills the gaps in the `blocks` of a `scene` of any size.

Each image gets a `survey`. The images that it borrows from are completed as `drafts`, in the order
that `stack` lays down. `learning` finds a `trend` on those and some kernels, and `rehearsal`
chooses among them. `kriging` has the core fill the gaps on a `canvas`, with one `plate` through
the wide ones.
"""
