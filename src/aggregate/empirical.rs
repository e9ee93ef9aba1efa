//! The correlation between two experts' means over the rows of both.

/// Means and centred sums of squares and products of paired values.
#[derive(Clone, Copy, Default)]
pub struct Pairs {
    count: f64,
    means: [f64; 2],
    squares: [f64; 2],
    products: f64,
}

/// A mean that varies by less than this, in coded units, is constant but for rounding.
const FLAT: f64 = 1e-10;

impl Pairs {
    pub fn new(first: &[f64], second: &[f64]) -> Self {
        let single = |(&a, &b): (&f64, &f64)| Self { count: 1.0, means: [a, b], ..Self::default() };
        first.iter().zip(second).map(single).fold(Self::default(), Self::merged)
    }

    pub fn swapped(self) -> Self {
        let ([a, b], [aa, bb]) = (self.means, self.squares);
        Self { means: [b, a], squares: [bb, aa], ..self }
    }

    pub fn merged(self, other: Self) -> Self {
        let count = self.count + other.count;
        let share = other.count / count;
        let gaps = [0, 1].map(|i| other.means[i] - self.means[i]);
        Self {
            count,
            means: [0, 1].map(|i| self.means[i] + share * gaps[i]),
            squares: [0, 1].map(|i| {
                self.squares[i] + other.squares[i] + self.count * share * gaps[i] * gaps[i]
            }),
            products: self.products + other.products + self.count * share * gaps[0] * gaps[1],
        }
    }

    /// Pearson's correlation, or 0 if that is negative, or 1 if it is not defined.
    pub fn correlation(self) -> f64 {
        let rho = self.products / self.squares[0].sqrt() / self.squares[1].sqrt();
        let flat = self.squares.iter().any(|&squares| squares < self.count * FLAT * FLAT);
        if flat || rho.is_nan() { 1.0 } else { rho.clamp(0.0, 1.0) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merging_parts_gives_the_correlation_of_the_whole() {
        let first = Pairs::new(&[1.0, 2.0], &[1.0, 3.0]);
        let second = Pairs::new(&[2.0, 4.0], &[3.0, 4.0]).swapped();
        assert!((first.merged(second).correlation() - 0.8).abs() < 1e-15);
        assert_eq!(Pairs::new(&[1.0, 1.0], &[0.0, 5.0]).correlation(), 1.0);
    }
}
