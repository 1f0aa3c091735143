//! Run VTL 2.2 in a DataFusion session.
