//! The matrix ρ of correlations between experts' errors.

use pulp::{Simd, bytemuck};

use super::Vote;
use crate::error::{Result, ensure};
use crate::simd::Best;

/// Symmetric, with a unit diagonal and entries from 0 to 1. It need not be positive semi-definite:
/// a blended variance is positive because every term of its sum is.
#[derive(Clone, Debug)]
pub struct Correlation {
    /// Row k has the entries from `starts[k]` to `starts[k + 1]`: those left of the diagonal.
    starts: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<f64>,
    /// The value of any pair without an entry.
    elsewhere: f64,
    /// Whether every entry equals `elsewhere`.
    uniform: bool,
    /// The same for each row.
    uniform_rows: Vec<bool>,
}

impl Correlation {
    /// From entries (k, j, ρ) with j < k, each pair at most once.
    pub fn new(
        size: usize,
        elsewhere: f64,
        entries: impl IntoIterator<Item = (u32, u32, f64)>,
    ) -> Result<Self> {
        let mut entries: Vec<_> = entries.into_iter().collect();
        entries.sort_by_key(|&(k, j, _)| (k, j));
        let mut starts = vec![0; size + 1];
        for (at, &(k, j, rho)) in entries.iter().enumerate() {
            let repeated = at > 0 && (entries[at - 1].0, entries[at - 1].1) == (k, j);
            ensure!(
                j < k && (k as usize) < size && (0.0..=1.0).contains(&rho) && !repeated,
                "A correlation of {rho} between experts {k} and {j} of {size} is not possible."
            );
            starts[k as usize + 1] += 1;
        }
        (0..size).for_each(|k| starts[k + 1] += starts[k]);
        let (columns, values): (_, Vec<f64>) =
            entries.into_iter().map(|(_, j, rho)| (j, rho)).unzip();
        let is_uniform =
            |ends: &[usize]| values[ends[0]..ends[1]].iter().all(|&rho| rho == elsewhere);
        let uniform_rows: Vec<bool> = starts.windows(2).map(is_uniform).collect();
        let uniform = uniform_rows.iter().all(|&row| row);
        Ok(Self { starts, columns, values, elsewhere, uniform, uniform_rows })
    }

    /// Each entry once, as (k, j, ρ) with j < k.
    pub fn entries(&self) -> impl Iterator<Item = (u32, u32, f64)> {
        let row = |(k, ends): (u32, &[usize])| (ends[0]..ends[1]).map(move |at| (k, at));
        (0..)
            .zip(self.starts.windows(2))
            .flat_map(row)
            .map(|(k, at)| (k, self.columns[at], self.values[at]))
    }

