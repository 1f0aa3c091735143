//! Name and type analysis of the vtl engine.
