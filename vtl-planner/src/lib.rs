//! Plan rewrites and lowering of the vtl engine.
