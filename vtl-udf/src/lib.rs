//! Vectorised functions of the vtl engine.
