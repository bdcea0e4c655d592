"""EDF and hypnogram files, in and out."""
