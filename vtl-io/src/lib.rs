//! Readers and writers of the vtl engine.
