"""Gauss–Newton from sums: what a site computes from its residuals, and the steps from the totals."""
