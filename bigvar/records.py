"""Where release 0.1.0 kept these classes, and so where its pickled models look for them."""

from bigvar.results.records import Certificate, Component, CvCurve, ScoreProfile, SizeCurve

__all__ = ["Certificate", "Component", "CvCurve", "ScoreProfile", "SizeCurve"]
