"""The formula language: its syntax, its expressions, and what they learn.

A formula becomes a design matrix in four stages:

1. `parsing` splits it into terms, and the terms into expressions (`factors`).
   `expressions` finds the columns that each reads, and `environment` keeps the other
   names that it uses.
2. `evaluation` runs the expressions on the training rows, where `transforms` and
   `splines` learn their centres and knots. `tracker` and `overflow` watch each of the
   `steps`, and `rowwise` checks that no row's value depends on the other rows.
3. `coding` has patsy choose the contrasts and name the columns.
4. `design` keeps all that was learned, and multiplies the values into columns
   (`products`), for the training rows and for new ones.
"""
