"""Sufficient statistics and small estimators that several training methods share."""
