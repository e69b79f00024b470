//! Passing numbers.

use super::wide::ONES;
use super::{Scan, Scanner, Unreadable};

impl<'a> Scanner<'a> {
    /// Passes a natural number of under eight digits, whatever follows it.
    #[inline(always)]
    pub fn short_natural(&mut self) -> Option<u64> {
        let digits = self.word()? ^ (ONES * 0x30);
        let others = (((digits & (ONES * 0x7f)) + ONES * 0x76) | digits) & (ONES << 7);
        let len = others.trailing_zeros() as usize / 8;
        if !(1..8).contains(&len) || self.at + len > self.text.len() || len > 1 && digits as u8 == 0
        {
            return None;
        }
        self.at += len;
        // Neighbouring digits are joined into pairs, those into fours, and those into one.
        let digits = digits << (64 - 8 * len);
        let pairs = (digits.wrapping_mul(10) + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
        let fours = (pairs.wrapping_mul(100) + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
        Some((fours.wrapping_mul(10_000) + (fours >> 32)) & 0xffff_ffff)
    }

    /// Passes a natural number of up to 19 digits, the common case of [`Self::number`].
    #[inline(always)]
    pub fn natural(&mut self) -> Option<u64> {
        let (mut end, mut value) = (self.at, 0u64);
        while let Some(digit @ b'0'..=b'9') = self.text.get(end) {
            value = value.wrapping_mul(10).wrapping_add(u64::from(digit - b'0'));
            end += 1;
        }
        let digits = end - self.at;
        let plain = digits == 1 || (2..20).contains(&digits) && self.text[self.at] != b'0';
        (plain && !matches!(self.text.get(end), Some(b'.' | b'e' | b'E'))).then(|| {
            self.at = end;
            value
        })
    }

    pub fn number(&mut self) -> Scan<&'a [u8]> {
        self.peek();
        let start = self.at;
        self.eat_exactly(b"-");
        if !self.eat_exactly(b"0") {
            self.digits()?;
        } else if self.text.get(self.at).is_some_and(u8::is_ascii_digit) {
            return Err(Unreadable::Syntax);
        }
        if self.eat_exactly(b".") {
            self.digits()?;
        }
        if self.eat_exactly(b"e") || self.eat_exactly(b"E") {
            let _ = self.eat_exactly(b"+") || self.eat_exactly(b"-");
            self.digits()?;
        }
        Ok(self.since(start))
    }

    fn digits(&mut self) -> Scan<()> {
        let count = self.text[self.at..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        self.at += count;
        if count == 0 { Err(Unreadable::Syntax) } else { Ok(()) }
    }
}
