//! Predicts each group of an expert's rows without it, from the one factor that it has.
//!
//! With P the precision matrix, the rows G are missed by P_GG⁻¹ (P y)_G, with covariance P_GG⁻¹.
//! That is the least-squares fit of z by the columns G of L⁻¹, which modified Gram–Schmidt finds
//! without squaring their condition number.

use pulp::{Simd, bytemuck};

use super::LocalGp;
use super::posterior::Posterior;
use crate::error::{Result, ensure};
use crate::expert::{Home, Moments};
use crate::linalg::PackedLower;
use crate::parallel;
use crate::simd::{Best, dot, padded, subtract_rows};

/// The rows that are solved for together.
const SHARED: usize = 32;

impl LocalGp {
    /// The moments at the rows of each of the `groups`, which are positions among the expert's own.
    pub fn without_groups(&self, home: Home, groups: &[&[u32]]) -> Result<Vec<Moments>> {
        let exists = |&position: &u32| (position as usize) < home.rows.len();
        ensure!(groups.iter().all(|own| own.iter().all(exists)), "A group has no such row.");
        let posterior = &*self.posterior(home, 0)?;
        let nugget = self.covariance.nugget();
        // Small groups share a solve.
        let size = (SHARED * groups.len()).div_ceil(home.rows.len()).max(1);
        let batches: Vec<&[&[u32]]> = groups.chunks(size).collect();
        let found = parallel::map(batches.len(), |b| {
            let moments = |(&position, [error, variance]): (&u32, [f64; 2])| {
                let row = home.rows[position as usize];
                let (own, mean) = (home.data.noise(row), home.data.y()[row as usize] - error);
                let latent = variance - own.variance(nugget) - posterior.jitter;
                let noise = own.variance(self.scales[1] * nugget);
                Moments { noise, ..self.moments(posterior, mean, latent) }
            };
            let (positions, mut found) = (batches[b].concat(), Vec::new());
            let mut columns = &mut inverse_columns(&posterior.lower, &positions)[..];
            for group in batches[b] {
                let own;
                (own, columns) =
                    columns.split_at_mut(group.len() * padded(posterior.lower.height()));
                found.extend(missed(posterior, own, home)?);
            }
            Ok(positions.iter().zip(found).map(moments).collect::<Vec<_>>())
        })?;
        Ok(found.concat())
    }
}

/// The error at each row of a group and its variance, from the group's `columns` of L⁻¹.
fn missed(posterior: &Posterior, columns: &mut [f64], home: Home) -> Result<Vec<[f64; 2]>> {
    let stride = padded(posterior.lower.height());
    let count = columns.len() / stride;
    let [mut z, mut level] =
        [0, 1].map(|j| posterior.whitened.iter().map(|own| own[j]).collect::<Vec<_>>());
    z.resize(stride, 0.0);
    level.resize(stride, 0.0);
    // Row j of `inverse` is column j of R⁻¹, where the columns are Q R.
    let (mut inverse, width) = (vec![0.0; count * padded(count)], padded(count));
    let mut found = vec![[0.0; 2]; count];
    for j in 0..count {
        home.stop.check()?;
        let (earlier, rest) = columns.split_at_mut(j * stride);
        let column = &mut rest[..stride];
        let mut remove = |unit: &[f64]| {
            let along = dot(column, unit);
            subtract_rows(column, &[along], unit);
            along
        };
        remove(&level);
        let above: Vec<f64> = earlier.chunks_exact(stride).map(remove).collect();
        let scale = dot(column, column).max(1e-200).sqrt().recip();
        column.iter_mut().for_each(|value| *value *= scale);
        let along = dot(&z, column);
        subtract_rows(&mut z, &[along], column);

        let (earlier, rest) = inverse.split_at_mut(j * width);
        rest[j] = 1.0;
        subtract_rows(&mut rest[..width], &above, earlier);
        for (entry, [error, variance]) in rest[..=j].iter_mut().zip(&mut found) {
            *entry *= scale;
            *error += *entry * along;
            *variance += *entry * *entry;
        }
    }
    Ok(found)
}

/// Those of L⁻¹ at some `positions`, padded.
#[pulp::with_simd(inverse_columns = Best)]
#[inline(always)]
fn inverse_columns_with<'a, S: Simd>(
    simd: S,
    lower: &'a PackedLower,
    positions: &'a [u32],
) -> Vec<f64> {
    let (stride, lanes) = (padded(lower.height()), 2 * S::F64_LANES);
    let mut columns = vec![0.0; positions.len() * stride];
    for (positions, columns) in positions.chunks(lanes).zip(columns.chunks_mut(lanes * stride)) {
        let mut panel = vec![[simd.splat_f64s(0.0); 2]; lower.height()];
        for (lane, &position) in positions.iter().enumerate() {
            bytemuck::cast_slice_mut(&mut panel[position as usize])[lane] = 1.0;
        }
        lower.solve(simd, &mut panel);
        for (lane, column) in columns.chunks_exact_mut(stride).enumerate() {
            column
                .iter_mut()
                .zip(&panel)
                .for_each(|(to, row)| *to = bytemuck::cast_slice(row)[lane]);
        }
    }
    columns
}
