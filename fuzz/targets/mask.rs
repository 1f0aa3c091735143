//! A mask, on the first line, reads and writes the rest as a value of the type that was asked for, or refuses.
#![no_main]

use vtl_model::ScalarType::{self, Boolean, Date, Duration, Integer, Number, Time, TimePeriod};
use vtl_model::{Mask, Value, cast};

libfuzzer_sys::fuzz_target!(|input: &str| {
    let (mask, text) = input.split_once('\n').unwrap_or((input, ""));
    for data_type in [Integer, Number, Boolean, Date, TimePeriod, Time, Duration] {
        let Ok(mask) = Mask::parse(mask, data_type) else {
            continue;
        };
        let read = mask.read(text, data_type);
        assert!(read.iter().all(|value| value.data_type() == data_type));
        for value in read.into_iter().chain(Value::parse(text, data_type)) {
            if let Some(written) = cast(&value, ScalarType::String, Some(&mask)) {
                assert!(
                    cast(&written, data_type, Some(&mask))
                        .is_none_or(|back| back.data_type() == data_type)
                );
            }
        }
    }
});
