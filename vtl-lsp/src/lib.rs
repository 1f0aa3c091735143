//! A language server for VTL 2.2.
