"""Gauss–Newton from sums: what a site makes of its residuals, and the leader of the totals."""
