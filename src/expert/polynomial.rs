//! A local polynomial, fitted by least squares.
//!
//! With Φ = Q R the matrix of monomials and v = R⁻ᵀφ(x), the mean is v·Qᵀy and the latent variance
//! is s²|v|², where s² is the residual variance. A monomial that the rows cannot tell from earlier
//! ones is left out of the fit. Where a query does tell them apart, the variance grows as if that
//! coefficient were as uncertain as the response.

use super::regression::{Footing, LEAST_VARIANCE};
use super::{Expert, Home, Learner, Moments};
use crate::error::{Result, ensure};
use crate::linalg::Square;
use crate::points::Points;
use crate::simd::{dot, padded, subtract_rows};

/// A monomial is dependent if less than this share of its length is new.
const DEPENDENT: f64 = 1e-7;
/// Scaled inputs stop here, so that the square of any monomial is finite.
const FARTHEST: f64 = 1e12;
pub const HIGHEST_DEGREE: usize = 8;

pub struct PolynomialLearner {
    pub degree: usize,
    /// The noise of one observation beyond its known variance. It sets only the rows' weights.
    pub nugget: f64,
}

pub struct Polynomial {
    basis: Basis,
    footing: Footing,
    /// Per monomial, its column of R above the diagonal, and the diagonal unless it is dependent.
    columns: Vec<(Vec<f64>, Option<f64>)>,
    /// Qᵀy.
    projected: Vec<f64>,
    residual_variance: f64,
}

struct Basis {
    scale: f64,
    /// Each monomial after the first is an earlier one times an input.
    products: Vec<(usize, usize)>,
}

impl Basis {
    fn new(degree: usize, home: Home, spread: f64) -> Result<Self> {
        ensure!(degree <= HIGHEST_DEGREE, "A polynomial's degree can be at most {HIGHEST_DEGREE}.");
        let (mut products, mut previous) = (Vec::<(usize, usize)>::new(), 0..1);
        let observations: f64 = home.rows.iter().map(|&row| 1.0 + home.data.noise(row).spare).sum();
        for _ in 0..degree {
            for parent in previous.clone() {
                let first_axis = if parent == 0 { 0 } else { products[parent - 1].1 };
                products.extend((first_axis..home.data.dim()).map(|axis| (parent, axis)));
                ensure!(
                    ((products.len() + 1) as f64) < observations,
                    "A polynomial of degree {degree} in {} inputs has too many terms for an expert's \
                     {observations} rows. Lower the degree, or raise expert_size.",
                    home.data.dim()
                );
            }
            previous = previous.end..products.len() + 1;
        }
        Ok(Self { scale: if spread > 0.0 { spread.recip() } else { 1.0 }, products })
    }

    fn evaluate(&self, point: &[f64], center: &[f64], out: &mut Vec<f64>) {
        out.clear();
        out.push(1.0);
        for &(parent, axis) in &self.products {
            let input = ((point[axis] - center[axis]) * self.scale).clamp(-FARTHEST, FARTHEST);
            out.push(out[parent] * input);
        }
    }

    /// Writes the derivatives along `along` of what [`Basis::evaluate`] wrote.
    fn differentiate(&self, monomials: &[f64], along: usize, out: &mut Vec<f64>) {
        out.clear();
        out.push(0.0);
        for &(parent, axis) in &self.products {
            // The inputs themselves follow the constant.
            let input = monomials[1 + axis];
            let rate = if axis == along && input.abs() < FARTHEST { self.scale } else { 0.0 };
            out.push(out[parent] * input + monomials[parent] * rate);
        }
    }
}

impl Learner for PolynomialLearner {
    type Expert = Polynomial;

    fn fit(&self, home: Home) -> Result<Polynomial> {
        let Home { data, center, rows, stop } = home;
        ensure!(self.nugget > 0.0 && self.nugget.is_finite(), "The nugget must be positive.");
        let footing = Footing::new(home);
        let basis = Basis::new(self.degree, home, footing.squared_spread.sqrt())?;
        let (terms, stride) = (basis.products.len() + 1, padded(rows.len()));
        let noise = || rows.iter().map(|&row| data.noise(row));
        let typical =
            self.nugget + noise().map(|n| n.known / n.share).sum::<f64>() / rows.len() as f64;

        // The columns of Φ and then y, each row divided by its relative standard deviation.
        let (mut table, mut monomials) = (vec![0.0; (terms + 1) * stride], Vec::new());
        for (i, (&row, noise)) in rows.iter().zip(noise()).enumerate() {
            let weight = (typical / noise.variance(self.nugget)).clamp(1e-12, 1e12).sqrt();
            basis.evaluate(data.x().row(row as usize), center, &mut monomials);
            for (j, value) in monomials.iter().chain([&data.y()[row as usize]]).enumerate() {
                table[j * stride + i] = weight * value;
            }
        }

        let mut columns = Vec::with_capacity(terms);
        for j in 0..terms {
            stop.check()?;
            let (earlier, own) = table[..(j + 1) * stride].split_at_mut(j * stride);
            let before = dot(own, own).sqrt();
            let above = orthogonalize(own, earlier);
            let length = dot(own, own).sqrt();
            let independent = length > DEPENDENT * before && length > 1e-100;
            own.iter_mut().for_each(|q| *q = if independent { *q / length } else { 0.0 });
            columns.push((above, independent.then_some(length)));
        }
        let (q, residuals) = table.split_at_mut(terms * stride);
        let projected = orthogonalize(residuals, q);
        let rank = columns.iter().filter(|column| column.1.is_some()).count();
        let misfit = dot(residuals, residuals) + noise().map(|n| n.scatter).sum::<f64>();
        let dof = (rows.len() - rank) as f64 + noise().map(|n| n.spare).sum::<f64>();
        Ok(Polynomial {
            basis,
            footing,
            columns,
            projected,
            residual_variance: misfit / dof.max(1.0),
        })
    }
}

