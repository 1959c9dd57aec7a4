__version__ = "0.2.0"

# Raised only by a release that corrects a result. The stages that read the data, and their
# journals, are then done again; otherwise they carry over an upgrade.
RESULTS_REVISION = 5
