//! Physical operators of the vtl engine.
