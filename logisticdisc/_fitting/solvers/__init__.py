"""The solvers: each finds the maximum of an objective, or that it has none.

From the outside in: `estimation` chooses a start and diagnoses the end; `multistart` tries
more starts where a family has several maxima; `local` keeps within a family's bounds; and
under it lie Newton's method, `saddle_point` or `proximal`, as the objective and the penalty
need. All the searches of one fit draw on one `Budget`.
"""
