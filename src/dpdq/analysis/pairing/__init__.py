"""Fit, blend and judge the critics behind `mutual_information`."""
