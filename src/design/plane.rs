//! Weighted least-squares planes, from sums that two sets of rows can join without cancellation.

/// The most inputs that a plane may have. With fewer, the others are zero.
pub const MOST_AXES: usize = 4;
/// The inputs, and then y.
const SIZE: usize = MOST_AXES + 1;

type Row<'a> = (&'a [f64], f64);

fn padded((x, y): Row) -> [f64; SIZE] {
    std::array::from_fn(|j| if j == MOST_AXES { y } else { x.get(j).copied().unwrap_or(0.0) })
}

#[derive(Clone, Copy, Default)]
pub struct Scatter {
    rows: usize,
    weight: f64,
    mean: [f64; SIZE],
    /// Sums of products about the mean.
    products: [[f64; SIZE]; SIZE],
}

pub struct Plane {
    mean: [f64; SIZE],
    slopes: [f64; MOST_AXES],
    /// The weighted sum of squared residuals, and its degrees of freedom.
    pub misfit: f64,
    pub freedom: f64,
}

impl Scatter {
    pub fn of<'a>(rows: impl Iterator<Item = (Row<'a>, f64)> + Clone) -> Self {
        let mut own = Self::default();
        for (row, weight) in rows.clone() {
            (own.rows, own.weight) = (own.rows + 1, own.weight + weight);
            own.mean.iter_mut().zip(padded(row)).for_each(|(sum, value)| *sum += weight * value);
        }
        own.mean = own.mean.map(|sum| sum / own.weight);
        for (row, weight) in rows {
            let row = padded(row);
            let step: [f64; SIZE] = std::array::from_fn(|j| row[j] - own.mean[j]);
            for (sums, along) in own.products.iter_mut().zip(step) {
                sums.iter_mut().zip(step).for_each(|(sum, other)| *sum += weight * along * other);
            }
        }
        own
    }

    #[inline]
    pub fn joined(&self, other: &Self) -> Self {
        let weight = self.weight + other.weight;
        let share = other.weight / weight;
        let step: [f64; SIZE] = std::array::from_fn(|j| other.mean[j] - self.mean[j]);
        let product = |i: usize, j: usize| {
            self.products[i][j] + other.products[i][j] + self.weight * share * step[i] * step[j]
        };
        Self {
            rows: self.rows + other.rows,
            weight,
            mean: std::array::from_fn(|j| self.mean[j] + share * step[j]),
            products: std::array::from_fn(|i| std::array::from_fn(|j| product(i, j))),
        }
    }

    /// By Gauss–Jordan elimination. An input that the earlier ones determine is passed over.
    fn reduced(&self, mut table: [[f64; SIZE]; SIZE]) -> ([[f64; SIZE]; SIZE], [bool; MOST_AXES]) {
        // Coded inputs are of order one, and a constant one differs from its mean by this much.
        let (rounding, mut is_used) = (1e-26 * self.weight, [false; MOST_AXES]);
        for axis in 0..MOST_AXES {
            is_used[axis] = table[axis][axis] > 1e-10 * self.products[axis][axis] + rounding;
            if is_used[axis] {
                let pivot = table[axis].map(|entry| entry / table[axis][axis]);
                table = table.map(|row| std::array::from_fn(|j| row[j] - row[axis] * pivot[j]));
                table[axis] = pivot;
            }
        }
        (table, is_used)
    }

    /// The variance of the plane's rise over a `step`, if a row of weight one has variance one.
    pub fn leverage(&self, step: [f64; MOST_AXES]) -> f64 {
        let mut table = self.products;
        table[MOST_AXES] = padded((&step, 0.0));
        (0..MOST_AXES).for_each(|axis| table[axis][MOST_AXES] = step[axis]);
        -self.reduced(table).0[MOST_AXES][MOST_AXES]
    }

    pub fn plane(&self) -> Plane {
        let (table, is_used) = self.reduced(self.products);
        Plane {
            mean: self.mean,
            slopes: std::array::from_fn(|j| if is_used[j] { table[j][MOST_AXES] } else { 0.0 }),
            misfit: table[MOST_AXES][MOST_AXES].max(0.0),
            freedom: (self.rows - 1 - is_used.iter().filter(|&&used| used).count()) as f64,
        }
    }
}

impl Plane {
    #[inline]
    pub fn residual(&self, (x, y): Row) -> f64 {
        let rises =
            x.iter().zip(&self.mean).zip(&self.slopes).map(|((x, at), slope)| slope * (x - at));
        y - self.mean[MOST_AXES] - rises.sum::<f64>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn residuals_are_orthogonal_to_the_inputs_even_if_one_copies_another() {
        let x: Vec<[f64; 3]> = (0..20).map(f64::from).map(|t| [t, 2.0 * t, t.sin()]).collect();
        let rows: Vec<(Row, f64)> = x.iter().map(|x| ((&x[..], x[0].sqrt()), 1.0 + x[0])).collect();
        let [low, high] = [&rows[..7], &rows[7..]].map(|own| Scatter::of(own.iter().copied()));
        let plane = low.joined(&high).plane();
        let sum = |with: &dyn Fn(Row) -> f64| {
            rows.iter().map(|&(row, weight)| weight * plane.residual(row) * with(row)).sum::<f64>()
        };
        assert!(
            sum(&|_| 1.0).abs() + sum(&|row| row.0[1]).abs() + sum(&|row| row.0[2]).abs() < 1e-9
        );
        assert!((sum(&|row| plane.residual(row)) - plane.misfit).abs() < 1e-10);
        assert_eq!(plane.freedom, 17.0);
    }

    #[test]
    fn leverage_is_that_of_a_straight_line() {
        let x = [[0.0], [1.0], [5.0]];
        let scatter = Scatter::of(x.iter().map(|x| ((&x[..], 7.0), 1.0)));
        assert!((scatter.leverage([3.0, 0.0, 0.0, 0.0]) - 9.0 / 14.0).abs() < 1e-14);
    }
}
