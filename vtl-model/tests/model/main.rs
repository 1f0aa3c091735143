//! Our numbers and our calendar against other libraries, on random values from fixed seeds.

mod calendar;
mod decimals;
