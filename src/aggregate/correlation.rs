//! The matrix ρ of correlations between experts' errors.

use crate::error::{Result, ensure};

/// Symmetric, with a unit diagonal and entries from 0 to 1. It need not be positive semi-definite:
/// a blended variance is positive because every term of its sum is.
#[derive(Clone, Debug)]
pub struct Correlation {
    /// Per expert, the others with which it has an entry, in order.
    rows: Vec<Vec<(u32, f64)>>,
    /// The value of any pair without an entry.
    elsewhere: f64,
    /// Whether every entry equals `elsewhere`.
    uniform: bool,
}

impl Correlation {
    /// From entries (k, j, ρ), with each pair given once, in either order.
    pub fn new(
        size: usize,
        elsewhere: f64,
        entries: impl IntoIterator<Item = (u32, u32, f64)>,
    ) -> Result<Self> {
        let mut rows = vec![Vec::new(); size];
        let mut uniform = true;
        for (k, j, rho) in entries {
            ensure!(
                k != j && (k.max(j) as usize) < size && (0.0..=1.0).contains(&rho),
                "A correlation of {rho} between experts {k} and {j} of {size} is not possible."
            );
            rows[k as usize].push((j, rho));
            rows[j as usize].push((k, rho));
            uniform &= rho == elsewhere;
        }
        rows.iter_mut().for_each(|row| row.sort_unstable_by_key(|entry| entry.0));
        Ok(Self { rows, elsewhere, uniform })
    }

    /// Each entry once, as (k, j, ρ) with j < k.
    pub fn entries(&self) -> impl Iterator<Item = (u32, u32, f64)> {
        (0..).zip(&self.rows).flat_map(|(k, row)| {
            row.iter().take_while(move |entry| entry.0 < k).map(move |&(j, rho)| (k, j, rho))
        })
    }

    #[inline]
    fn get(&self, k: u32, j: u32) -> f64 {
        let row = &self.rows[k as usize];
        if row.len() + 1 == self.rows.len() {
            return row[(j - u32::from(j > k)) as usize].1;
        }
        row.binary_search_by_key(&j, |entry| entry.0).map_or(self.elsewhere, |at| row[at].1)
    }

    /// Σₖ Σⱼ aₖ ρₖⱼ aⱼ, for distinct experts and their non-negative a.
    pub fn quadratic_form(&self, terms: &[(u32, f64)]) -> f64 {
        let squares: f64 = terms.iter().map(|(_, a)| a * a).sum();
        if self.uniform {
            let sum: f64 = terms.iter().map(|(_, a)| a).sum();
            return self.elsewhere * sum * sum + (1.0 - self.elsewhere) * squares;
        }
        // A pair of terms that are both this small adds less than rounding error.
        let small = 1e-10 * squares.sqrt();
        let mut cross = 0.0;
        for (i, &(k, a)) in terms.iter().enumerate().filter(|(_, term)| term.1 > small) {
            let others =
                terms[..i].iter().chain(terms[i + 1..].iter().filter(|term| term.1 <= small));
            cross += a * others.map(|&(j, b)| self.get(k, j) * b).sum::<f64>();
        }
        squares + 2.0 * cross
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quadratic_form_uses_entries_and_the_default() {
        let rho = Correlation::new(3, 1.0, [(0, 1, 0.5), (2, 1, 0.25)]).unwrap();
        let form = rho.quadratic_form(&[(2, 3.0), (0, 1.0), (1, 2.0)]);
        assert_eq!(form, 14.0 + 2.0 * (0.5 * 2.0 + 0.25 * 6.0 + 3.0));
        let independent = Correlation::new(3, 0.0, []).unwrap();
        assert_eq!(independent.quadratic_form(&[(2, 3.0), (0, 1.0)]), 10.0);
    }
}
