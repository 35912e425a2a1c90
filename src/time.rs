//! Spans and points in time, in microseconds.
//!
//! A point names its clock in its type, so the supervisor's time cannot be compared with the
//! machine's. All arithmetic saturates: a sum with [`Span::FOREVER`] is [`Point::NEVER`], and the span
//! from a later point to an earlier one is zero. That lets `Infinity` from JavaScript and a wrong
//! timestamp from a worker pass through without a special case.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Add, AddAssign, Div, Mul, Sub};
use std::time::Duration;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span(u64);

impl Span {
    pub const ZERO: Self = Self(0);
    pub const FOREVER: Self = Self(u64::MAX);

    pub const fn micros(count: u64) -> Self {
        Self(count)
    }

    pub const fn millis(count: u64) -> Self {
        Self(count * 1_000)
    }

    pub const fn secs(count: u64) -> Self {
        Self(count * 1_000_000)
    }

    /// Takes JavaScript's milliseconds. The cast saturates, so `Infinity` becomes [`Self::FOREVER`].
    pub fn from_javascript(milliseconds: f64) -> Self {
        Self((milliseconds * 1000.0) as u64)
    }

    pub const fn as_micros(self) -> u64 {
        self.0
    }

    pub const fn as_duration(self) -> Duration {
        Duration::from_micros(self.0)
    }
}

impl Add for Span {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Span {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for Span {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u64> for Span {
    type Output = Self;

    fn mul(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl Div<u64> for Span {
    type Output = Self;

    fn div(self, divisor: u64) -> Self {
        Self(self.0 / divisor)
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::FOREVER => formatter.write_str("forever"),
            Self(micros) => write!(formatter, "{}.{:03} ms", micros / 1000, micros % 1000),
        }
    }
}

/// A point in time on `Clock`.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Point<Clock>(Span, PhantomData<Clock>);

/// The monotonic clock that all processes of the machine share. `process::now` reads it.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Machine;

pub type MachineTime = Point<Machine>;

impl<Clock> Point<Clock> {
    /// Earlier than anything that happens.
    pub const ORIGIN: Self = Self(Span::ZERO, PhantomData);
    /// A deadline that does not come.
    pub const NEVER: Self = Self(Span::FOREVER, PhantomData);

    /// The first later point that is a whole number of `period`s from the origin.
    pub fn next_multiple_of(self, period: Span) -> Self {
        Self(period * (self.0.0 / period.0 + 1), PhantomData)
    }
}

/// A frame carries a time as a number, and so does the system's clock.
impl MachineTime {
    pub const fn from_micros(micros: u64) -> Self {
        Self(Span(micros), PhantomData)
    }

    pub const fn as_micros(self) -> u64 {
        self.0.0
    }
}

impl<Clock> Add<Span> for Point<Clock> {
    type Output = Self;

    fn add(self, span: Span) -> Self {
        Self(self.0 + span, PhantomData)
    }
}

impl<Clock> AddAssign<Span> for Point<Clock> {
    fn add_assign(&mut self, span: Span) {
        self.0 += span;
    }
}

impl<Clock> Sub for Point<Clock> {
    type Output = Span;

    fn sub(self, earlier: Self) -> Span {
        self.0 - earlier.0
    }
}

impl<Clock> fmt::Debug for Point<Clock> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Span::FOREVER => formatter.write_str("never"),
            since_origin => since_origin.fmt(formatter),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arithmetic_saturates_at_both_ends() {
        let time = MachineTime::from_micros(5);
        assert_eq!(time + Span::from_javascript(f64::INFINITY), MachineTime::NEVER);
        assert_eq!(Span::FOREVER * 2 + Span::secs(1), Span::FOREVER);
        assert_eq!(time - MachineTime::NEVER, Span::ZERO);
    }
}
