//! What the unit tests share.

use proptest::test_runner::{Config, RngSeed};

use crate::data::Dataset;
use crate::points::Points;
use crate::random::uniform;

/// Property tests that are quick, and the same on every run.
pub fn seeded() -> Config {
    Config {
        cases: 64,
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Uniform points in the unit cube.
pub fn random_points(count: usize, dim: usize, seed: u64) -> Points {
    Points::new((0..count * dim).map(|i| uniform(seed, i)).collect(), dim)
}

/// A smooth surface with a little noise.
pub fn wavy_data(count: usize, dim: usize, seed: u64) -> Dataset {
    let x = random_points(count, dim, seed);
    let value = |(i, row): (usize, &[f64])| {
        row.iter().map(|x| (5.0 * x).sin()).sum::<f64>() + 0.1 * uniform(!seed, i)
    };
    let y = x.rows().enumerate().map(value).collect();
    Dataset::new(x, y, None).unwrap()
}

#[track_caller]
pub fn assert_close(got: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(got.len(), expected.len());
    for (i, (a, b)) in got.iter().zip(expected).enumerate() {
        assert!((a - b).abs() <= tolerance * b.abs().max(1.0), "at {i}: got {a}, expected {b}");
    }
}
