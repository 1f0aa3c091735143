//! Run VTL on an Apache Ballista cluster.
