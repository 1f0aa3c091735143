//! String functions. Positions count code points.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use arrow::array::{Array, BooleanArray, StringViewArray};
use arrow::datatypes::{Float64Type, Int64Type};
use vtl_arrow::INLINE_BYTES;
use vtl_model::codes;
use vtl_model::operators::DistanceMethod;

use crate::call::{KernelCall, KernelResult, check_length, is_short_ascii};
use crate::fault::{KernelError, ValueError};

pub use vtl_model::Pattern;

/// The text after its first `count` code points.
fn skip(text: &str, count: i64) -> &str {
    let count = usize::try_from(count).unwrap_or(usize::MAX);
    &text[text
        .char_indices()
        .nth(count)
        .map_or(text.len(), |(at, _)| at)..]
}

pub fn concat(call: &KernelCall) -> KernelResult {
    let left = call.operands[0].texts();
    let right = call.operands[1].texts();
    call.map_text(2, |row, buffer| {
        buffer.extend([left.get(row), right.get(row)]);
        Ok(None)
    })
}

pub fn part(call: &KernelCall, cut: fn(&str) -> &str) -> KernelResult {
    let texts = call.operands[0].texts();
    call.map_text(1, |row, _| Ok(Some(cut(texts.get(row)))))
}

pub fn recase(call: &KernelCall, ascii: fn(&mut str), unicode: fn(&str) -> String) -> KernelResult {
    let texts = call.operands[0].texts();
    call.map_text(1, |row, buffer| {
        match texts.get(row) {
            text if text.is_ascii() => {
                buffer.push_str(text);
                ascii(buffer);
            }
            text => *buffer = unicode(text),
        }
        Ok(None)
    })
}

/// Up to `length` characters of each text, after the first `skipped`. `None` unless all are ASCII and lie in their views.
#[expect(
    unsafe_code,
    reason = "checking each view takes several times as long as making it"
)]
fn short_parts(texts: &StringViewArray, skipped: i64, length: i64) -> Option<StringViewArray> {
    if !texts.views().iter().all(|view| is_short_ascii(*view)) {
        return None;
    }
    let [skipped, length] = [skipped, length].map(|own| own.min(INLINE_BYTES.into()) as u32);
    let mask = (1u128 << (8 * length)) - 1;
    let part = |view: &u128| {
        let own_length = (*view as u32).saturating_sub(skipped).min(length);
        (view >> 32 >> (8 * skipped) & mask) << 32 | u128::from(own_length)
    };
    let views = texts.views().iter().map(part).collect();
    // SAFETY: each view holds at most 12 ASCII bytes, which zeros follow as they did in the view that it was cut from.
    Some(unsafe { StringViewArray::new_unchecked(views, Vec::new(), texts.nulls().cloned()) })
}

pub fn substr(call: &KernelCall) -> KernelResult {
    let texts = call.operands[0].texts();
    let starts = call.operands[1].or_default(1);
    let lengths = call.operands[2].or_default(i64::MAX);
    if call.operands[1..3].iter().all(|own| own.is_constant)
        && let (start @ 1.., length @ 0..) = (starts.get(0), lengths.get(0))
        && let Some(parts) = short_parts(texts.array, start - 1, length)
    {
        return Ok(Arc::new(parts));
    }
    call.map_text(1, |row, _| {
        let text = texts.get(row);
        let start = starts.get(row);
        let length = lengths.get(row);
        if start < 1 || length < 0 {
            return Err(if start < 1 {
                ValueError::BelowOne
            } else {
                ValueError::Negative
            });
        }
        if texts.short_ascii(row).is_some() {
            let rest = &text[(start as usize - 1).min(text.len())..];
            return Ok(Some(&rest[..(length as usize).min(rest.len())]));
        }
        let rest = skip(text, start - 1);
        Ok(Some(&rest[..rest.len() - skip(rest, length).len()]))
    })
}

pub fn replace(call: &KernelCall) -> KernelResult {
    let [texts, patterns, replacements] = [0, 1, 2].map(|position| call.operands[position].texts());
    call.map_text(2, |row, buffer| {
        let text = texts.get(row);
        let pattern = patterns.get(row);
        if pattern.is_empty() {
            return Ok(Some(text));
        }
        let replacement = if call.operands[2].is_null(row) {
            ""
        } else {
            replacements.get(row)
        };
        for (index, piece) in text.split(pattern).enumerate() {
            buffer.extend([if index == 0 { "" } else { replacement }, piece]);
            check_length(buffer.len())?;
        }
        Ok(None)
    })
}