/// Removes from `vector` its parts along the orthonormal `columns`, and returns their sizes.
fn orthogonalize(vector: &mut [f64], columns: &[f64]) -> Vec<f64> {
    let mut sizes = vec![0.0; columns.len() / vector.len()];
    // Gram–Schmidt is as accurate as Householder's method if it is done twice.
    for _ in 0..2 {
        let parts: Vec<f64> = columns.chunks_exact(vector.len()).map(|q| dot(q, vector)).collect();
        subtract_rows(vector, &parts, columns);
        sizes.iter_mut().zip(parts).for_each(|(size, part)| *size += part);
    }
    sizes
}

impl Expert for Polynomial {
    fn predict(&self, home: Home, queries: &Points) -> Result<Vec<Moments>> {
        let mut v = Vec::new();
        let at = |query| {
            home.stop.check()?;
            self.basis.evaluate(query, home.center, &mut v);
            Ok(self.footing.moments(home, query, self.claim(&mut v)))
        };
        queries.rows().map(at).collect()
    }

    fn gradient(&self, home: Home, queries: &Points) -> Result<Vec<Moments>> {
        let (mut monomials, mut v, mut dv, mut out) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for query in queries.rows() {
            home.stop.check()?;
            self.basis.evaluate(query, home.center, &mut monomials);
            v.clone_from(&monomials);
            let claim = self.claim(&mut v);
            out.push(self.footing.moments(home, query, claim));
            for axis in 0..query.len() {
                self.basis.differentiate(&monomials, axis, &mut dv);
                let d_mean = self.claim(&mut dv)[0];
                let d_latent = 2.0 * v.iter().zip(&dv).map(|(v, dv)| v * dv).sum::<f64>();
                out.push(self.footing.slope(home, (query, axis), claim, [d_mean, d_latent]));
            }
        }
        Ok(out)
    }

    fn error_covariance(&self, home: Home, queries: &Points) -> Result<Square> {
        let (stride, terms, mut v) = (padded(queries.len()), self.columns.len(), Vec::new());
        let mut features = vec![0.0; (terms + 1) * stride];
        for (i, query) in queries.rows().enumerate() {
            home.stop.check()?;
            self.basis.evaluate(query, home.center, &mut v);
            let claim = self.claim(&mut v);
            v.push((self.footing.moments(home, query, claim).latent - claim[1]).sqrt());
            v.iter().enumerate().for_each(|(j, &feature)| features[j * stride + i] = feature);
        }
        let mut covariance = Square::zeros(queries.len());
        covariance.add_outer(1.0, &features);
        Ok(covariance)
    }
}

impl Polynomial {
    /// The mean, latent variance and noise. Replaces the monomials, linearly, by the standard
    /// deviation that each adds.
    fn claim(&self, v: &mut [f64]) -> [f64; 3] {
        let noise = self.residual_variance.max(LEAST_VARIANCE);
        let (mut mean, mut latent, std) = (0.0, 0.0, noise.sqrt());
        for (j, (above, diagonal)) in self.columns.iter().enumerate() {
            // A dependent monomial has a zero column in Q, so its entries of R and Qᵀy are zero.
            let new = v[j] - above.iter().zip(&*v).map(|(r, v)| r * v).sum::<f64>();
            v[j] = new / diagonal.unwrap_or(std);
            mean += v[j] * self.projected[j];
        }
        for v in v {
            *v *= std;
            latent += *v * *v;
        }
        [mean, latent, noise]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::Dataset;
    use crate::runtime::Stop;
    use crate::testing::{assert_close, random_points};

    #[test]
    fn recovers_a_cubic_and_counts_its_terms() {
        let cubic = |x: &[f64]| 1.0 - x[0] * x[1] * x[2] + 2.0 * x[2].powi(3) + x[0] * x[0] * x[1];
        let (x, queries) = (random_points(40, 3, 1), random_points(9, 3, 2));
        let data = Dataset::new(x.clone(), x.rows().map(cubic).collect(), None).unwrap();
        let rows: Vec<u32> = (0..40).collect();
        let home = Home { data: &data, center: &[0.5; 3], rows: &rows, stop: &Stop::default() };
        let learner = PolynomialLearner { degree: 3, nugget: 1.0 };
        let expert = learner.fit(home).unwrap();
        assert_eq!(expert.columns.len(), 20);
        let means: Vec<f64> =
            expert.predict(home, &queries).unwrap().iter().map(|m| m.mean).collect();
        assert_close(&means, &queries.rows().map(cubic).collect::<Vec<_>>(), 1e-12);
        assert!(learner.fit(Home { rows: &rows[..20], ..home }).is_err());
    }
}
