"""Recorders for crdtcheck. `crdtcheck_recorders.pycrdt` monitors a pycrdt document."""