pub fn instr(call: &KernelCall) -> KernelResult {
    let texts = call.operands[0].texts();
    let patterns = call.operands[1].texts();
    let starts = call.operands[2].or_default(1);
    let occurrences = call.operands[3].or_default(1);
    call.map::<Int64Type>(2, |row| {
        let text = texts.get(row);
        let pattern = patterns.get(row);
        let start = starts.get(row);
        let occurrence = occurrences.get(row);
        if start < 1 || occurrence < 1 {
            return Err(ValueError::BelowOne);
        }
        // Matches may overlap, so each search starts one code point after the last match.
        let next = |rest: &str| {
            rest.find(pattern)
                .filter(|_| !pattern.is_empty())
                .map(|at| text.len() - rest.len() + at)
        };
        let mut matches = std::iter::successors(next(skip(text, start - 1)), |&at| {
            next(skip(&text[at..], 1))
        });
        Ok(matches
            .nth(occurrence as usize - 1)
            .map_or(0, |at| text[..at].chars().count() as i64 + 1))
    })
}

pub fn length(call: &KernelCall) -> KernelResult {
    let texts = call.operands[0].texts();
    call.map::<Int64Type>(1, |row| {
        Ok(texts.short_ascii(row).map_or_else(
            || texts.get(row).chars().count() as i64,
            |view| i64::from(view as u32),
        ))
    })
}

pub fn distance(call: &KernelCall, method: DistanceMethod) -> KernelResult {
    /// `damerau_levenshtein` fills a table with a cell for each pair of code points.
    const MOST_PAIRS: usize = 25_000_000;
    let left = call.operands[0].texts();
    let right = call.operands[1].texts();
    let is_too_long = |row: usize| {
        let pairs = |length: fn(&str) -> usize| {
            length(left.get(row)).saturating_mul(length(right.get(row)))
        };
        method == DistanceMethod::DamerauLevenshtein
            && pairs(str::len) > MOST_PAIRS
            && pairs(|text| text.chars().count()) > MOST_PAIRS
    };
    let is_given = |row: &usize| call.operands.iter().all(|operand| !operand.is_null(*row));
    if let Some(row) = (0..call.rows)
        .filter(|row| is_too_long(*row))
        .find(is_given)
    {
        let message =
            "`damerau_levenshtein` takes strings whose lengths multiply to at most 25,000,000";
        return Err(KernelError::new(codes::OUT_OF_DOMAIN, message, row));
    }
    call.map::<Float64Type>(2, |row| {
        let a = left.get(row);
        let b = right.get(row);
        Ok(match method {
            // Only a null row can be too long here, since any other has been refused above.
            _ if is_too_long(row) => 0.0,
            DistanceMethod::Levenshtein => strsim::levenshtein(a, b) as f64,
            DistanceMethod::DamerauLevenshtein => strsim::damerau_levenshtein(a, b) as f64,
            DistanceMethod::Hamming => {
                strsim::hamming(a, b).map_err(|_| ValueError::UnequalLengths)? as f64
            }
            DistanceMethod::JaroWinkler => 1.0 - strsim::jaro_winkler(a, b),
        })
    })
}

pub fn matches(call: &KernelCall, constant: &OnceLock<Result<Pattern, String>>) -> KernelResult {
    let texts = call.operands[0].texts();
    let patterns = call.operands[1].texts();
    let nulls = call.nulls(2);
    let mut compiled: HashMap<&str, Result<Pattern, String>> = HashMap::new();
    let mut own = None;
    let results = (0..call.rows).map(|row| {
        if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            return Ok(None);
        }
        let compile = || vtl_model::whole_match(patterns.get(row));
        let pattern = if call.operands[1].is_constant {
            // Threads that share a pattern take a lock for each match. A clone has scratch space of its own.
            own.get_or_insert_with(|| constant.get_or_init(compile).clone())
        } else {
            compiled.entry(patterns.get(row)).or_insert_with(compile)
        };
        match pattern {
            Ok(pattern) => Ok(Some(pattern.is_match(texts.get(row)))),
            Err(cause) => Err(KernelError::new(codes::OUT_OF_DOMAIN, &*cause, row)),
        }
    });
    Ok(Arc::new(
        results.collect::<Result<BooleanArray, KernelError>>()?,
    ))
}
