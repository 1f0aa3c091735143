//! The symbols of a time mask.

use serde::{Deserialize, Serialize};

/// What a run of digits counts, the coarsest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Unit {
    Century,
    Year,
    Semester,
    Quarter,
    Month,
    Week,
    Day,
    Hour,
    Minute,
    Second,
    Fraction,
    PeriodNumber,
}

pub(super) const UNITS: usize = Unit::PeriodNumber as usize + 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum Vocabulary {
    Month,
    Weekday,
    Meridiem,
    Frequency,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum LetterCase {
    Upper,
    Title,
    Lower,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum MaskToken {
    Literal(char),
    /// Digits that are padded to `width`. Up to `optional` more may appear, which the mask writes
    /// in braces.
    Digits {
        unit: Unit,
        width: usize,
        optional: usize,
    },
    Word {
        vocabulary: Vocabulary,
        case: LetterCase,
        length: usize,
    },
}

impl Vocabulary {
    /// The word at a position, cut to a length and set in a case.
    pub(super) fn word(self, position: usize, case: LetterCase, length: usize) -> Option<String> {
        let words = match self {
            Self::Month => {
                "January February March April May June July August September October November December"
            }
            Self::Weekday => "Monday Tuesday Wednesday Thursday Friday Saturday Sunday",
            Self::Meridiem => "Am Pm",
            Self::Frequency => "A S Q M W D",
        };
        let word = words.split(' ').nth(position)?;
        let word = &word[..length.min(word.len())];
        Some(match case {
            LetterCase::Upper => word.to_uppercase(),
            LetterCase::Title => word.to_owned(),
            LetterCase::Lower => word.to_lowercase(),
        })
    }
}

pub(super) fn tokens(mask: &str) -> Result<Vec<MaskToken>, String> {
    let mut tokens = Vec::new();
    let mut rest = mask;
    while let Some(first) = rest.chars().next() {
        let (token, length) = if let Some(escaped) = rest.strip_prefix('\\') {
            let literal = escaped
                .chars()
                .next()
                .ok_or("the mask ends in a backslash")?;
            (MaskToken::Literal(literal), 1 + literal.len_utf8())
        } else {
            word(rest)
                .or_else(|| digits(rest))
                .unwrap_or((MaskToken::Literal(first), first.len_utf8()))
        };
        tokens.push(token);
        rest = &rest[length..];
    }
    if tokens
        .iter()
        .all(|token| matches!(token, MaskToken::Literal(_)))
    {
        return Err("the mask names no unit of time, such as `YYYY`, `MM` or `DD`".into());
    }
    Ok(tokens)
}

fn word(rest: &str) -> Option<(MaskToken, usize)> {
    let words = [
        ("Month", Vocabulary::Month, usize::MAX),
        ("Mon", Vocabulary::Month, 3),
        ("Day", Vocabulary::Weekday, usize::MAX),
        ("Am/Pm", Vocabulary::Meridiem, usize::MAX),
    ];
    let found = words.into_iter().find_map(|(name, vocabulary, length)| {
        let spellings = [
            (name.to_uppercase(), LetterCase::Upper),
            (name.to_owned(), LetterCase::Title),
            (name.to_lowercase(), LetterCase::Lower),
        ];
        let (_, case) = spellings
            .into_iter()
            .find(|(spelling, _)| rest.starts_with(spelling))?;
        let cut = rest[name.len()..]
            .chars()
            .next()
            .and_then(|next| next.to_digit(10))
            .filter(|digit| *digit > 0);
        let length = cut.map_or(length, |digit| digit as usize);
        Some((
            MaskToken::Word {
                vocabulary,
                case,
                length,
            },
            name.len() + usize::from(cut.is_some()),
        ))
    });
    found.or(rest.starts_with('P').then_some((
        MaskToken::Word {
            vocabulary: Vocabulary::Frequency,
            case: LetterCase::Upper,
            length: 1,
        },
        1,
    )))
}

fn digits(rest: &str) -> Option<(MaskToken, usize)> {
    let braced = rest.strip_prefix('{');
    let letter = braced.unwrap_or(rest).chars().next()?;
    let unit = match letter {
        'C' => Unit::Century,
        'Y' => Unit::Year,
        'S' => Unit::Semester,
        'Q' | 'q' => Unit::Quarter,
        'M' => Unit::Month,
        'W' => Unit::Week,
        'D' => Unit::Day,
        'h' => Unit::Hour,
        'm' => Unit::Minute,
        's' => Unit::Second,
        'd' => Unit::Fraction,
        'p' => Unit::PeriodNumber,
        _ => return None,
    };
    // A word may follow digits of its own first letter, as in `DDDAY`.
    let run = |text: &str| {
        (0..text.len())
            .take_while(|&at| text[at..].starts_with(letter) && word(&text[at..]).is_none())
            .count()
    };
    let optional = braced.map_or(0, run);
    let required = match braced {
        Some(braced) => braced[optional..].strip_prefix('}')?,
        None => rest,
    };
    let width = run(required);
    (width + optional > 0).then(|| {
        (
            MaskToken::Digits {
                unit,
                width,
                optional,
            },
            rest.len() - required.len() + width,
        )
    })
}
