//! [`Decimal`] against `rust_decimal`, on the 28 digits that both can hold.

use fastrand::Rng;
use rust_decimal::{Decimal as Reference, RoundingStrategy};
use vtl_model::Decimal;

const ROUNDS: usize = 20_000;

/// A number of any length and scale. Some use few different digits, so that ties and long carries are common.
fn random_number(random: &mut Rng) -> Reference {
    let alphabet: &[u8] = random
        .choice([&b"0123456789"[..], b"05", b"49", b"09"])
        .unwrap();
    let mut units = 0;
    for _ in 0..random.usize(1..=28) {
        units = units * 10 + i128::from(random.choice(alphabet).unwrap() - b'0');
    }
    let sign = if random.bool() { 1 } else { -1 };
    Reference::from_i128_with_scale(sign * units, random.u32(0..=28))
}

fn numbers(seed: u64) -> impl Iterator<Item = Reference> {
    let mut random = Rng::with_seed(seed);
    (0..ROUNDS).map(move |_| random_number(&mut random))
}

fn ours(number: Reference) -> Decimal {
    Decimal {
        units: number.mantissa(),
        scale: number.scale() as u8,
    }
}

#[test]
fn reads_plain_and_scientific_text_at_the_least_scale() {
    for number in numbers(1) {
        let scientific = format!("{}E-{}", number.mantissa(), number.scale());
        for text in [number.to_string(), scientific] {
            assert_eq!(
                Decimal::parse(&text),
                Some(ours(number.normalize())),
                "{text}"
            );
        }
    }
}

#[test]
fn prints_the_shortest_form() {
    for number in numbers(2) {
        assert_eq!(ours(number).to_string(), number.normalize().to_string());
    }
}

#[test]
fn compares_by_value() {
    for (a, unrelated) in numbers(3).zip(numbers(4)) {
        for b in [unrelated, a.normalize(), a.round_dp(a.scale() / 2), -a] {
            assert_eq!(ours(a).compare(ours(b)), a.cmp(&b), "{a} with {b}");
        }
    }
}

#[test]
fn rounds_half_away_from_zero_or_cuts() {
    let mut random = Rng::with_seed(5);
    for number in numbers(6) {
        let digits = random.i32(-6..=28);
        for (cut, strategy) in [
            (false, RoundingStrategy::MidpointAwayFromZero),
            (true, RoundingStrategy::ToZero),
        ] {
            // `rust_decimal` takes no negative digits, so the point is moved to the left and back.
            let shift = (-digits).max(0) as u32;
            let Ok(moved) =
                Reference::try_from_i128_with_scale(number.mantissa(), number.scale() + shift)
            else {
                continue;
            };
            let expected = moved.round_dp_with_strategy(digits.max(0) as u32, strategy)
                * Reference::from(10i64.pow(shift));
            let rounded = ours(number).rounded(digits.into(), cut).unwrap();
            let rounded = Reference::from_i128_with_scale(rounded.units, rounded.scale.into());
            assert_eq!(rounded, expected, "{number} at {digits} by {strategy:?}");
        }
    }
}

#[test]
fn changes_its_scale_only_if_no_digit_is_lost() {
    let mut random = Rng::with_seed(7);
    for number in numbers(8) {
        let scale = random.u32(0..=28);
        let mut rescaled = number;
        rescaled.rescale(scale);
        // Where the digits do not fit in `rust_decimal`, it settles for a smaller scale.
        if rescaled.scale() == scale {
            let expected = (rescaled == number).then_some(rescaled.mantissa());
            assert_eq!(
                ours(number).units_at(scale as u8),
                expected,
                "{number} at {scale}"
            );
        }
    }
}

#[test]
fn becomes_the_double_that_its_text_reads_as() {
    for number in numbers(9) {
        let nearest: f64 = number.to_string().parse().unwrap();
        assert_eq!(ours(number).to_f64(), nearest, "{number}");
        let reads_back = Reference::from_str_exact(&nearest.to_string()) == Ok(number);
        assert_eq!(
            ours(number).to_f64_without_loss(),
            reads_back.then_some(nearest),
            "{number}"
        );
    }
}