    fn size(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    fn get(&self, k: u32, j: u32) -> f64 {
        let (row, column) = (k.max(j) as usize, k.min(j));
        if self.uniform_rows[row] {
            return self.elsewhere;
        }
        let start = self.starts[row];
        let found = self.columns[start..self.starts[row + 1]].binary_search(&column);
        found.map_or(self.elsewhere, |at| self.values[start + at])
    }

    /// Σₖ Σⱼ aₖ ρₖⱼ aⱼ for each query. Query i has the `votes` and `terms` a from `starts[i]` to
    /// `starts[i + 1]`. With `everyone`, a query may have votes from most of the experts.
    pub fn double_sums(
        &self,
        starts: &[usize],
        votes: &[Vote],
        terms: &[f64],
        everyone: bool,
    ) -> Vec<f64> {
        let size = self.size();
        if everyone && !self.uniform && self.values.len() == size * (size - 1) / 2 {
            return dense_sums(self, starts, votes, terms);
        }
        let of_query =
            |ends: &[usize]| self.double_sum(&votes[ends[0]..ends[1]], &terms[ends[0]..ends[1]]);
        starts.windows(2).map(of_query).collect()
    }

    /// Writes Σⱼ ρₖⱼ aⱼ for each vote k that has a term aₖ.
    pub fn times(&self, votes: &[Vote], terms: &[f64], out: &mut Vec<f64>) {
        out.clear();
        out.extend_from_slice(terms);
        let heard = |end: usize| (0..end).filter(|&k| terms[k] > 0.0);
        for (k, j) in heard(terms.len()).flat_map(|k| heard(k).map(move |j| (k, j))) {
            let rho = self.get(votes[k].expert, votes[j].expert);
            out[k] += rho * terms[j];
            out[j] += rho * terms[k];
        }
    }

    fn double_sum(&self, votes: &[Vote], terms: &[f64]) -> f64 {
        let squares: f64 = terms.iter().map(|a| a * a).sum();
        if self.uniform {
            let sum: f64 = terms.iter().sum();
            return self.elsewhere * sum * sum + (1.0 - self.elsewhere) * squares;
        }
        let mut cross = 0.0;
        for (i, (vote, a)) in votes.iter().zip(terms).enumerate() {
            for (other, b) in votes[..i].iter().zip(terms) {
                cross += a * b * self.get(vote.expert, other.expert);
            }
        }
        squares + 2.0 * cross
    }
}

/// Vectors of queries that share one pass over the matrix.
const WIDTH: usize = 8;

/// The double sums when every pair has an entry, with one query to a lane.
#[pulp::with_simd(dense_sums = Best)]
#[inline(always)]
fn dense_sums_with<'a, S: Simd>(
    simd: S,
    rho: &'a Correlation,
    starts: &'a [usize],
    votes: &'a [Vote],
    terms: &'a [f64],
) -> Vec<f64> {
    let (count, zero) = (starts.len() - 1, simd.splat_f64s(0.0));
    let mut sums = Vec::with_capacity(count);
    let (mut panel, mut used) = (vec![[zero; WIDTH]; rho.size()], vec![false; rho.size()]);
    while sums.len() < count {
        let lanes = (count - sums.len()).min(WIDTH * S::F64_LANES);
        for (lane, ends) in starts[sums.len()..].windows(2).take(lanes).enumerate() {
            for at in (ends[0]..ends[1]).filter(|&at| terms[at] > 0.0) {
                let k = votes[at].expert as usize;
                bytemuck::cast_slice_mut(&mut panel[k])[lane] = terms[at];
                used[k] = true;
            }
        }
        let experts: Vec<usize> = (0..used.len()).filter(|&k| used[k]).collect();
        let mut totals = [zero; WIDTH];
        for (place, &k) in experts.iter().enumerate() {
            let (row, mut cross) = (&rho.values[rho.starts[k]..], [zero; WIDTH]);
            // Smaller entries add less than rounding error, and distant experts have little else.
            for &j in experts[..place].iter().filter(|&&j| row[j] > 1e-20) {
                for (cross, &other) in cross.iter_mut().zip(&panel[j]) {
                    *cross = simd.mul_add_e_f64s(simd.splat_f64s(row[j]), other, *cross);
                }
            }
            for ((total, &own), cross) in totals.iter_mut().zip(&panel[k]).zip(cross) {
                let both = simd.mul_add_e_f64s(simd.splat_f64s(2.0), cross, own);
                *total = simd.mul_add_e_f64s(own, both, *total);
            }
        }
        experts.into_iter().for_each(|k| (panel[k], used[k]) = ([zero; WIDTH], false));
        sums.extend_from_slice(&bytemuck::cast_slice(&totals)[..lanes]);
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::levels::at_each_level;

    fn sums(rho: &Correlation, experts: &[u32], terms: &[f64], everyone: bool) -> Vec<f64> {
        let votes: Vec<Vote> =
            experts.iter().map(|&expert| Vote { expert, ..Vote::default() }).collect();
        rho.double_sums(&[0, terms.len()], &votes, terms, everyone)
    }

    #[test]
    fn the_double_sum_uses_entries_and_the_default() {
        let expected = [14.0 + 2.0 * (0.5 * 2.0 + 0.25 * 6.0 + 3.0)];
        let sparse = Correlation::new(3, 1.0, [(1, 0, 0.5), (2, 1, 0.25)]).unwrap();
        assert_eq!(sums(&sparse, &[2, 0, 1], &[3.0, 1.0, 2.0], false), expected);
        let dense = Correlation::new(3, 0.0, sparse.entries().chain([(2, 0, 1.0)])).unwrap();
        for result in at_each_level(|| sums(&dense, &[0, 1, 2], &[1.0, 2.0, 3.0], true)) {
            assert_eq!(result, expected);
        }
        let independent = Correlation::new(3, 0.0, []).unwrap();
        assert_eq!(sums(&independent, &[2, 0], &[3.0, 1.0], false), [10.0]);
    }
}
