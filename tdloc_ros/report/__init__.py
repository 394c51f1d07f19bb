"""Scoring and pictures: the report on a run, and the coverage map of a site."""
