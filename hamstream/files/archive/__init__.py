"""Files with a `.ham` or a sidecar beside them: finding, protecting, checking and repairing."""
