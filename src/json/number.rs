//! One spelling for each number.
//!
//! An integer stays exact however it is written. A fraction becomes the nearest double, because
//! languages print the same double with different digits.

use std::io::Write;

use crate::collections::Buffer;

/// Integers with more digits than this are spelled with an exponent.
const PLAIN_DIGITS: usize = 64;

/// Appends the canonical spelling of a validated number.
pub(super) fn canonical(raw: &[u8], out: &mut Buffer) {
    let unsigned = raw.strip_prefix(b"-").unwrap_or(raw);
    if raw.len() <= PLAIN_DIGITS && raw != b"-0" && unsigned.iter().all(u8::is_ascii_digit) {
        return out.append(raw);
    }
    let text = String::from_utf8_lossy(unsigned);
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((&text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let all = format!("{whole}{fraction}");
    let all = all.trim_start_matches('0');
    let digits = all.trim_end_matches('0');
    if digits.is_empty() {
        return out.push(b'0');
    }
    let Ok(exponent) = exponent.parse::<i64>() else {
        return out.append(raw);
    };
    let zeros = i128::from(exponent) + (all.len() - digits.len()) as i128 - fraction.len() as i128;
    let sign = if unsigned.len() < raw.len() { "-" } else { "" };
    let nearest = text.parse::<f64>().unwrap_or(f64::INFINITY);
    let _ = if zeros < 0 && nearest.is_normal() && nearest.fract() == 0.0 {
        return canonical(format!("{sign}{nearest:.0}").as_bytes(), out);
    } else if zeros < 0 && nearest.is_normal() {
        write!(out, "{sign}{nearest:?}")
    } else if zeros < 0 || zeros + digits.len() as i128 > PLAIN_DIGITS as i128 {
        write!(out, "{sign}{digits}e{zeros}")
    } else {
        write!(out, "{sign}{digits}{}", "0".repeat(zeros as usize))
    };
}

/// The value of a validated number, if it is an integer in the i64 or the u64 range.
pub(crate) fn integer(raw: &[u8]) -> Option<i128> {
    let value = whole_number(raw).or_else(|| {
        let mut plain = Buffer::default();
        canonical(raw, &mut plain);
        // A fraction too fine for a double rounds to an integer, but is none.
        whole_number(&plain).filter(|value| value.unsigned_abs() < 1 << 52 || !has_fraction(raw))
    })?;
    (i128::from(i64::MIN)..=i128::from(u64::MAX)).contains(&value).then_some(value)
}

fn has_fraction(raw: &[u8]) -> bool {
    let after_point = raw.splitn(2, |&byte| byte == b'.').nth(1).unwrap_or_default();
    after_point.iter().any(|&byte| byte != b'0')
}

/// The value of canonical text, if it is an integer that a counter can reach.
pub(crate) fn whole_number(text: &[u8]) -> Option<i128> {
    str::from_utf8(text).ok()?.parse().ok()
}
